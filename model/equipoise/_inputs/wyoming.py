"""The tables of the University of Wyoming's radiosonde archive: its page, its text and its CSV."""

import html
import re
from typing import NamedTuple

import numpy as np

from equipoise._errors import UsageError
from equipoise._inputs.heights import METRES_IN
from equipoise._inputs.text import MISSING_CODES, Line, Numbers, Row, is_number, split_at

_WIDTH = 7  # characters, of each column of the text
_KNOT = 1852 / 3600  # m/s


class _Quantity(NamedTuple):
    names: str  # a pattern, for a name without its blanks and punctuation
    units: dict[str, float]  # the factor to SI, the archive's own first
    limits: tuple[float, float]


_CELSIUS = dict.fromkeys(["c", "degc", "celsius"], 1.0)
_QUANTITIES = {
    "pressure": _Quantity("pressure|pres", {"hpa": 100, "mb": 100, "pa": 1}, (1, 110_000)),
    "height": _Quantity("(geopotential)?height|hght", METRES_IN, (-1000, 70_000)),
    "temperature": _Quantity("temperature|temp", _CELSIUS | {"k": 1}, (150, 340)),
    "dew point": _Quantity("dewpoint(temperature)?|dwpt", _CELSIUS | {"k": 1}, (100, 320)),
    "relative humidity": _Quantity("relativehumidity|relh", {"%": 0.01}, (0, 1.5)),
    "mixing ratio": _Quantity("mixingratio|mixr", {"g/kg": 1e-3, "kg/kg": 1}, (0, 0.05)),
    "wind direction": _Quantity(
        "(wind)?direction|drct", dict.fromkeys(["deg", "degree", "degrees"], 1.0), (0, 360)
    ),
    "wind speed": _Quantity(
        "(wind)?speed|sped|sknt",
        {"m/s": 1, "km/h": 1 / 3.6} | dict.fromkeys(["knot", "knots", "kt", "kts"], _KNOT),
        (0, 200),
    ),
}
_NEEDED = ("pressure", "height", "temperature")


class Observations(NamedTuple):
    """Each row's line, and each quantity in SI units or degrees, with NaN where it is missing."""

    lines: list[Line]
    values: dict[str, np.ndarray]


class _Column(NamedTuple):
    place: int
    name: str
    unit: str


def read_wyoming(lines: list[Line]) -> Observations | None:
    """None, if no line is the header of such a table."""
    lines = [Line(n, html.unescape(re.sub("<[^<>]*>", "", text))) for n, text in lines]
    lines = [line for line in lines if line.text.strip("- \t")]
    headers = [(at, found) for at, line in enumerate(lines) if (found := _header(line.text))]
    if not headers:
        return None
    at, (separator, columns) = headers[0]
    header, body = lines[at], lines[at + 1 :]
    if len(headers) > 1:
        raise lines[headers[1][0]].error("a second sounding starts here. Keep only one.")
    wind = ("wind direction", "wind speed")
    for name in _NEEDED + wind * bool(columns.keys() & wind):
        if name not in columns:
            raise header.error(f"the table has no column for the {name}.")
    if body and not re.search(r"\d\d", body[0].text):
        columns = _with_units(columns, header, body.pop(0), separator)
    rows = _separated(header, body, separator) if separator else _fixed_width(header, body)
    if not rows:
        raise header.error("no rows follow this header.")
    values = {name: np.full(len(rows), np.nan) for name in _QUANTITIES}
    numbers = Numbers(rows)
    for name, column in columns.items():
        values[name] = _values(name, column, header, rows, numbers)
    return Observations([row.line for row in rows], values)


def _plain(text: str) -> str:
    return re.sub(r"[^a-z%/]", "", text.lower())


