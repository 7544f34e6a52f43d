"""Finding the ground, its axes and its projection in a NetCDF file."""

import math
import re
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pyproj
from netCDF4 import Dataset, Variable

from equipoise._errors import UsageError
from equipoise._inputs.axes import axis_of
from equipoise._inputs.heights import STANDARD_GRAVITY, metres_in
from equipoise._inputs.maps import Map, check_size, unit_of

_GROUND = re.compile(
    r"z|zs|z_?su?r?fc?|h|ht|hgt(_?m|_?sfc)?|hsurf|phis|rose|dem|band_?(1|data)|height_above_.*"
    r"|(surface.)?(altitude|height|geopotential)|(.*[ _])?(elev|oro|topo|terrain|relief).*"
)
_NOT_GROUND = re.compile(
    r"deviation|(?<![a-z])(std|sd|sso|var|err)|slope|anisotr|rough|uncertain|anomal|mask|thick"
    r"|snow|cloud|wave|layer|tropopause|sea.surface|geoid.(height|undul)|canopy|precip|freez"
    r"|isotherm|building|veget|temperature|pressure|above.ground"
)
_ALOFT = re.compile(r"\d ?(hpa|mb|millibar)|isobaric|pressure.level|^(plev|[1-9]\d+(\.0*)?)$")
_EASTWARD = re.compile(r"x[a-z\d]?|x[ _-].*|.*_x(_.*)?|east(ing)?|west_east")
_LEVEL_KEY = re.compile(r"p?lev(el)?(_desc|_type)?|grib_(typeof)?level", re.I)


def read_netcdf(path: Path, stack: ExitStack) -> Map:
    file = stack.enter_context(Dataset(path.resolve()))
    # The library reads zeros beyond the end of a classic file.
    if file.data_model.startswith("NETCDF3"):
        needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in file.variables.values())
        if (size := path.stat().st_size) < needed:
            raise OSError(f"it has {size} bytes, and its values need {needed}")
    fields = _fields(file, crs := _projection(file))
    ground = _choose([file[name] for name in fields])
    y, x = fields[ground.name]
    horizontal = [name for name in ground.dimensions if name in y.dimensions + x.dimensions]
    notes = _other_dimensions(file, ground, horizontal)
    if not _is_named_as_ground(ground):
        described = " / ".join(filter(None, _names(ground)))
        notes.append(f"warning: {described!r} is taken as the ground, but is not named as such")
    if (factor := _to_metres(ground)) == 1 / STANDARD_GRAVITY:
        notes.append(f"{ground.name!r} is a geopotential: divided by {STANDARD_GRAVITY} m/s²")
    is_geopotential = factor == 1 / STANDARD_GRAVITY or "geopotential" in str(_names(ground))
    if _attribute(ground, "positive") == "down":
        factor = -(factor or 1.0)
        notes.append(f"{ground.name!r} counts downwards: its sign is changed")
    block = chunks if isinstance(chunks := ground.chunking(), list) else None
    check_size(ground.shape, block_bytes := math.prod(block or []) * ground.dtype.itemsize)
    if block:
        ground.set_var_chunk_cache(size=2 * block_bytes)
    across, down = (
        axis_of(v.name, v[:], _axis_kind(v, crs), _to_metres(v) or unit_of(crs)) for v in (x, y)
    )
    if across.kind == "length" and not crs and (named := _attribute(ground, "grid_mapping")):
        notes.append(f"warning: its projection, {named!r}, is unknown: distances may be untrue")
    if down.kind == "latitude" and not _attribute(y, "units") and abs(down.points).max() < 1.6:
        notes.append("warning: its axes have no units: taken as degrees, and not radians")

    def read(*ranges: slice) -> np.ndarray:
        where = dict(zip(horizontal, ranges, strict=True))
        return ground[tuple(where.get(name, 0) for name in ground.dimensions)]

    width = (block or ground.shape)[ground.dimensions.index(horizontal[1])]
    flags = horizontal[1] in y.dimensions, is_geopotential
    return Map(ground.name, across, down, read, width, factor, crs, notes, *flags)


def _attribute(variable: Variable, name: str) -> str:
    """Files that do not follow CF write `Units` or `unit` too."""
    spellings = name, name.title(), name.upper(), name.removesuffix("s")
    values = (str(getattr(variable, spelling, "")) for spelling in spellings)
    return next(filter(None, values), "").strip().lower()


def _names(variable: Variable) -> list[str]:
    described = (_attribute(variable, key) for key in ("standard_name", "long_name"))
    return [variable.name.lower(), *described]


