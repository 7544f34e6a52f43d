"""A map's means over the cells of a regular grid, gathered strip by strip."""

import numpy as np
import scipy
from scipy import sparse

from equipoise._errors import UsageError
from equipoise._inputs.heights import check_heights, metres
from equipoise._inputs.maps import Map, unit_of

# A map is one of land alone if it lacks more than this share of its area, and its lowest point is
# that of a shore, be it the Dead Sea's.
_LARGEST_GAPS = 0.1
_SHORES = (-500.0, 50.0)  # m


def average(
    source: Map, down: sparse.csc_array, across: sparse.csc_array
) -> tuple[np.ndarray, list[str]]:
    """`down` · heights · `across`ᵀ, with the sea at zero and gaps filled, and what was read."""
    means, lacking = np.zeros((2, down.shape[0], across.shape[0]))
    extremes, lowest_land, gaps, gap_area, mean = [], np.inf, 0, 0.0, 0.0
    for rows, columns, heights in source.strips():
        if not (missing := np.isnan(heights)).all():
            for at in (np.nanargmin(heights), np.nanargmax(heights)):
                row, column = np.unravel_index(at, heights.shape)
                extremes.append((heights[row, column], rows.start + row, columns.start + column))
        if missing.any():
            gaps += int(missing.sum())
            gap_area += source.y.shares[rows] @ missing @ source.x.shares[columns]
            _add(lacking, down[:, rows], missing, across[:, columns])
        lowest_land = heights.min(where=heights > 0, initial=lowest_land)
        np.fmax(heights, 0, out=heights)
        mean += source.y.shares[rows] @ heights @ source.x.shares[columns]
        _add(means, down[:, rows], heights, across[:, columns])
    if not extremes:
        raise UsageError(f"every value of {source.name!r} is missing.")
    (lowest, *low), (highest, *high) = (f(extremes, key=lambda e: e[0]) for f in (min, max))
    check_heights(lowest, highest, source.place(*high), unit_is_known=bool(source.to_metres))
    notes = list(source.notes)
    if not source.to_metres:
        doubt = "" if unit_of(source.projection) == 1 else "warning: x and y are not in m, and "
        notes.append(f"{doubt}{source.name!r} has no units: taken as metres")
    voids = f"missing values ({gaps}, {100 * gap_area:.2g} % of the area)"
    if gap_area > _LARGEST_GAPS and _SHORES[0] < lowest < _SHORES[1]:
        notes.append(f"{voids} are taken as sea")
    elif gaps:
        notes.append(f"{voids} are filled from the ground around them")
        means = _filled(means, lacking, np.outer(down.sum(axis=1), across.sum(axis=1)))
        mean /= 1 - gap_area
    if lowest <= 0 and 200 < lowest_land < highest:
        notes.append(
            f"warning: no land is lower than {metres(lowest_land)}, yet {metres(lowest)} is taken "
            "as sea. If that marks missing values, declare it in the file"
        )
    is_global = all(source.x.closed + source.y.closed)
    if lowest > 500 and (is_global or (source.is_geopotential and highest < 1.6 * lowest)):
        notes.append("warning: it is high everywhere, as a pressure level is. Is it the ground?")
    read = (
        f"read {source.x.size} x {source.y.size} points of {source.name!r}: lowest "
        f"{metres(lowest)} at {source.place(*low)}, highest {metres(highest)} at "
        f"{source.place(*high)}, area mean {metres(mean)} with the sea at zero"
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
    nearest = scipy.ndimage.distance_transform_edt(
        is_empty, return_distances=False, return_indices=True
    )
    return known[tuple(nearest)] * whole
