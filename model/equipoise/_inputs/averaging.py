"""A map's means over the cells of a regular grid, gathered strip by strip."""

import numpy as np
from scipy import ndimage, sparse

from equipoise._errors import UsageError
from equipoise._inputs.heights import check_heights, metres
from equipoise._inputs.maps import Map

# A map is one of land alone if it lacks more than this share of its area, and its lowest point is
# that of a shore, be it the Dead Sea's.
_LARGEST_GAPS = 0.1
_SHORES = (-500.0, 50.0)  # m


class _Tally:
    """What the file holds, at its own resolution."""

    def __init__(self, source: Map) -> None:
        self._source = source
        self.lowest, self.highest = (np.inf, ""), (-np.inf, "")
        self.gaps, self.gap_area, self.volume = 0, 0.0, 0.0

    def take(self, rows: slice, columns: slice, heights: np.ndarray) -> np.ndarray:
        """Sets the strip's sea and gaps to zero, and returns where the gaps are."""
        across, down = self._source.x.shares[columns], self._source.y.shares[rows]
        missing = np.isnan(heights)
        if not missing.all():
            if (lowest := np.nanmin(heights)) < self.lowest[0]:
                self.lowest = lowest, self._place(rows, columns, heights == lowest)
            if (highest := np.nanmax(heights)) > self.highest[0]:
                self.highest = highest, self._place(rows, columns, heights == highest)
        if missing.any():
            self.gaps += int(missing.sum())
            self.gap_area += down @ missing @ across
        np.fmax(heights, 0, out=heights)
        self.volume += down @ heights @ across
        return missing

    def _place(self, rows: slice, columns: slice, found: np.ndarray) -> str:
        row, column = np.unravel_index(np.argmax(found), found.shape)
        return self._source.place(rows.start + row, columns.start + column)


def average(
    source: Map, down: sparse.csc_array, across: sparse.csc_array
) -> tuple[np.ndarray, list[str]]:
    """`down` · heights · `across`ᵀ, with the sea at zero and gaps filled, and what was read."""
    means, lacking = np.zeros((2, down.shape[0], across.shape[0]))
    tally = _Tally(source)
    for rows, columns, heights in source.strips():
        missing = tally.take(rows, columns, heights)
        _add(means, down[:, rows], heights, across[:, columns])
        if missing.any():
            _add(lacking, down[:, rows], missing, across[:, columns])
    name, count = source.variable.name, source.x.size * source.y.size
    if tally.gaps == count:
        raise UsageError(f"every value of {name!r} is missing.")
    (lowest, low), (highest, high) = tally.lowest, tally.highest
    check_heights(lowest, highest, high, unit_is_known=source.to_metres is not None)
    notes, mean = list(source.notes), tally.volume
    gaps = f"missing values ({tally.gaps}, {100 * tally.gap_area:.2g} % of the area)"
    if tally.gap_area > _LARGEST_GAPS and _SHORES[0] < lowest < _SHORES[1]:
        notes.append(f"{gaps} are taken as sea")
    elif tally.gaps:
        notes.append(f"{gaps} are filled from the ground around them")
        means = _filled(means, lacking, np.outer(down.sum(axis=1), across.sum(axis=1)))
        mean /= 1 - tally.gap_area
    read = (
        f"read {source.x.size} x {source.y.size} points of {name!r}: lowest {metres(lowest)} at "
        f"{low}, highest {metres(highest)} at {high}, area mean {metres(mean)} with the sea at zero"
    )
    return means, [read, *notes]


def _add(
    total: np.ndarray, down: sparse.csc_array, strip: np.ndarray, across: sparse.csc_array
) -> None:
    rows, columns = np.unique(down.indices), np.unique(across.indices)
    total[np.ix_(rows, columns)] += (across.tocsr()[columns] @ (down.tocsr()[rows] @ strip).T).T


def _filled(means: np.ndarray, lacking: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A cell takes the mean of what it has or, if it has nothing, of the nearest that has some."""
    present = whole - lacking
    is_empty = present <= 1e-6 * whole
    known = means / np.where(is_empty, 1, present)
    nearest = ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True)
    return known[tuple(nearest)] * whole