def _axis_kind(variable: Variable, crs: pyproj.CRS | None) -> str:
    units, names = _attribute(variable, "units"), _names(variable)
    if direction := re.fullmatch(r"deg(?:rees?)?[ _]?(e|east|n|north)", units):
        return "longitude" if direction[1][0] == "e" else "latitude"
    if re.fullmatch(r"((decimal.)?deg(rees?)?)?", units) and not re.search("grid_|rot", str(names)):
        for kind, letter in (("longitude", "x"), ("latitude", "y")):
            if {kind, kind[:3]} & {*names}:
                return kind
            if names[0] == letter and crs and not (crs.is_geographic and crs.is_derived):
                return kind if crs.is_geographic else "length"
    return "length" if metres_in(units) else ""


def _to_metres(variable: Variable) -> float | None:
    units, names = _attribute(variable, "units"), _names(variable)
    if not units and any(name.endswith("geopotential") or name == "phis" for name in names):
        units = "m2 s-2"
    return metres_in(units)


def _is_named_as_ground(variable: Variable) -> bool:
    names = _names(variable)
    return any(map(_GROUND.fullmatch, names)) and not any(map(_NOT_GROUND.search, names))


def _fields(file: Dataset, crs: pyproj.CRS | None) -> dict[str, tuple[Variable, Variable]]:
    """The y and x of each variable that has both."""
    variables = [v for v in file.variables.values() if np.dtype(v.dtype).kind in "iuf"]
    axes = {v.dimensions[0]: v for v in variables if v.ndim == 1 and _axis_kind(v, crs)}
    fields = {}
    for variable in variables:
        own = [axes[name] for name in variable.dimensions if name in axes]
        angles = {kind: axis for axis in own if (kind := _axis_kind(axis, crs)) != "length"}
        if len(angles) == 2:
            fields[variable.name] = angles["latitude"], angles["longitude"]
        elif len(own) == 2 and not angles:
            is_x = any(map(_EASTWARD.fullmatch, [*_names(own[0]), _attribute(own[0], "axis")]))
            fields[variable.name] = (own[1], own[0]) if is_x else (own[0], own[1])
    if not fields:
        raise UsageError(
            "it has no field over two one-dimensional axes that are named lon and lat, or whose "
            "units are degrees_east and degrees_north, or m. Label the axes if they are such. "
            "A rotated, curvilinear or unstructured grid must be regridded first."
        )
    return fields


def _choose(fields: list[Variable]) -> Variable:
    lengths = [field for field in fields if _to_metres(field)]
    unitless = [field for field in fields if not _attribute(field, "units")]
    named = [list(filter(_is_named_as_ground, group)) for group in (lengths, unitless)]
    for candidates in filter(None, (*named, lengths, unitless if len(fields) == 1 else [])):
        # A variable's own name counts for more than its description.
        best = [f for f in candidates if any(map(_GROUND.fullmatch, _names(f)[:2]))] or candidates
        if len(best) > 1:
            names = " or ".join(repr(field.name) for field in best)
            raise UsageError(f"the ground may be {names}. Keep only one of them in the file.")
        return best[0]
    found = ", ".join(f"{f.name!r} in {getattr(f, 'units', 'no units')!r}" for f in fields[:8])
    raise UsageError(f"it has no height in m or geopotential in m**2 s**-2, only {found}.")


def _other_dimensions(file: Dataset, ground: Variable, horizontal: list[str]) -> list[str]:
    others = [*ground.dimensions, *str(getattr(ground, "coordinates", "")).split()]
    units = {name: _attribute(file.variables.get(name), "units") for name in others}
    levels = [_attribute(ground, key) for key in ground.ncattrs() if _LEVEL_KEY.fullmatch(key)]
    in_pascals = {"pa", "hpa", "mb", "mbar", "millibar", "millibars"} & {*units.values()}
    if in_pascals or any(map(_ALOFT.search, levels + others + _names(ground))):
        raise UsageError(f"{ground.name!r} lies on pressure levels, and is not the ground.")
    notes = []
    for name, size in zip(ground.dimensions, ground.shape, strict=True):
        if name not in horizontal and size != 1:
            if size == 0 or not ("time" in name.lower() or " since " in units[name]):
                raise UsageError(f"{ground.name!r} has {size} values along {name!r}, not one.")
            notes.append(f"{ground.name!r} is taken at the first of {size} times")
    return notes


def _projection(file: Dataset) -> pyproj.CRS | None:
    """One that a field names or, since tools often drop that link, any in the file."""
    variables = list(file.variables.values())
    named = [getattr(v, "grid_mapping", None) for v in variables]
    in_km = any(v.name in file.dimensions and _to_metres(v) == 1000 for v in variables)
    for holder in (*sorted(variables, key=lambda v: v.name not in named), file):
        given = dict(holder.__dict__)
        with suppress(pyproj.exceptions.CRSError, KeyError, ValueError):
            if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & {*given}:
                for key in {"false_easting", "false_northing"} & {*given}:  # in the axes' unit
                    given[key] = float(given[key]) * (1000 if in_km else 1)
                return pyproj.CRS.from_cf(given)
            for key in filter(re.compile("proj4.*|crs|pyproj_srs|esri_pe_string").fullmatch, given):
                return pyproj.CRS(str(given[key]))
    return None
