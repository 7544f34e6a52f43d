"""`fields.nc` and its like, in the classic NetCDF format.

That format grows only at its end, with the count of records in its header. So it can be read
during a run with no lock, and neither a crash nor a full disk harms the records that it has.
"""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from equipoise._files.classic import Layout
from equipoise._files.locks import write_at
from equipoise._files.space import reserve
from equipoise._files.variables import STATIC, VARIABLES, Variable
from equipoise._version import VERSION

_IN_A_BOX = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}
COORDINATES = {
    "time": Variable("seconds since 2000-01-01 00:00:00", "time", "time"),
    "z": Variable("m", "height", "height of the middle of the layer"),
    "plev": Variable("Pa", "air_pressure", "pressure"),
    "lat": Variable("degrees_north", "latitude", "latitude"),
    "lon": Variable("degrees_east", "longitude", "longitude"),
    "y": Variable("m", "projection_y_coordinate", "y"),
    "x": Variable("m", "projection_x_coordinate", "x"),
}
_AXES = {"time": "T", "plev": "Z", "lat": "Y", "lon": "X"}
HEADER_ROOM = 2**14
LARGEST_VARIABLE = 2**32 - 4  # bytes in a record, beyond which the 64-bit-data format is needed


class Geometry(NamedTuple):
    """What other programs need to weight the points."""

    edges: Mapping[str, np.ndarray] = {}  # of the cells, along some of the coordinates
    radius: float | None = None
    decay: np.ndarray | None = None  # over terrain, the part of it that each interface follows


def open_dataset(path: Path, mode: str = "r", **options: Any) -> netCDF4.Dataset:
    """The library takes only a name that it can encode, and Latin-1 encodes any bytes."""
    name = os.fsencode(path.absolute()).decode("latin-1")
    return netCDF4.Dataset(name, mode, encoding="latin-1", **options)


def new_dataset(
    path: Path, title: str, axes: Mapping[str, np.ndarray | None], geometry: Geometry
) -> netCDF4.Dataset:
    """An open CF file with these coordinates. One given as None is unlimited."""
    size = 8 * math.prod(len(values) for values in axes.values() if values is not None)
    kind = "DATA" if size > LARGEST_VARIABLE else "OFFSET"
    data = open_dataset(path, "w", format=f"NETCDF3_64BIT_{kind}")
    data.set_fill_off()
    title = title.encode(errors="backslashreplace").decode()
    data.setncatts({"Conventions": "CF-1.8", "title": title, "source": f"Equipoise {VERSION}"})
    data.history = "written by equipoise run"
    for name, values in axes.items():
        _add_coordinate(data, name, values, geometry.edges.get(name))
    if geometry.radius:
        planet = data.createVariable("crs", "i4")
        planet.grid_mapping_name, planet.earth_radius = "latitude_longitude", float(geometry.radius)
        planet[:] = 0
    # The header keeps this room. Whenever it outgrows it, the library moves all that follows.
    data.room = " " * HEADER_ROOM
    del data.room
    return data


def _add_coordinate(
    data: netCDF4.Dataset, name: str, values: np.ndarray | None, edges: np.ndarray | None
) -> None:
    data.createDimension(name, None if values is None else len(values))
    coordinate = add_variable(data, name, (name,), COORDINATES[name])
    coordinate.axis = _AXES.get(name, name.upper())
    if name == "time":
        coordinate.calendar = "proleptic_gregorian"
    if name in ("z", "plev"):
        coordinate.positive = "up" if name == "z" else "down"
    if values is not None:
        coordinate[:] = values
    if edges is not None:
        if "bnds" not in data.dimensions:
            data.createDimension("bnds", 2)
        coordinate.bounds = f"{name}_bnds"
        bounds = data.createVariable(f"{name}_bnds", "f8", (name, "bnds"))
        bounds[:] = np.stack([edges[:-1], edges[1:]], axis=-1)