def _header(text: str) -> tuple[str, dict[str, _Column]] | None:
    """The separator, which is empty for fixed widths, and the columns that are known."""
    if text.lstrip().startswith(("#", "!")) and "_hPa" not in text:
        return None  # a comment, which may be an input_sounding's
    for separator in (",", ";", "\t", "|", ""):
        columns: dict[str, _Column] = {}
        for place, cell in enumerate(split_at(text, separator) if separator else text.split()):
            for name, quantity in _QUANTITIES.items():
                found = re.fullmatch(f"(?P<name>{quantity.names})(?P<unit>.*)", _plain(cell))
                # A name that merely starts alike must not hide the right one.
                if found and (name not in columns or found["unit"] in quantity.units):
                    columns[name] = _Column(place, found["name"], found["unit"])
        is_title = not separator and not re.search(r"\b(PRES|HGHT)\b", text, re.I)
        if len(columns) >= 3 and columns.keys() & {"temperature", "dew point"} and not is_title:
            return separator, columns
    return None


def _with_units(
    columns: dict[str, _Column], header: Line, line: Line, separator: str
) -> dict[str, _Column]:
    """Takes the units that the names lack from the line below them."""
    units = split_at(line.text, separator) if separator else line.text.split()
    if not separator and len(units) != len(header.text.split()):
        raise line.error("this should give one unit for each column of the header.")
    return {
        name: column._replace(unit=column.unit or _plain("".join(units[column.place :][:1])))
        for name, column in columns.items()
    }


def _separated(header: Line, body: list[Line], separator: str) -> list[Row]:
    names = split_at(header.text, separator)
    count = max(n for n, name in enumerate(names, 1) if name)
    rows = []
    for line in body:
        if line.text.lstrip().startswith("# "):
            continue
        cells = split_at(line.text, separator)
        if len(cells) < count or any(cells[len(names) :]):
            raise line.error(f"it has {len(cells)} columns, and the header has {count}.")
        rows.append(Row(line, cells))
    return rows


def _fixed_width(header: Line, body: list[Line]) -> list[Row]:
    """A blank is a missing value, so a number belongs to the name under whose end it ends."""
    count = len(header.text.split())
    edge = len(header.text.rstrip()) - _WIDTH * count
    rows = []
    for line in body:
        if line.text.lstrip().startswith("Station i"):
            break
        if line.text.lstrip().startswith("#"):
            continue
        words = list(re.finditer(r"\S+", line.text))
        places = [(word.end() - edge) / _WIDTH - 1 for word in words]
        cells = [word[0] for word in words]
        if all(place in range(count) for place in places):
            by_place = dict(zip(places, cells, strict=True))
            cells = [by_place.get(place, "") for place in range(count)]
        elif len(cells) == 2 and all(map(is_number, cells)):  # under the ground
            cells += [""] * (count - 2)
        elif len(cells) != count:
            raise line.error(
                f"it has {len(cells)} of {count} values, which do not line up under the header. "
                f"Keep the table's blanks: each column is {_WIDTH} characters wide."
            )
        rows.append(Row(line, cells))
    return rows


def _values(
    name: str, column: _Column, header: Line, rows: list[Row], numbers: Numbers
) -> np.ndarray:
    _, units, (least, most) = _QUANTITIES[name]
    unit = column.unit or ("knot" if column.name == "sknt" else next(iter(units)))
    if unit not in units or (column.name.endswith("speed") and not column.unit):
        known = ", ".join(list(units)[:3])
        raise header.error(f"the {name} needs a unit such as {known}, not {column.unit!r}.")
    given = np.array([numbers.read(line, cells[column.place], name) for line, cells in rows])
    given[np.isin(given, MISSING_CODES)] = np.nan
    values = given * units[unit] + (273.15 if unit in _CELSIUS else 0)
    if (wrong := (values < least) | (values > most)).any():
        at = int(np.argmax(wrong))
        raise rows[at].line.error(f"the {name} cannot be {given[at]:g} {unit}. Check its unit.")
    if name in _NEEDED and np.isnan(values).all():
        raise UsageError(f"no row gives the {name}.")
    return values
