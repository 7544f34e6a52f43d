"""`fields.nc`, in the classic NetCDF format.

That format needs no lock and grows only at its end, with the count of records in its header. So
it can be read during a run, and neither a crash nor a full disk harms the records that it has.
"""

import math
import os
from collections.abc import Mapping
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.fields import FIELDS, Use, names_for
from equipoise._files.classic import Layout
from equipoise._version import VERSION

# name: units, CF standard name, long name
VARIABLES = {name: FIELDS[name][:3] for name in names_for(Use.RECORD)}
_IN_A_BOX = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}
_COORDINATES = {
    "time": ("seconds since 2000-01-01 00:00:00", "time", "time"),
    "z": ("m", "height", "height of the middle of the layer"),
    "lat": ("degrees_north", "latitude", "latitude"),
    "lon": ("degrees_east", "longitude", "longitude"),
    "y": ("m", "projection_y_coordinate", "y"),
    "x": ("m", "projection_x_coordinate", "x"),
}
_HEADER_ROOM = 4096
LARGEST_VARIABLE = 2**32 - 4  # bytes in a record, beyond which the 64-bit-data format is needed


def new_dataset(path: Path, title: str, axes: Mapping[str, np.ndarray | None]) -> netCDF4.Dataset:
    """An open CF file with these coordinates. One given as None is unlimited."""
    size = 8 * math.prod(len(values) for values in axes.values() if values is not None)
    kind = "DATA" if size > LARGEST_VARIABLE else "OFFSET"
    data = netCDF4.Dataset(path.absolute(), "w", format=f"NETCDF3_64BIT_{kind}")
    data.set_fill_off()
    data.setncatts({"Conventions": "CF-1.8", "title": title, "source": f"Equipoise {VERSION}"})
    data.history = "written by equipoise run"
    for name, values in axes.items():
        data.createDimension(name, None if values is None else len(values))
        coordinate = add_variable(data, name, (name,), *_COORDINATES[name])
        coordinate.axis = {"time": "T", "lat": "Y", "lon": "X"}.get(name, name.upper())
        if name == "time":
            coordinate.calendar = "proleptic_gregorian"
        if name == "z":
            coordinate.positive = "up"
        if values is not None:
            coordinate[:] = values
    # The header keeps this room. Whenever it outgrows it, the library moves all that follows.
    data.room = " " * _HEADER_ROOM
    del data.room
    return data


def add_variable(
    data: netCDF4.Dataset,
    name: str,
    dimensions: tuple[str, ...],
    units: str,
    standard_name: str,
    long_name: str,
) -> netCDF4.Variable:
    variable = data.createVariable(name, "f8", dimensions)
    variable.setncatts({"units": units, "long_name": long_name})
    if "x" in data.dimensions:
        standard_name = _IN_A_BOX.get(standard_name, standard_name)
    if standard_name:
        variable.standard_name = standard_name
    return variable


class FieldsFile:
    """A record is made in three steps: room for it, each rank's values, and the count."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, title: str, axes: Mapping[str, np.ndarray]) -> None:
        """`axes` holds z and the two horizontal coordinates. The background is written next."""
        space = tuple(axes)
        reserve(self.path, 2**16)
        with new_dataset(self.path, title, {"time": None, **axes}) as data:
            for name, attributes in VARIABLES.items():
                dimensions = space[1:] if name == "surface_pressure" else space
                add_variable(data, name, ("time", *dimensions), *attributes)
            meaning = "potential temperature of the background, before it was perturbed"
            add_variable(data, "theta_background", space, "K", "", meaning)
        reserve(self.path, Layout(self.path).length(0))

    def times(self) -> list[float]:
        advice = "Move it away, and a new one will be begun."
        try:
            with netCDF4.Dataset(self.path.absolute()) as data:
                times = data["time"][:].tolist()
        except (OSError, IndexError):
            raise UsageError(f"cannot resume: {self.path} is damaged. {advice}") from None
        try:
            if all(Layout(self.path).variables[name].is_double for name in ("time", *VARIABLES)):
                return times
        except (ValueError, KeyError):
            pass
        raise UsageError(
            f"cannot resume: {self.path} has been converted to another format, or has lost a "
            f"variable. {advice}"
        )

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
                start, shape, _ = layout.variables[name]
                start += layout.record_count * layout.record_size * (name != "theta_background")
                for level, part in enumerate(values):
                    file.seek(start + 8 * (level * math.prod(shape[-2:]) + first))
                    file.write(part.astype(">f8").tobytes())

    def end_record(self) -> None:
        layout = Layout(self.path)
        layout.write_record_count(layout.record_count + 1)


def reserve(path: Path, length: int) -> None:
    """Lengthen a file now, so that a full disk shows before anything is half written."""
    path.touch()
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        try:
            if length > end and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, length - end)
        except OSError:
            file.truncate(end)
            raise
