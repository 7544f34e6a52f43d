"""Can a run go on in a NetCDF file that another program may have touched? This changes nothing."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._errors import UsageError
from equipoise._files.classic import Layout
from equipoise._files.netcdf import COORDINATES, open_dataset
from equipoise._files.variables import Variable

_PRECISIONS = {"f4": "single", "f8": "double"}


def unfit(path: Path, fault: str) -> UsageError:
    return UsageError(f"cannot resume: {path} {fault}. Move it away, and a new one will be begun.")


def check_writable(path: Path) -> None:
    if not (path.is_file() and os.access(path, os.R_OK | os.W_OK)):
        raise unfit(path, "is no file that can be read and written")


def stored_times(path: Path) -> list[float]:
    check_writable(path)
    try:
        layout = Layout(path)
    except (ValueError, LookupError):
        fault = "is damaged, has been converted to another format, or has lost its unlimited time"
        raise unfit(path, fault) from None
    if path.stat().st_size < layout.length(layout.record_count):  # the library would read zeros
        raise unfit(path, "has been cut short")
    with _opened(path) as data:
        _check_variable(path, data, "time", ("time",), "f8")
        if not layout.variables["time"].has_records:
            raise unfit(path, "has lost its unlimited time")
        units = str(getattr(data["time"], "units", ""))
        if not _is_our_clock(units):
            raise unfit(path, f"has its time in {units!r}, not {COORDINATES['time'].units!r}")
        return data["time"][:].tolist()


def check_contents(
    path: Path, axes: Mapping[str, np.ndarray], variables: Mapping[str, Variable], dtype: str
) -> list[str]:
    """Returns the other variables in its records."""
    with _opened(path) as data:
        for name, values in axes.items():
            _check_variable(path, data, name, (name,), units=COORDINATES[name].units)
            stored = data[name][:]
            if stored.shape != values.shape or not np.allclose(stored, values, rtol=1e-6, atol=0):
                raise unfit(path, f"has other values of {name} than this run")
        for name, about in variables.items():
            if not about.is_static:
                _check_variable(path, data, name, about.dimensions(tuple(axes)), dtype, about.units)
    growing = [name for name, place in Layout(path).variables.items() if place.has_records]
    return [name for name in growing if name not in ("time", *variables)]


def lacks_all(path: Path, names: Iterable[str]) -> bool:
    with _opened(path) as data:
        return data.variables.keys().isdisjoint(names)


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        with open_dataset(path) as data:
            data.set_auto_maskandscale(False)
            yield data
    except UsageError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError):
        raise unfit(path, "is damaged") from None


def _check_variable(
    path: Path,
    data: netCDF4.Dataset,
    name: str,
    dimensions: tuple[str, ...],
    dtype: str | None = None,
    units: str | None = None,
) -> None:
    if name not in data.variables:
        raise unfit(path, f"has lost the variable {name}")
    variable = data[name]
    if variable.dimensions != dimensions:
        found, wanted = (", ".join(names) for names in (variable.dimensions, dimensions))
        raise unfit(path, f"has {name} along ({found}), not ({wanted})")
    if dtype and variable.dtype != dtype:
        fault = f"has {name} as {variable.dtype}, where this run writes {_PRECISIONS[dtype]}"
        raise unfit(path, f"{fault} precision")
    if {"scale_factor", "add_offset"} & {*variable.ncattrs()}:
        raise unfit(path, f"has {name} with a scale or an offset")
    if units and (found := str(getattr(variable, "units", units))) != units:
        raise unfit(path, f"has {name} in {found!r}, not {units!r}")


def _is_our_clock(units: str) -> bool:
    """Other programs spell the date in their own ways."""
    try:
        theirs, ours = (netCDF4.num2date([0, 1], u) for u in (units, COORDINATES["time"].units))
    except (ValueError, TypeError):
        return False
    return list(theirs) == list(ours)
