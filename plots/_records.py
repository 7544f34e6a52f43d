"""Read planes from `fields.nc`, and no more of it than they need."""

from collections.abc import Callable, Sequence
from functools import cached_property
from types import TracebackType
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.netcdf import open_dataset

from ._runs import Run
from ._tables import drawable

THETA_PERTURBATION = "theta_perturbation"


class _Absent(UsageError):
    """The run did not record a variable."""


class Records:
    """A context manager. On a sphere `x` and `y` are longitude and latitude, in degrees.

    With terrain, `z` holds the heights that the levels would have over flat ground.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.path = run, run.path / "fields.nc"
        try:
            self._data = open_dataset(self.path)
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
        self.is_slice, self.last = len(self.y) == 1, len(self.times) - 1
        self.has_terrain = self.has("surface_altitude")
        self.missed: set[str] = set()  # the variables that were wanted, and are not there

    def __enter__(self) -> "Records":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._data.close()

    @cached_property
    def ground(self) -> np.ndarray:
        """Its height in m, as (y, x)."""
        shape = len(self.y), len(self.x)
        return self._heights("surface_altitude", shape) if self.has_terrain else np.zeros(shape)

    @cached_property
    def altitude(self) -> np.ndarray:
        """The true height of each value in m, as (z, y, x)."""
        shape = len(self.z), len(self.y), len(self.x)
        if self.has_terrain:
            return self._heights("altitude", shape)
        return np.broadcast_to(self.z[:, None, None], shape)

    def has(self, name: str) -> bool:
        names = ("theta", "theta_background") if name == THETA_PERTURBATION else (name,)
        return all(name in self._data.variables for name in names)

    def allows(self, read: Callable[..., np.ndarray], *arguments: Any) -> bool:
        """Whether the file has the variables that this call needs."""
        try:
            read(*arguments)
        except _Absent:
            return False
        return True

    def choose(self, wanted: Sequence[float] = ()) -> list[int]:
        """The records at the wanted times, in s, and the last one.

        A run that lacks them gets the last record and earlier ones in the same proportions.
        """
        times, last = self.times, self.last
        nearest = [int(np.abs(times - time).argmin()) for time in wanted]
        # A record is written at the first step after its time, which can be a little late.
        if wanted and np.allclose(times[nearest], wanted, rtol=0.01):
            return sorted({*nearest, last})
        fractions = [time / wanted[-1] for time in wanted[:-1]] or [0.5]
        earlier = (int(np.abs(times[: last or 1] - f * times[-1]).argmin()) for f in fractions)
        return sorted({*earlier, last})

    def within_levels(self, z: float) -> float:
        """The nearest height at which there are values."""
        return float(np.clip(z, self.altitude[0].min(), self.altitude[-1].max()))

    def volume(self, name: str, record: int) -> np.ndarray:
        """The whole field, as (z, y, x), at the heights `altitude`."""
        return self._field(name, record)

    def level(self, name: str, record: int, z: float | None) -> np.ndarray:
        """The field as (y, x), interpolated to a true height. `z` is None for a surface field."""
        if z is None:
            return self._field(name, record)
        if self.has_terrain:
            return self.at_height(self.volume(name, record), z)
        weights = _weights(self.z, z)
        return np.sum([share * self._field(name, record, k) for k, share in weights], axis=0)

    def at_height(self, values: np.ndarray, z: float) -> np.ndarray:
        """From (z, y, x) to (y, x). The outer layers' values reach to the ground and the lid.

        Under the ground the result is NaN.
        """
        below = np.clip((self.altitude <= z).sum(axis=0) - 1, 0, len(self.z) - 2)
        pair = np.array([below, below + 1])
        (low, high), (lower, upper) = (
            np.take_along_axis(array, pair, axis=0) for array in (self.altitude, values)
        )
        share = np.clip((z - low) / (high - low), 0, 1)
        return np.where(z < self.ground, np.nan, (1 - share) * lower + share * upper)

    def section_heights(self, y: float) -> tuple[np.ndarray, np.ndarray]:
        """The true heights of a section, as (z, x), and the ground below it."""
        altitude, ground = (
            np.sum([share * heights[..., j, :] for j, share in _weights(self.y, y)], axis=0)
            for heights in (self.altitude, self.ground)
        )
        return altitude, ground

    def section(self, name: str, record: int, y: float) -> np.ndarray:
        """The field on its levels, as (z, x), interpolated to a latitude or y."""
        weights, every = _weights(self.y, y), slice(None)
        return np.sum([share * self._field(name, record, every, j) for j, share in weights], axis=0)

    def _field(self, name: str, record: int, *index: int | slice) -> np.ndarray:
        if name == THETA_PERTURBATION:
            theta = self._field("theta", record, *index)
            self._require("theta_background")
            background = self._read("theta_background", (*index, ...))
            # Rounded as θ was, or undisturbed air would show the noise of single precision.
            return theta - background.astype(np.promote_types(self._data["theta"].dtype, "f4"))
        self._require(name)
        return self._read(name, (record, *index, ...))

    def _require(self, name: str) -> None:
        if not self.has(name):
            self.missed.add(name)
            raise _Absent(f"{self.path} has no variable {name!r}.")

    def _heights(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        values = self._read(name, ...)
        if values.shape != shape or not np.isfinite(values).all():
            raise self._damaged(f"its variable {name!r} does not give a height for every point")
        return values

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
