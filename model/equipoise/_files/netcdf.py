"""`fields.nc`, in the classic NetCDF format.

That format needs no lock and grows only at its end, with the count of records in its header. So
it can be read during a run, and neither a crash nor a full disk harms the records that it has.
"""

import os
from collections.abc import Mapping
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.fields import FIELDS, Use, names_for
from equipoise._files.folder import replacing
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
_RECORD_COUNT_OFFSET = 4  # a big-endian 32-bit integer, after the format's signature


def new_dataset(path: Path, title: str, axes: Mapping[str, np.ndarray | None]) -> netCDF4.Dataset:
    """An open CF file with these coordinates. One given as None is unlimited."""
    data = netCDF4.Dataset(path.absolute(), "w", format="NETCDF3_64BIT_OFFSET")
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
    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, title: str, axes: Mapping[str, np.ndarray], theta: np.ndarray) -> None:
        """`axes` holds z and the two horizontal coordinates, and `theta` the background."""
        space = tuple(axes)
        with replacing(self.path) as partial:
            reserve(partial, theta.nbytes + 2**16)
            with new_dataset(partial, title, {"time": None, **axes}) as data:
                for name, attributes in VARIABLES.items():
                    dimensions = space[1:] if name == "surface_pressure" else space
                    add_variable(data, name, ("time", *dimensions), *attributes)
                meaning = "potential temperature of the background, before it was perturbed"
                add_variable(data, "theta_background", space, "K", "", meaning)[:] = theta

    def times(self) -> list[float]:
        try:
            with netCDF4.Dataset(self.path.absolute()) as data:
                return data["time"][:].tolist()
        except (OSError, IndexError):
            raise UsageError(
                f"cannot resume: {self.path} is damaged. Move it away, and a new one will be begun."
            ) from None

    def keep(self, count: int) -> None:
        """Drop all but the first records. The library has no call for this."""
        with netCDF4.Dataset(self.path.absolute()) as data:
            surplus = len(data["time"]) - count
            record_size = sum(
                8 * int(np.prod(variable.shape[1:]))
                for variable in data.variables.values()
                if "time" in variable.dimensions
            )
            is_classic = data.file_format.startswith("NETCDF3")
        if surplus > 0 and not is_classic:
            raise UsageError(f"cannot resume: {self.path} has been converted to another format.")
        if surplus > 0:
            with self.path.open("r+b") as file:
                file.seek(_RECORD_COUNT_OFFSET)
                file.write(count.to_bytes(4, "big"))
                file.truncate(self.path.stat().st_size - surplus * record_size)

    def append(self, time: float, fields: Mapping[str, np.ndarray]) -> None:
        reserve(self.path, 8 + sum(values.nbytes for values in fields.values()))
        with netCDF4.Dataset(self.path.absolute(), "a") as data:
            data.set_fill_off()
            record = len(data["time"])
            for name, values in {"time": np.array(time), **fields}.items():
                data[name][record] = values.reshape(data[name].shape[1:])


def reserve(path: Path, size: int) -> None:
    """Lengthen a file now: on a full disk the library would count an unwritten record."""
    with path.open("ab") as file:
        end = file.tell()
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), end, size)
        except OSError:
            file.truncate(end)
            raise
