"""Finding the ground and its axes in a NetCDF file."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._errors import UsageError
from equipoise._inputs.axes import Axis, latitude_axis, length_axis, longitude_axis
from equipoise._inputs.heights import METRES_IN, distance, on_globe

STRIP = 2_000_000  # the most values in memory at once

_STANDARD_GRAVITY = 9.80665  # m/s², by which a geopotential is defined
_GEOPOTENTIAL = re.compile(r"m2(s-2|/s2)|j(kg-1|/kg)")
_GROUND = re.compile(
    r"z|zs|zsfc|h|hgt|hsurf|phis|rose|dem|band1|(surface_)?(altitude|height|geopotential)"
    r"|(elev|oro|topo|terrain).*|height_above_.*"
)


@dataclass(frozen=True)
class Map:
    """Heights over two axes, in a file that is open."""

    variable: netCDF4.Variable
    x: Axis
    y: Axis
    dimensions: tuple[str, str]  # of y and x
    to_metres: float | None  # or None, if the file gives no unit
    notes: list[str]

    def place(self, row: int, column: int) -> str:
        x, y = self.x.place(column), self.y.place(row)
        if self.x.kind == "longitude":
            return on_globe(x, y)
        return f"x = {distance(x - self.x.points[0])}, y = {distance(y - self.y.points[0])}"

    def strips(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Rows, columns and their heights in m, with NaN where missing, in the file's order."""
        variable = self.variable
        slow, fast = (n for n, name in enumerate(variable.dimensions) if name in self.dimensions)
        width = min(variable.shape[fast], STRIP)
        if isinstance(chunks := variable.chunking(), list):
            # Down one column of chunks at a time, so that each is decompressed only once.
            width = chunks[fast]
            variable.set_var_chunk_cache(size=2 * math.prod(chunks) * variable.dtype.itemsize)
        depth = max(1, STRIP // width)
        where: list[int | slice] = [0] * variable.ndim
        for left in range(0, variable.shape[fast], width):
            for top in range(0, variable.shape[slow], depth):
                down, across = slice(top, top + depth), slice(left, left + width)
                where[slow], where[fast] = down, across
                heights = _in_metres(variable[tuple(where)], self.to_metres or 1.0)
                if variable.dimensions[slow] == self.dimensions[0]:
                    yield down, across, heights
                else:
                    yield across, down, heights.T


def _in_metres(stored: np.ndarray, factor: float) -> np.ndarray:
    values = np.ma.getdata(stored).astype(float)
    size = abs(values)
    missing = np.ma.getmaskarray(stored)
    if not size.max() < 9999:  # Marks for missing values are often not declared.
        missing = missing | (size > 1e9) | np.isin(size, (9999, 32767, 32768, 99999))
    values[missing] = np.nan
    values *= factor
    return values


@contextmanager
def open_map(path: Path) -> Iterator[Map]:
    try:
        with netCDF4.Dataset(path.resolve()) as file:
            _check_length(file, path)
            yield _find_map(file)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"it is damaged, or its download is incomplete ({cause}).") from None


def _check_length(file: netCDF4.Dataset, path: Path) -> None:
    """The library reads zeros beyond the end of a classic file."""
    if file.data_model.startswith("NETCDF3"):
        needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in file.variables.values())
        if (size := path.stat().st_size) < needed:
            raise OSError(f"it has {size} bytes, and its values need {needed}")


def _attribute(variable: netCDF4.Variable, name: str) -> str:
    return str(getattr(variable, name, "")).strip().lower()


def _axis_kind(variable: netCDF4.Variable) -> str:
    units, standard = _attribute(variable, "units"), _attribute(variable, "standard_name")
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(e|east|n|north)", units):
        return "longitude" if direction[1][0] == "e" else "latitude"
    if standard in ("longitude", "latitude") and units in ("", "deg", "degree", "degrees"):
        return standard
    return "length" if units in METRES_IN else ""


def _to_metres(variable: netCDF4.Variable) -> float | None:
    units = _attribute(variable, "units")
    described = _attribute(variable, "standard_name") or _attribute(variable, "long_name")
    if _GEOPOTENTIAL.fullmatch(re.sub(r"[\s*^.]", "", units).replace("²", "2")) or (
        not units and described.endswith("geopotential")
    ):
        return 1 / _STANDARD_GRAVITY
    return METRES_IN.get(re.sub(r" (above|a\.?s\.?l|msl).*", "", units))


