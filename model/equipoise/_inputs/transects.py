"""A text profile of the ground: heights, with distances or with places along a line."""

import re
from itertools import pairwise

import numpy as np

from equipoise._errors import UsageError
from equipoise._inputs.heights import METRES_IN, check_heights, distance, metres, voids
from equipoise._inputs.text import Line, is_number, read_columns, refuse, split_at, split_table

_HEIGHTS = "h z zs height heights hgt elevation elev altitude alt orography topo"
_DISTANCES = "distance dist position chainage"
# The words that name each column, in the sets of columns that make a profile. The first fit counts.
_LAYOUTS = [
    {word: role for role, words in {**layout, "height": _HEIGHTS}.items() for word in words.split()}
    for layout in (
        {"distance": _DISTANCES},
        {"x": "x easting", "y": "y northing"},
        {"distance": f"x {_DISTANCES}"},
        {"longitude": "lon long lng longitude", "latitude": "lat latitude"},
    )
]
_ANGLES = {"lon", "long", "longitude", "lat", "latitude", "deg", "degree", "degrees"}
_EXAMPLE = "such as `x (km), height (m)`"


def read_transect(lines: list[Line]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Rising distances in m from the first, their heights in m with the sea at zero, and notes."""
    heading, rows = split_table(lines)
    if len(rows) < 2:
        raise UsageError(
            "it is neither a map nor a profile, which has two or more lines that start with a "
            "distance and a height."
        )
    has_unit = [any(METRES_IN.get(cell.lower(), 1) != 1 for cell in row.cells) for row in rows]
    refuse(rows, has_unit, f"units belong in a first line, {_EXAMPLE}.")
    roles, columns, count = _columns(heading, rows)
    units, table = _units(heading, roles, columns), read_columns(rows, columns)
    heights = table.pop("height")
    heights[voids(heights) | np.isin(heights, (-999, -999.9))] = np.nan
    heights *= units.get("height", 1.0)
    for role, values in table.items():
        refuse(rows, np.isnan(values), f"the {role} is missing.")
        values *= units.get(role, 1.0)
    x = table["distance"] if "distance" in table else _along_path(table)
    known = ~np.isnan(heights)
    if known.sum() < 2:
        raise UsageError("fewer than two of its heights are given.")
    _check_order(x, heights, rows)
    lowest, highest, length = np.nanmin(heights), np.nanmax(heights), np.ptp(x)
    low, high = np.nanargmin(heights), np.nanargmax(heights)
    check_heights(lowest, highest, f"line {rows[high].number}", unit_is_known=True)
    hint = f"Give the units in a first line, {_EXAMPLE}."
    if table.keys() - units.keys() and length < max(1000, 2 * (highest - max(lowest, 0))):
        raise UsageError(f"it spans only {length:g}, which may be kilometres or degrees. {hint}")
    if "height" not in units and (0 < highest < 9 or highest > 9000):
        raise UsageError(f"its highest point, {highest:g}, may not be in metres. {hint}")
    start = x.min()
    x = x - start
    rising, first = np.unique(x, return_index=True)
    given = first[known[first]]
    land = np.interp(rising, x[given], np.maximum(heights[given], 0))
    mean = np.diff(rising) @ (land[1:] + land[:-1]) / (2 * length)
    notes = [
        f"read {len(rows)} points over {distance(length)}, from line {rows[0].number} on: "
        f"lowest {metres(lowest)} at x = {distance(x[low])}, highest {metres(highest)} at "
        f"x = {distance(x[high])}, ends {metres(land[0])} and {metres(land[-1])}, "
        f"mean {metres(mean)} with the sea at zero"
    ]
    if start:
        notes.append(f"x counts from the file's least distance, {distance(start)}")
    if count > 2:
        used = ", ".join(f"{n + 1} ({role})" for role, n in columns.items())
        notes.append(f"of its {count} columns, only these are used: {used}")
    if unstated := [role for role in columns if role not in units]:
        notes.append(f"no unit is given for the {' or the '.join(unstated)}: taken as metres")
    if not known.all():
        notes.append(
            f"missing heights are interpolated: {np.sum(~known)}, "
            f"the first on line {rows[np.argmin(known)].number}"
        )
    return rising, land, notes


def _words(text: str) -> list[str]:
    """In lower case, without quantities such as the "5 km" of a title."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<![\w.])[\d.]+[ -]?[a-z]+", " ", text))


