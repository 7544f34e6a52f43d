"""Read planes from `fields.nc`, and no more of it than they need."""

from collections.abc import Sequence
from types import TracebackType
from typing import Any

import netCDF4
import numpy as np

from equipoise._errors import UsageError

from ._runs import Run
from ._tables import drawable

THETA_PERTURBATION = "theta_perturbation"


class Records:
    """A context manager. On a sphere `x` and `y` are longitude and latitude, in degrees."""

    def __init__(self, run: Run) -> None:
        self.run, self.path = run, run.path / "fields.nc"
        try:
            self._data = netCDF4.Dataset(self.path.absolute())
        except PermissionError as error:
            raise UsageError(f"cannot read {self.path}: {error.strerror}.") from None
        except (OSError, ValueError):
            raise self._damaged("it cannot be opened as NetCDF") from None
        try:
            self._check_length()
            names = ("time", "z", *(("lat", "lon") if run.is_sphere else ("y", "x")))
            self.times, self.z, self.y, self.x = map(self._axis, names)
        except UsageError:
            self._data.close()
            raise
        self.is_slice = len(self.y) == 1

    def __enter__(self) -> "Records":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._data.close()

    def choose(self, wanted: Sequence[float] = ()) -> list[int]:
        """The records at the wanted times, in s, and the last one.

        A run that lacks them gets the last record and an earlier one in the same proportion.
        """
        times, last = self.times, len(self.times) - 1
        nearest = [int(np.abs(times - time).argmin()) for time in wanted]
        # A record is written at the first step after its time, which can be a little late.
        if wanted and np.allclose(times[nearest], wanted, rtol=0.01):
            return sorted({*nearest, last})
        fraction = wanted[0] / wanted[-1] if wanted else 0.5
        return sorted({int(np.abs(times[: last or 1] - fraction * times[-1]).argmin()), last})

    def volume(self, name: str, record: int) -> np.ndarray:
        """The whole field, as (z, y, x)."""
        return self._field(name, record)

    def level(self, name: str, record: int, z: float | None) -> np.ndarray:
        """The field as (y, x), interpolated to a height. `z` is None for a surface field."""
        if z is None:
            return self._field(name, record)
        weights = _weights(self.z, z)
        return np.sum([share * self._field(name, record, k) for k, share in weights], axis=0)

    def section(self, name: str, record: int, y: float) -> np.ndarray:
        """The field as (z, x), interpolated to a latitude or y."""
        weights, every = _weights(self.y, y), slice(None)
        return np.sum([share * self._field(name, record, every, j) for j, share in weights], axis=0)

    def _field(self, name: str, record: int, *index: int | slice) -> np.ndarray:
        if name == THETA_PERTURBATION:
            background = self._read("theta_background", (*index, ...))
            return self._field("theta", record, *index) - background
        return self._read(name, (record, *index, ...))

    def _axis(self, name: str) -> np.ndarray:
        values = self._read(name, ...)
        is_ordered = values.ndim == 1 and np.isfinite(values).all() and (np.diff(values) > 0).all()
        if not is_ordered or len(values) < {"time": 0, "y": 1}.get(name, 2):
            raise self._damaged(f"its coordinate {name!r} does not increase")
        return values

    def _read(self, name: str, index: Any) -> np.ndarray:
        if name not in self._data.variables:
            raise self._damaged(f"it has no variable {name!r}")
        try:
            return drawable(np.ma.filled(self._data[name][index].astype(float), np.nan))
        except (OSError, RuntimeError, IndexError, ValueError):
            raise self._damaged(f"its variable {name!r} cannot be read") from None

    def _check_length(self) -> None:
        """The library would read zeros beyond the end of a classic file, and not complain."""
        if self._data.file_format.startswith("NETCDF3"):
            needed = sum(v.size * v.dtype.itemsize for v in self._data.variables.values())
            if self.path.stat().st_size < needed:
                raise self._damaged("it has been cut short")

    def _damaged(self, reason: str) -> UsageError:
        return UsageError(
            f"{self.path} is damaged: {reason}. Move it away to draw the time series alone."
        )


def _weights(axis: np.ndarray, position: float) -> list[tuple[int, float]]:
    """Linear interpolation, which keeps the end value beyond either end."""
    below, share = divmod(float(np.interp(position, axis, np.arange(len(axis)))), 1)
    return [(int(below) + n, weight) for n, weight in enumerate((1 - share, share)) if weight]
