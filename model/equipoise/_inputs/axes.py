"""A map's axes, and the weights that average along them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equipoise._errors import UsageError

# The share of a cut-out's length, at each end, over which it goes to a common height.
TAPER = 0.1


def taper(fraction: np.ndarray) -> np.ndarray:
    """Rises smoothly from 0 at an edge to 1, with the distance from it as a share of the length."""
    return np.sin(np.pi / 2 * np.clip(fraction / TAPER, 0, 1)) ** 2


class Axis(NamedTuple):
    """Rising `points`, in degrees or m, which stand at `order` among the file's `size` values.

    The ground is linear between them. An end is `closed` where nothing lies beyond it: at a pole,
    or where longitudes go all the way round. Then the points are extended to cover it.
    """

    points: np.ndarray
    order: np.ndarray
    size: int
    shares: np.ndarray  # of the area, for each of the file's values
    kind: str = "length"  # or "longitude", or "latitude"
    closed: tuple[bool, bool] = (False, False)

    @property
    def span(self) -> float:
        return float(self.points[-1] - self.points[0])

    def edges(self, cells: int) -> np.ndarray:
        """Of even cells from the first point to the last."""
        return np.linspace(self.points[0], self.points[-1], cells + 1)

    def place(self, index: int) -> float:
        return float(self.points[np.argmax(self.order == index)])

    def averages(self, edges: np.ndarray, *, on_globe: bool = False) -> sparse.csc_array:
        """The matrix from the file's values to the means between neighbouring `edges`.

        On the globe, means are by area, longitudes come round, and open ends fall to zero.
        """
        start, cuts = self.points[0], edges
        turns = on_globe and self.kind == "longitude"
        if turns:
            cuts = start + (edges - start) % 360
        # Short pieces, each within one target cell and between two points.
        fine = self.edges(200)  # for the taper
        breaks = np.unique(np.concatenate([self.points, fine, cuts.clip(start, self.points[-1])]))
        middle, weight, measure = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks), np.diff(edges)
        if on_globe and self.kind == "latitude":
            weight, measure = (np.diff(np.sin(np.radians(at))) for at in (breaks, edges))
        for end, is_closed in zip(self.points[[0, -1]], self.closed, strict=True):
            if on_globe and not is_closed:
                weight = weight * taper(abs(middle - end) / self.span)
        placed = edges[0] + (middle - edges[0]) % 360 if turns else middle
        cell = np.searchsorted(edges[1:-1], placed)
        left = np.searchsorted(self.points[1:-1], middle)
        along = (middle - self.points[left]) / np.diff(self.points)[left]
        values = np.tile(weight / measure[cell], 2) * np.concatenate([1 - along, along])
        where = np.tile(cell, 2), self.order[np.concatenate([left, left + 1])]
        return sparse.csc_array((values, where), shape=(len(edges) - 1, self.size))


def axis_of(name: str, values: np.ndarray, kind: str = "length", unit: float = 1.0) -> Axis:
    values = np.ma.filled(values.astype(float), np.nan) * unit
    if len(values) < 2:
        raise UsageError(f"a map needs two or more values of {name!r}. Give a profile as text.")
    points, order = np.unique(values, return_index=True)
    if not np.isfinite(values).all() or len(points) < len(values):
        raise UsageError(f"the axis {name!r} has missing or repeated values.")
    if kind == "length":
        return Axis(points, order, len(values), _shares(_cell_edges(points), order, len(values)))
    return longitude_axis(values) if kind == "longitude" else _latitude_axis(values)


def _latitude_axis(values: np.ndarray) -> Axis:
    if abs(values).max() > 90.01:
        raise UsageError(f"its latitudes reach {abs(values).max():g} degrees.")
    points, index = np.unique(values.clip(-90, 90), return_index=True)
    _check_for_holes(points, "latitudes")
    edges = _cell_edges(points).clip(-90, 90)
    shares = _shares(np.sin(np.radians(edges)), index, len(values))
    reach = 1.01 * np.diff(points).max()
    south, north = bool(points[0] - reach <= -90), bool(points[-1] + reach >= 90)
    if south and points[0] > -90:
        points, index = np.r_[-90, points], np.r_[index[0], index]
    if north and points[-1] < 90:
        points, index = np.r_[points, 90], np.r_[index, index[-1]]
    return Axis(points, index, len(values), shares, "latitude", (south, north))


def longitude_axis(values: np.ndarray) -> Axis:
    """Longitudes may start anywhere, cross any seam, and repeat their first."""
    if np.ptp(values) > 540:
        raise UsageError(f"its longitudes span {np.ptp(values):g} degrees.")
    index = np.argsort(values % 360, kind="stable")
    points = values[index] % 360
    distinct = np.diff(points, append=points[0] + 360) > 0.1 * abs(np.diff(values)).min()
    points, index = points[distinct], index[distinct]
    if len(points) < 2:
        raise UsageError("it has only one longitude.")
    gaps = np.diff(points, append=points[0] + 360)
    first = int(np.argmax(gaps)) + 1
    points, index = np.r_[points[first:], points[:first] + 360], np.roll(index, -first)
    _check_for_holes(points, "longitudes")
    shares = _shares(_cell_edges(points), index, len(values))
    goes_round = bool(gaps.max() < 1.6 * np.diff(points).max())
    if goes_round:
        points, index = np.r_[points, points[0] + 360], np.r_[index, index[0]]
    return Axis(points, index, len(values), shares, "longitude", (goes_round, goes_round))


def _cell_edges(points: np.ndarray) -> np.ndarray:
    padded = np.pad(points, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _shares(edges: np.ndarray, index: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(index, np.diff(edges) / np.ptp(edges), size)


def _check_for_holes(points: np.ndarray, name: str) -> None:
    gaps = np.diff(points)
    if gaps.max() > 10 * np.median(gaps):
        at = np.argmax(gaps)
        raise UsageError(f"its {name} jump from {points[at]:g} to {points[at + 1]:g}.")