def make_hybrid(data: netCDF4.Dataset, decay: np.ndarray) -> None:
    """altitude = z + hybrid_b × surface_altitude.

    The bounds belong to the terms, of which hybrid_a equals z. On z itself, CF would want a formula
    for them that its checker refuses.
    """
    about = Variable("m", "", "height of the level over ground at sea level")
    add_variable(data, "hybrid_a", ("z",), about)[:] = data["z"][:]
    data["hybrid_a"].bounds = data["z"].bounds
    del data["z"].bounds
    about = Variable("1", "", "part of the ground's height that the level follows")
    add_variable(data, "hybrid_b", ("z",), about)[:] = (decay[:-1] + decay[1:]) / 2
    data["hybrid_b"].bounds = "hybrid_b_bnds"
    bounds = data.createVariable("hybrid_b_bnds", "f8", ("z", "bnds"))
    bounds[:] = np.stack([decay[:-1], decay[1:]], axis=-1)
    data["z"].standard_name = "atmosphere_hybrid_height_coordinate"
    data["z"].long_name = "height of the middle of the layer over ground at sea level"
    data["z"].computed_standard_name, data["altitude"].positive = "altitude", "up"
    data["z"].formula_terms = "a: hybrid_a b: hybrid_b orog: surface_altitude"
    data["z_bnds"].formula_terms = "a: z_bnds b: hybrid_b_bnds orog: surface_altitude"


def add_variable(
    data: netCDF4.Dataset,
    name: str,
    dimensions: tuple[str, ...],
    about: Variable,
    dtype: str = "f8",
    fill: float | None = None,
) -> netCDF4.Variable:
    variable = data.createVariable(name, dtype, dimensions, fill_value=fill)
    attributes = {"units": about.units, "long_name": about.long_name}
    if standard := about.standard_name:
        in_a_box = "y" in data.dimensions
        attributes["standard_name"] = _IN_A_BOX.get(standard, standard) if in_a_box else standard
    variable.setncatts(attributes)
    return variable


class FieldsFile:
    """A record is made in three steps: room for it, each rank's values, and the count."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def create(
        self,
        title: str,
        axes: Mapping[str, np.ndarray],
        variables: Mapping[str, Variable] = VARIABLES | STATIC,
        geometry: Geometry | None = None,
        dtype: str = "f8",
    ) -> None:
        """`axes` holds the vertical and horizontal coordinates. Static values are written next."""
        reserve(self.path, 2**16)
        with new_dataset(self.path, title, {"time": None, **axes}, geometry or Geometry()) as data:
            links = {"cell_measures": "area: cell_area"} if "cell_area" in variables else {}
            links |= {"grid_mapping": "crs"} if "crs" in data.variables else {}
            for name, about in variables.items():
                has_gaps = "plev" in axes and not about.is_surface
                fill = netCDF4.default_fillvals[dtype] if has_gaps else None
                variable = add_variable(
                    data, name, about.dimensions(tuple(axes)), about, dtype, fill
                )
                variable.setncatts(links)
            if "cell_area" in variables:
                del data["cell_area"].cell_measures
            if geometry and geometry.decay is not None and "z" in axes:
                make_hybrid(data, geometry.decay)
        reserve(self.path, Layout(self.path).length(0))

    def keep(self, count: int) -> None:
        """Drop all but the first records."""
        layout = Layout(self.path)
        if count < layout.record_count:
            layout.write_record_count(count)
            os.truncate(self.path, layout.length(count))

    def begin_record(self, time: float) -> None:
        layout = Layout(self.path)
        reserve(self.path, layout.length(layout.record_count + 1))
        self.write({"time": np.array([[time]])})

    def write(self, fields: Mapping[str, np.ndarray], first: int = 0) -> None:
        """Arrays of (level, point), from point `first` of each plane on, into the next record."""
        layout = Layout(self.path)
        with self.path.open("r+b") as file:
            for name, values in fields.items():
                start, shape, dtype, has_records, fill = layout.variables[name]
                start += layout.record_count * layout.record_size * has_records
                for level, part in enumerate(values):
                    if fill is not None:
                        part = np.where(np.isnan(part), fill, part)
                    place = start + dtype.itemsize * (level * math.prod(shape[-2:]) + first)
                    write_at(file, place, part.astype(dtype).tobytes())

    def leave_out(self, names: Iterable[str]) -> None:
        """Mark these as missing from the next record, where they would read as zeros."""
        layout = Layout(self.path)
        with self.path.open("r+b") as file:
            for name in names:
                start, shape, dtype, _, fill = layout.variables[name]
                missing = netCDF4.default_fillvals[dtype.str[1:]] if fill is None else fill[0]
                start += layout.record_count * layout.record_size
                write_at(file, start, np.full(shape, missing, dtype).tobytes())

    def end_record(self) -> None:
        layout = Layout(self.path)
        layout.write_record_count(layout.record_count + 1)
