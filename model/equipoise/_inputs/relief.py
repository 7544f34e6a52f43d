"""Smooth ground at any point, from heights on a regular grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

_SPLINE_DEGREE = 5


def _over_the_poles(values: np.ndarray) -> np.ndarray:
    """Each meridian, continued down the far side of the globe, which makes it periodic."""
    return np.concatenate([values, np.roll(values[::-1], values.shape[1] // 2, axis=1)])


@dataclass(frozen=True, eq=False)
class Relief:
    """The ground, as a periodic spline.

    `extent` replaces the domain's own: nothing on a sphere, the length of a slice, and the length
    and width of a box. The coefficients are indexed by y and x, or by x alone in a slice. They
    stand at the middles of even cells, except that longitudes start at 0.
    """

    coefficients: np.ndarray
    extent: dict[str, float]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def through(cls, heights: np.ndarray, extent: dict[str, float], notes: list[str]) -> "Relief":
        periodic = heights if extent else _over_the_poles(heights)
        spline = scipy.ndimage.spline_filter(periodic, _SPLINE_DEGREE, mode="grid-wrap")
        return cls(spline[: len(heights)].copy(), extent, notes)

    @cached_property
    def _periodic(self) -> np.ndarray:
        return self.coefficients if self.extent else _over_the_poles(self.coefficients)

    def ground(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Heights in m, at longitudes and latitudes in radians, or at x and y in m."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        rows, columns = self.coefficients.shape[0], self.coefficients.shape[-1]
        if not self.extent:
            place = [(y / np.pi + 0.5) * rows - 0.5, x / (2 * np.pi) * columns]
        else:
            place = [x / self.extent["length"] * columns - 0.5]
            if "width" in self.extent:
                place.insert(0, y / self.extent["width"] * rows - 0.5)
        heights = scipy.ndimage.map_coordinates(
            self._periodic,
            [along.ravel() for along in place],
            order=_SPLINE_DEGREE,
            mode="grid-wrap",
            prefilter=False,
        )
        # Off a coast, the spline dips below the sea by a hair.
        return np.maximum(heights, 0).reshape(x.shape)

    def as_arrays(self) -> dict[str, np.ndarray]:
        """All but the notes, for a checkpoint."""
        extent = [self.extent.get(name, 0.0) for name in ("length", "width")]
        return {"terrain_spline": self.coefficients, "terrain_extent": np.array(extent)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Relief":
        sizes = zip(("length", "width"), arrays["terrain_extent"], strict=True)
        extent = {name: float(size) for name, size in sizes if size}
        return cls(np.array(arrays["terrain_spline"], float), extent)