def _is_named_as_ground(variable: netCDF4.Variable) -> bool:
    names = variable.name.lower(), _attribute(variable, "standard_name")
    return any(map(_GROUND.fullmatch, names))


def _find_map(file: netCDF4.Dataset) -> Map:
    variables = [v for v in file.variables.values() if np.dtype(v.dtype).kind in "iuf"]
    axes = {v.dimensions[0]: v for v in variables if v.ndim == 1 and _axis_kind(v)}
    fields = {}
    for variable in variables:
        own = [axes[name] for name in variable.dimensions if name in axes]
        angles = {_axis_kind(axis): axis for axis in own if _axis_kind(axis) != "length"}
        if len(angles) == 2:
            fields[variable.name] = angles["latitude"], angles["longitude"]
        elif len(own) == 2 and not angles:
            labels = own[0].name.lower(), _attribute(own[0], "axis")
            is_x = {"x", "easting"} & {*labels} or "_x_" in _attribute(own[0], "standard_name")
            fields[variable.name] = (own[1], own[0]) if is_x else (own[0], own[1])
    if not fields:
        raise UsageError(
            "it has no field over two one-dimensional axes whose units are degrees_east and "
            "degrees_north, or m. A curvilinear or unstructured grid must be regridded first."
        )
    ground = _choose([file[name] for name in fields])
    y, x = fields[ground.name]
    dimensions = y.dimensions[0], x.dimensions[0]
    notes = _other_dimensions(file, ground, dimensions)
    if (factor := _to_metres(ground)) is None:
        notes.append(f"{ground.name!r} has no units: taken as metres")
    elif factor == 1 / _STANDARD_GRAVITY:
        notes.append(f"{ground.name!r} is a geopotential: divided by {_STANDARD_GRAVITY} m/s²")
    if _attribute(ground, "positive") == "down":
        factor = -(factor or 1.0)
        notes.append(f"{ground.name!r} counts downwards: its sign is changed")
    return Map(ground, _axis(x), _axis(y), dimensions, factor, notes)


def _choose(fields: list[netCDF4.Variable]) -> netCDF4.Variable:
    lengths = [field for field in fields if _to_metres(field)]
    unitless = [field for field in fields if not _attribute(field, "units")]
    for candidates in (
        list(filter(_is_named_as_ground, lengths)),
        list(filter(_is_named_as_ground, unitless)),
        lengths,
        unitless if len(fields) == 1 else [],
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            names = " or ".join(repr(field.name) for field in candidates)
            raise UsageError(f"the ground may be {names}. Keep only one of them in the file.")
    found = ", ".join(f"{f.name!r} in {getattr(f, 'units', 'no units')!r}" for f in fields[:8])
    raise UsageError(f"it has no height in m or geopotential in m**2 s**-2, only {found}.")


def _other_dimensions(
    file: netCDF4.Dataset, ground: netCDF4.Variable, horizontal: tuple[str, str]
) -> list[str]:
    notes = []
    for name in (*ground.dimensions, *str(getattr(ground, "coordinates", "")).split()):
        units = _attribute(file[name], "units") if name in file.variables else ""
        if units in ("pa", "hpa", "mb", "mbar", "millibar", "millibars"):
            raise UsageError(f"{ground.name!r} lies on pressure levels, and is not the ground.")
        size = len(file.dimensions[name]) if name in ground.dimensions else 1
        if name in horizontal or size == 1:
            continue
        if size == 0 or not ("time" in name.lower() or " since " in units):
            raise UsageError(f"{ground.name!r} has {size} values along {name!r}. Keep just one.")
        notes.append(f"{ground.name!r} is taken at the first of {size} times")
    return notes


def _axis(variable: netCDF4.Variable) -> Axis:
    values = np.ma.filled(variable[:].astype(float), np.nan)
    if len(values) < 2:
        raise UsageError(
            f"a map needs two or more values of {variable.name!r}. Give a profile as text."
        )
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise UsageError(f"the axis {variable.name!r} has missing or repeated values.")
    kind = _axis_kind(variable)
    if kind == "length":
        return length_axis(values * METRES_IN[_attribute(variable, "units")])
    return longitude_axis(values) if kind == "longitude" else latitude_axis(values)
