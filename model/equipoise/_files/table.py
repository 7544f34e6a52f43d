"""CSV files that grow by whole rows, in the order of their column `step`."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from equipoise._errors import UsageError
from equipoise._files.folder import replacing
from equipoise._files.inspection import check_writable, unfit

_FORMULA = re.compile(r"['\s]*[-+=@]")


class Kept(NamedTuple):
    """The part of a file that a resumed run keeps."""

    size: int = 0
    last_step: float = -1
    lacks_newline: bool = False


class Table:
    def __init__(self, path: Path, columns: Sequence[str], sums: Sequence[str] = ()) -> None:
        """`sums` are columns that may come later, and are zero in any row that lacks them."""
        self.path, self.columns, self._zeros = path, list(columns), dict.fromkeys(sums, 0.0)

    def inspect(self, step: int) -> Kept:
        """Take the file's own columns, which may be an earlier release's. This changes nothing."""
        if not self.path.exists():
            return Kept()
        check_writable(self.path)
        with self.path.open("rb") as file:
            if not (header := file.readline()):
                return Kept()
            columns = self._columns_of(header)
            if not header.endswith(b"\n"):
                return Kept()
            self.columns = columns
            return self._rows_until(step, file, Kept(len(header)))

    def keep(self, kept: Kept) -> None:
        if not kept.size:
            self.path.write_bytes(_format([map(_heading, self.columns)]))
            return
        with self.path.open("r+b") as file:
            file.truncate(file.seek(kept.size))
            file.write(b"\n" * kept.lacks_newline)

    def keep_until(self, step: int) -> None:
        """Drop the later rows, or begin the file."""
        self.keep(self.inspect(step))

    def add_columns(self, names: Sequence[str]) -> None:
        """The rows so far get nan there. The old file stays until the new one is whole."""
        if not names:
            return
        cells = _format([map(_heading, names)])
        filling = _format([[self._zeros.get(name, math.nan) for name in names]])
        with (
            replacing(self.path) as partial,
            self.path.open("rb") as old,
            partial.open("wb") as new,
        ):
            for line in old:
                is_blank = not line.strip(b", \t\r\n")
                new.write(line if is_blank else line.rstrip(b"\r\n") + b"," + cells)
                cells = filling
        self.columns += names

    def append(self, rows: Iterable[Mapping[str, float]]) -> None:
        filled = ({**self._zeros, **row} for row in rows)
        content = _format([row[name] for name in self.columns] for row in filled)
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(content)
        except OSError:
            os.truncate(self.path, size)
            raise

    def _columns_of(self, header: bytes) -> list[str]:
        try:
            (headings,) = csv.reader([header.decode("utf-8-sig")])
        except (ValueError, csv.Error):
            headings = []
        if "step" not in headings or len(set(headings)) < len(headings):
            raise unfit(self.path, "does not begin with the names of its columns, in UTF-8")
        # Before format 4, every name was its own heading.
        known = [*self.columns, *self._zeros]
        names = {name: name for name in known} | {_heading(name): name for name in known}
        if missing := [heading for heading in headings if heading not in names]:
            raise UsageError(
                f"cannot resume: {self.path} has a column {missing[0]!r} that this run lacks."
            )
        return [names[heading] for heading in headings]

    def _rows_until(self, step: int, lines: Iterable[bytes], kept: Kept) -> Kept:
        """Only what follows the checkpoint may be as a crash left it."""
        is_past, place = False, self.columns.index("step")
        for number, line in enumerate(lines, start=2):
            cells, is_ended = line.split(b","), line.endswith(b"\n")
            has_step = len(cells) > place and (is_ended or len(cells) > 1)
            own = _number(cells[place]) if has_step else math.nan
            if own <= step and len(cells) == len(self.columns) and b"\0" not in line:
                if is_past or own < kept.last_step:
                    raise unfit(self.path, f"is out of order at line {number}")
                kept = Kept(kept.size + len(line), own, not is_ended)
            elif is_past or own > step or (math.isnan(own) and (b"\0" in line or not is_ended)):
                is_past = True
            elif line.strip(b", \t\r\n"):
                raise unfit(self.path, f"has no whole row at line {number}")
            else:
                kept = kept._replace(size=kept.size + len(line))
        return kept


def _heading(name: str) -> str:
    """After an apostrophe, a spreadsheet takes what looks like a formula for text."""
    text = name.encode(errors="backslashreplace").decode()
    return f"'{text}" if _FORMULA.match(text) else text


def _number(cell: bytes) -> float:
    try:
        return float(cell.strip().strip(b'"'))
    except ValueError:
        return math.nan


def _format(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
