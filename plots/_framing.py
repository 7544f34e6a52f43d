"""Which part of a plane is shown, and where a plane is cut."""

from dataclasses import replace

import numpy as np

from ._records import Records
from ._views import Axis, View, middle_y, true_shape

Limits = tuple[float, float]

_MARGIN = 0.08  # of a frame's length, on either side


def cropped(view: View, across: Limits | None = None, up: Limits | None = None) -> View:
    """Limits are in m or degrees. They shrink to the domain, but may cross a periodic edge."""
    x, y = _limited(view.across, across), _limited(view.up, up)
    return replace(view, across=x, up=y, shape=true_shape(x, y))


def northern(view: View) -> View:
    return cropped(view, up=(0, 90))


def from_the_middle(view: View) -> View:
    """Periodic lengths count from the middle of the domain."""

    def shifted(axis: Axis) -> Axis:
        if not (axis.period and axis.metres):
            return axis
        half, label = axis.period / 2, axis.label.replace(" (", " from the middle (")
        return axis._replace(label=label, points=axis.points - half, limits=(-half, half))

    return replace(view, across=shifted(view.across), up=shifted(view.up))


def around(view: View, marked: np.ndarray, shapes: Limits) -> View:
    """A map cropped to the marked points, and widened to a shape between these two."""
    if not marked.any():
        return view
    rows, columns = np.nonzero(marked)
    x, y = _covering(view.across, columns), _covering(view.up, rows)
    width, height = x[1] - x[0], y[1] - y[0]
    x, y = _at_least(x, shapes[0] * height), _at_least(y, width / shapes[1])
    return cropped(view, x, y)


def visible(view: View, plane: np.ndarray) -> np.ndarray:
    """The values within the frame, or all if the frame falls between the points."""
    heights = view.terrain.altitude if view.terrain else view.up.points[:, None]
    inside = _is_within(view.across, view.across.points) & _is_within(view.up, heights)
    return plane[inside] if inside.any() else plane.ravel()


def mesh(view: View, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two coordinates and the values of enough points to fill the frame."""
    x, columns = filling(view.across)
    if view.terrain:
        altitude, ground = view.terrain
        lid = np.full_like(ground, max(view.up.limits[1], altitude.max()))
        heights, values = np.vstack([ground, altitude, lid]), plane[np.r_[0, : len(plane), -1]]
        return np.tile(x, (len(heights), 1)), heights[:, columns], values[:, columns]
    y, rows = filling(view.up)
    return x, y, plane[np.ix_(rows, columns)]


def filling(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Places that span the limits, and the index of the value at each.

    A periodic axis repeats. Another carries its outer values on, to the ground and the lid.
    """
    points, index, (start, end) = axis.points, np.arange(len(axis.points)), axis.limits
    if axis.period:
        points, index = (
            (points + axis.period * np.arange(-2, 3)[:, None]).ravel(),
            np.tile(index, 5),
        )
    if points[0] > start:
        points, index = np.r_[start, points], np.r_[0, index]
    if points[-1] < end:
        points, index = np.r_[points, end], np.r_[index, -1]
    needed = slice(np.searchsorted(points, start, "right") - 1, np.searchsorted(points, end) + 1)
    return points[needed], index[needed]


def strongest_y(records: Records, strength: np.ndarray) -> float:
    """Where a field of (z, y, x) or (y, x) is largest, or the middle if it is about as large."""
    along_y = np.nan_to_num(strength).max(axis=-1).reshape(-1, len(records.y)).max(axis=0)
    return _peak(records.y, along_y, middle_y(records))


def strongest_z(records: Records, strength: np.ndarray) -> float:
    """Likewise, the true height."""
    strength = np.nan_to_num(strength)
    _, j, i = np.unravel_index(strength.argmax(), strength.shape)
    heights = records.altitude[:, j, i]
    return _peak(heights, strength.max(axis=(1, 2)), float(heights.mean()))


def _peak(points: np.ndarray, strength: np.ndarray, middle: float) -> float:
    is_as_strong = np.interp(middle, points, strength) >= 0.95 * strength.max()
    return middle if is_as_strong else float(points[strength.argmax()])


def _limited(axis: Axis, limits: Limits | None) -> Axis:
    if limits is None:
        return axis
    start, end = (limit / (axis.metres or 1) for limit in limits)
    if not axis.period:
        start, end = max(start, axis.limits[0]), min(end, axis.limits[1])
    elif end - start >= axis.period:
        return axis
    return axis._replace(limits=(start, end))


def _covering(axis: Axis, indices: np.ndarray) -> Limits:
    """In m or degrees. On a periodic axis it is all but the widest gap."""
    points = axis.points[np.unique(indices)]
    start, end = points[0], points[-1]
    gaps = np.diff(points)
    if axis.period and gaps.max(initial=0) > start + axis.period - end + 1e-6 * axis.period:
        start, end = points[gaps.argmax() + 1] - axis.period, points[gaps.argmax()]
    margin = _MARGIN * (end - start) + axis.points[1] - axis.points[0]
    return (start - margin) * (axis.metres or 1), (end + margin) * (axis.metres or 1)


def _at_least(limits: Limits, length: float) -> Limits:
    more = max(length - (limits[1] - limits[0]), 0) / 2
    return limits[0] - more, limits[1] + more


def _is_within(axis: Axis, points: np.ndarray) -> np.ndarray:
    start, end = axis.limits
    slack = 1e-9 * (end - start)
    beyond = points - start + slack
    beyond = beyond % axis.period if axis.period else beyond
    return (beyond >= 0) & (beyond <= end - start + 2 * slack)
