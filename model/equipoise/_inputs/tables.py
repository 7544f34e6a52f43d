"""A radiosonde's table, whose header names its columns: at fixed widths, or with any separator."""

import html
import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from equipoise._inputs.text import Line, is_number, read_columns, refuse, split_at
from equipoise._inputs.vocabulary import CELSIUS, DERIVED, QUANTITIES, recognise

_MISSING_CODES = (-999.0, -999.9, -9999.0, -99999.0, -32767.0, -32768.0)
_WIDTH = 7  # characters, of each column of Wyoming's text
_NEEDED = ("pressure", "height", "temperature")
_PAIRS = (("wind direction", "wind speed"), ("eastward wind", "northward wind"))
_END = re.compile(r"\s*(Station i|(Sounding )?Indices)")


class Observations(NamedTuple):
    """Each row's line, and each quantity in SI units or degrees, with NaN where it is missing."""

    lines: list[Line]
    values: dict[str, np.ndarray]
    remarks: list[str]


def read_table(lines: list[Line]) -> Observations | None:
    """None, if no line is the header of such a table."""
    ends = [line.number for line in lines if "</pre>" in line.text.lower()]
    lines = [Line(n, html.unescape(re.sub("(?i)</pre>.*|<[^<>]*>", "", t))) for n, t, _ in lines]
    lines = [line for line in lines if line.text.strip("- \t")]
    headers = {at: found for at, line in enumerate(lines) if (found := _header(line.text))}
    if not (starts := [at for at in headers if at + 1 not in headers]):  # or it is a title
        return None
    if len(starts) > 1:
        raise lines[starts[1]].error("a second sounding starts here. Keep only one.")
    header, (separator, names) = lines[starts[0]], headers[starts[0]]
    end = min((n for n in ends if n > header.number), default=np.inf)
    body = [line for line in lines if header.number < line.number <= end]
    units = [""] * len(names)
    if body and not re.search(r"\d\d", (line := body[0]).text):
        units = split_at(body.pop(0).text, separator) + units * bool(separator)
        if not separator and len(units) != len(names):
            raise line.error("this should give one unit for each column of the header.")
    columns = recognise(names, units)
    pair = next((pair for pair in _PAIRS if columns.keys() >= {*pair}), None)
    for name in _NEEDED + (pair or sum((p for p in _PAIRS if columns.keys() & p), ())):
        if name not in columns:
            raise header.error(f"the table has no column for the {name}, among {', '.join(names)}.")
    if not (rows := _rows(header, body, separator, names)):
        raise header.error("no rows follow this header.")
    values = {name: np.full(len(rows), np.nan) for name in QUANTITIES}
    for name, (place, unit) in list(columns.items()):
        if unit or name not in _PAIRS[1] or pair == _PAIRS[1]:  # or they only repeat the wind
            values[name] = _values(name, place, unit, header, rows)
            if np.isnan(values[name]).all():
                del columns[name]
    known = {place for place, _ in columns.values()}
    unread = [n for at, n in enumerate(names) if n and at not in known and not DERIVED.match(n)]
    remarks = [f"warning: these columns are empty or unknown: {', '.join(map(repr, unread))}"]
    return Observations(rows, values, remarks * bool(unread))


def _header(text: str) -> tuple[str, list[str]] | None:
    """The separator, which is empty for blanks, and the columns' names."""
    if text.lstrip().startswith(("#", "!")) and "_hPa" not in text:
        return None  # a comment, which may be an input_sounding's
    for separator in (",", ";", "\t", "|", "") if re.search(r"[a-zA-Z]", text) else ():
        found = recognise(names := split_at(text, separator), [""] * len(names)).keys()
        is_title = not (separator or found >= {*_NEEDED} or re.search(r"(?i)\b(PRES|HGHT)\b", text))
        if len(found) >= 3 and found & {"temperature", "dew point"} and not is_title:
            return separator, names
    return None


def _rows(header: Line, body: list[Line], separator: str, names: list[str]) -> list[Line]:
    count, rows = max(n for n, name in enumerate(names, 1) if name), []
    for line in takewhile(lambda line: not _END.match(line.text), body):
        if line.text.lstrip().startswith("# " if separator else "#"):
            continue
        cells = split_at(line.text, separator) if separator else _aligned(header, line, count)
        if len(cells) < count or any(cells[len(names) :]):
            raise line.error(f"it has {len(cells)} columns, and the header has {count}.")
        rows.append(line._replace(cells=cells))
    return rows


def _aligned(header: Line, line: Line, count: int) -> list[str]:
    """A blank is a missing value, so a number belongs to the name under whose end it ends."""
    edge, cells = len(header.text.rstrip()) - _WIDTH * count, line.text.split()
    places = [(word.end() - edge) / _WIDTH - 1 for word in re.finditer(r"\S+", line.text)]
    if all(place in range(count) for place in places):
        by_place = dict(zip(places, cells, strict=True))
        return [by_place.get(place, "") for place in range(count)]
    if len(cells) != count and not (len(cells) == 2 and all(map(is_number, cells))):
        raise line.error(
            f"it has {len(cells)} of {count} values, which do not line up under the header. "
            f"Keep the table's blanks: each column is {_WIDTH} characters wide."
        )
    return cells + [""] * (count - len(cells))  # A row under the ground has only two.


def _values(name: str, place: int, unit: str, header: Line, rows: list[Line]) -> np.ndarray:
    quantity, given = QUANTITIES[name], read_columns(rows, {name: place})[name]
    given[np.isin(given, _MISSING_CODES)] = np.nan
    if not unit and not 0 < np.nan_to_num(abs(given)).max() <= quantity.ambiguous_up_to:
        unit = next(iter(quantity.units))
    if unit not in quantity.units:
        known = ", ".join(list(quantity.units)[:3])
        raise header.error(f"the {name} needs a unit such as {known}, not {unit!r}.")
    values = given * quantity.units[unit] + (quantity.zero if unit in CELSIUS else 0)
    wrong = (values < quantity.least) | (values > quantity.most)
    refuse(rows, wrong, f"the {name} cannot be {{:g}} {unit}. Check its unit.", given)
    if name in _NEEDED and np.isnan(values).all():
        raise header.error(f"no row gives the {name}.")
    return values
