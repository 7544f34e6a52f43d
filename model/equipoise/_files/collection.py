"""`vtk/fields.pvd`, the list of the VTK records."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from equipoise._errors import UsageError
from equipoise._files.folder import replacing
from equipoise._files.inspection import check_writable, unfit

_TEXT = """<?xml version="1.0" ?>
<VTKFile type="Collection" version="0.1" byte_order="LittleEndian">
<Collection>
{}</Collection>
</VTKFile>
"""
_PIECES = """<?xml version="1.0" ?>
<VTKFile type="PUnstructuredGrid" version="1.0">
<PUnstructuredGrid>
<PPoints><PDataArray type="Float64" NumberOfComponents="3" /></PPoints>
<PPointData>
{}</PPointData>
{}</PUnstructuredGrid>
</VTKFile>
"""


class Collection:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "vtk" / "fields.pvd"

    def times(self, promised: int) -> list[float]:
        """Raises `UsageError` unless more can follow without harm to the `promised` records."""
        entries = self._entries() if self.path.exists() else []
        is_short = len(entries) < promised or not self.path.exists()
        if is_short and self._has_files_from(len(entries)):
            raise self._unfit("that does not list all the records")
        return [time for time, _ in entries]

    def keep(self, count: int) -> None:
        """Drop all but the first records. The files of the others will be written over."""
        self._write(self._entries()[:count])

    def create(self) -> None:
        self._write([])

    def piece(self, number: int, rank: int, ranks: int) -> Path:
        """Where a rank writes its share of a record."""
        return self.path.parent / "fields" / f"fields_{number}{f'_{rank}' * (ranks > 1)}.vtu"

    def append(self, time: float, names: list[str], ranks: int) -> None:
        """Add the record whose pieces have been written, with these fields."""
        number = len(entries := self._entries())
        file = f"fields/fields_{number}.{'p' * (ranks > 1)}vtu"
        if ranks > 1:
            arrays = (f'<PDataArray Name={quoteattr(name)} type="Float64" />\n' for name in names)
            pieces = (self.piece(number, rank, ranks).name for rank in range(ranks))
            sources = (f'<Piece Source="{piece}" />\n' for piece in pieces)
            text = _PIECES.format("".join(arrays), "".join(sources))
            (self.path.parent / file).write_text(text, "utf-8")
        self._write([*entries, (time, file)])

    def _write(self, entries: list[tuple[float, str]]) -> None:
        (self.path.parent / "fields").mkdir(parents=True, exist_ok=True)
        lines = (f'<DataSet timestep="{time}" file="{file}" />\n' for time, file in entries)
        with replacing(self.path) as partial:
            partial.write_bytes(_TEXT.format("".join(lines)).encode())

    def _entries(self) -> list[tuple[float, str]]:
        check_writable(self.path)
        try:
            found = ElementTree.parse(self.path).getroot().findall("Collection/DataSet")
            entries = [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in found]
        except (ElementTree.ParseError, LookupError, ValueError):
            raise self._unfit("that is damaged") from None
        for number, (_, file) in enumerate(entries):
            if not re.fullmatch(rf"fields/fields_{number}\.p?vtu", file):
                raise self._unfit(f"with {file!r} in the place of record {number}")
        return entries

    def _has_files_from(self, first: int) -> bool:
        names = (path.name for path in self.path.parent.glob("fields/fields_[0-9]*vtu"))
        return any(int(re.findall(r"\d+", name)[0]) >= first for name in names)

    def _unfit(self, fault: str) -> UsageError:
        return unfit(self.path.parent, f"has a {self.path.name} {fault}")
