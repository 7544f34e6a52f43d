"""Opening a user's file, and reading its lines and numbers as people save and type them."""

import csv
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from equipoise._errors import UsageError
from equipoise._process.paths import from_home

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")  # how such files start
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
UTF_16 = (b"\xff\xfe", b"\xfe\xff")

_LARGEST_TEXT = 50_000_000  # bytes
_OTHER_FORMATS = {
    (b"PK\x03\x04",): "a ZIP archive or a spreadsheet. Unpack it, or save it as CSV",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet. Save it as CSV",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "compressed. Unpack it first",
    NETCDF: "NetCDF. Save its columns as CSV, with their names and units",
    TIFF: "a TIFF, which can only be terrain",
    (b"GRIB",): "GRIB. Download it as NetCDF, or convert it with `grib_to_netcdf`",
    (b"%PDF", b"{\\rtf"): "a formatted document. Save it as plain text",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_WITH_COMMA = re.compile(r"[+-]?\d+(,\d+|(,\d{3})+(\.\d*)?)([ed][+-]?\d+)?", re.I | re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.A)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "missing", "-", "--", "?"}


class Line(NamedTuple):
    number: int
    text: str
    cells: Sequence[str] = ()  # if it is a table's row

    def error(self, cause: str) -> UsageError:
        return UsageError(f"line {self.number}: {cause}")


def refuse(lines: list[Line], wrong: Any, cause: str, *columns: Any) -> None:
    """Raises at the first line that is `wrong`, if any, with its values put into `cause`."""
    for at in np.flatnonzero(wrong):
        raise lines[at].error(cause.format(*(column[at] for column in columns)))


@contextmanager
def reading(kind: str, path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives the path with `~` expanded, and puts the file's name into any complaint about it."""
    name = f"{kind} file {os.fspath(path)!r}"
    try:
        yield from_home(path)
    except OSError as error:
        raise UsageError(f"cannot read the {name}: {error.strerror or error}.") from None
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def read_lines(path: Path) -> list[Line]:
    """The lines that hold anything, with plain blanks, digits and minus signs."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_TEXT + 1)
    for starts, what in _OTHER_FORMATS.items():
        if content.startswith(starts):
            raise UsageError(f"it is {what}.")
    if len(content) > _LARGEST_TEXT:
        raise UsageError("it is over 50 MB, the limit for a profile or a sounding.")
    text = re.sub(r"\x1b\[[\d;]*m|[\0\x1a\ufeff\u200b]", "", _decoded(content))
    if re.search(r"[\x01-\x08]", text):
        raise UsageError("it is a binary file of an unknown kind.")
    text = re.sub("[\u2010-\u2014\u2212]", "-", unicodedata.normalize("NFKC", text))
    lines = [Line(n, line) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)]
    # Rules, code fences and a spreadsheet's empty rows say nothing.
    empty = re.compile(r"[-=\s,;|\"]*|\s*```.*|\"?sep=.*")
    if not (lines := [line for line in lines if not empty.fullmatch(line.text)]):
        raise UsageError("it is empty.")
    return lines


def _decoded(content: bytes) -> str:
    if content.startswith(UTF_16):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def split_at(text: str, separator: str) -> list[str]:
    """The cells of one row of a spreadsheet's export, or between blanks if no `separator`."""
    if not separator:  # A unit in brackets stays with its name.
        return re.split(r"\s+(?![\s(\[])", text.strip())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    return [cell.strip() for cell in cells]


def split_freely(text: str) -> list[str]:
    """The cells of a line that may have any separator, up to its comment."""
    text = re.split(r"#(?![A-Z/0]+[!?A])|(?<![A-Z0])!|%|//", text)[0].strip(" ")
    for separator in ";|":
        if separator in text:
            return split_at(text.strip().strip("|"), separator)
    if '"' in text and "," in re.sub('"[^"]*"', "", text):
        return split_at(text, ",")
    words = text.replace('"', " ").split()
    has_decimal_commas = len(words) > 1 and all(
        "," not in word or _WITH_COMMA.fullmatch(word) for word in words
    )
    if "," not in text or has_decimal_commas:
        return words
    return re.split(r"\s*,\s*|\s+", text.strip())


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _WITH_COMMA.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def split_table(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above a table of numbers, and its rows. What follows a first row is a row."""
    lines = [line._replace(cells=split_freely(line.text)) for line in lines]
    first = next((at for at, line in enumerate(lines) if _is_row(line.cells)), len(lines))
    while 0 < first < len(lines) and _is_spoilt_row(lines[first - 1].cells):
        first -= 1
    return lines[:first], [line for line in lines[first:] if any(line.cells)]


def _is_row(cells: Sequence[str]) -> bool:
    """A title may begin with a number too."""
    numbers = [is_number(cell) for cell in cells]
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return len(cells) > 1 and numbers[0] and (numbers[1] or sum(numbers) >= words)


def _is_spoilt_row(cells: Sequence[str]) -> bool:
    """Whether a line is a row with a slip in its first number, which must not pass as a title."""
    if len(cells) < 2 or not all(map(is_number, cells[1:])):
        return False
    return len(cells) > 2 or is_missing(cells[0]) or bool(re.search(r"\d|^#|^-?inf$", cells[0]))


def read_columns(rows: list[Line], places: dict[str, int]) -> dict[str, np.ndarray]:
    """The numbers at each named place, or NaN. What a comma means is judged from all cells."""
    commas = [cell for row in rows for cell in row.cells if _WITH_COMMA.fullmatch(cell)]
    is_decimal = not all(map(_THOUSANDS.fullmatch, commas))
    is_grouping = any("." in cell or cell.count(",") > 1 for cell in commas)

    def number(row: Line, place: int, name: str) -> float:
        if place >= len(row.cells) or is_missing(cell := row.cells[place]):
            return np.nan
        if not is_number(cell):
            raise row.error(f"the {name} should be a number, not {cell[:40]!r}.")
        if "," in cell and is_decimal == is_grouping:
            raise row.error(
                f"the comma in {cell!r} may mark decimals or thousands. "
                "Write numbers with a decimal point, and no other mark."
            )
        if is_decimal and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
            raise row.error(f"{cell!r} has a point, where other numbers have a decimal comma.")
        value = float(cell.replace(",", "." if is_decimal else "").lower().replace("d", "e"))
        if np.isinf(value):
            raise row.error(f"the {name}, {cell[:40]}, is too large.")
        return value

    return {name: np.array([number(row, at, name) for row in rows]) for name, at in places.items()}