def _names(line: Line, count: int) -> list[list[str]]:
    """The words of each column's name, if the line can be read as `count` names."""
    text = line.text.lstrip("#%!/ ").rstrip()
    splits = [split_at(text, separator) for separator in ",;\t"]
    splits += [re.split(gap, text.strip("| ")) for gap in (r"\|", r"\s{2,}", r"\s+(?![(\[])")]
    for names in splits:
        if count <= len(names) <= count + 1:  # a last column may hold remarks
            return [_words(name) for name in names[:count]]
    return []


def _columns(heading: list[Line], rows: list[Line]) -> tuple[dict[str, str], dict[str, int], int]:
    """The role of each word in the header, the column of each role, and the number of columns."""
    # A row is as wide as its last number, since remarks may follow.
    widths = [max((n for n, c in enumerate(r.cells, 1) if is_number(c)), default=0) for r in rows]
    count, cells = max(2, int(np.median(widths) + 0.5)), np.array([len(r.cells) for r in rows])
    wrong = (np.array(widths) > count) | ((count > 2) & (cells < count))
    hint = "Is there a blank or a comma inside a number?"
    refuse(rows, wrong, f"it has {{}} columns, where other lines have {count}. {hint}", cells)
    for line in reversed(heading[-2:]):
        names = _names(line, count)
        for roles in _LAYOUTS:
            found = [next((roles[word] for word in name if word in roles), "") for name in names]
            if all(found.count(role) == 1 for role in roles.values()):
                if line != (last := heading[-1]) and any(map(is_number, last.cells)):
                    raise last.error("the row below the header does not start with a number.")
                return roles, {role: n for n, role in enumerate(found) if role}, count
        if count == 2 and names and _ANGLES & set(names[0]):
            raise line.error("the first column is in degrees. A profile needs distances.")
        if count == 2 and names and "depth" in names[1]:
            raise line.error("the second column is a depth. A profile needs heights.")
    if count > 2:
        raise rows[0].error(
            f"it has {count} columns of numbers. Name a distance and a height in a header, "
            f"{_EXAMPLE}, or `x, y, z`, or `lon, lat, z`."
        )
    return _LAYOUTS[2], {"distance": 0, "height": 1}, count


def _units(heading: list[Line], roles: dict[str, str], columns: dict[str, int]) -> dict[str, float]:
    """The metres in each column's unit, where the lines above the table give one."""
    units = {role: 1.0 for role in columns if role in _ANGLES}
    lengths = [role for role in columns if role not in units]
    for line in reversed(heading):
        role, named, loose = "", {}, []
        text = re.sub(r"(?i)naut(ical|\.)?[ _]?mi(les?)?|(?<=[(\[_])nm\b", "nmi", line.text)
        words = _words(re.sub(r"[(\[/_]", " in ", text))
        for before, word in pairwise(["", *words]):
            # Not the "Ft" of "Elevation near Ft Collins".
            if word in METRES_IN and role and (before == "in" or before in roles):
                named[role], role = METRES_IN[word], ""
            elif word in METRES_IN:
                loose.append(METRES_IN[word])
            role = roles.get(word, role)
        in_order = [METRES_IN[word] for word in words if word in METRES_IN]
        if loose and len(in_order) == len(lengths):
            by_place = dict(zip(lengths, in_order, strict=True))
            if named.items() <= by_place.items():
                named, loose = by_place, []
        units = named | units
        if len(units) < len(columns) and set(loose) - {1.0}:
            raise line.error(f"this names a unit, but not its column. Add a header, {_EXAMPLE}.")
    return units


def _along_path(table: dict[str, np.ndarray]) -> np.ndarray:
    """The distance from the first point, through map coordinates or longitudes and latitudes."""
    import pyproj

    def lengths(at: slice | list[int]) -> np.ndarray:
        if "x" in table:
            return np.hypot(np.diff(table["x"][at]), np.diff(table["y"][at]))
        globe = pyproj.Geod(ellps="WGS84")
        return globe.line_lengths(table["longitude"][at], table["latitude"][at])

    steps = lengths(slice(None))
    if not steps.sum() <= 2 * lengths([0, -1])[0]:
        raise UsageError(
            "its points do not follow one line on the globe. A map, such as ERF's x y z, must come "
            "as NetCDF, a GeoTIFF or an ESRI ASCII grid, and a winding path needs its distances."
        )
    return np.r_[0, np.cumsum(steps)]


def _check_order(x: np.ndarray, heights: np.ndarray, rows: list[Line]) -> None:
    steps = np.diff(x) * (-1 if np.median(np.diff(x)) < 0 else 1)
    wrong = (steps < 0) | ((steps == 0) & (np.diff(heights) != 0))
    cause = "the distance, {:g} m, follows {:g} m. They must be in order, with one height at each."
    refuse(rows[1:], wrong | (not steps.any()), cause, x[1:], x)
