"""Draw views as filled contours."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from equipoise._experiment.times import format_time

from ._records import Records
from ._style import ORDERED_COLOURS, SIGNED_COLOURS, saved_figure
from ._views import Axis, Quantity, View, zonal_mean_view

_BANDS = 20  # at most, or that many to each side of a centre
_MOST_CONTOURS = 20
_WIDE = 1.8  # width over height, from which panels are stacked
_ROUND_STEPS = [1, 2, 2.5, 5, 10]


class Picture(NamedTuple):
    """One figure: a view, with a panel for each of these records."""

    view: View
    records: list[int]


def colour_levels(planes: Sequence[np.ndarray], quantity: Quantity) -> np.ndarray:
    """Round levels that span the values."""
    low, high = _extremes(np.array(planes))
    if quantity.is_signed:
        reach = max(quantity.centre - low, high - quantity.centre)
        reach = reach if reach > max(1e-30, 1e-9 * quantity.centre) else 1
        step = _round_up(reach / _BANDS)
        # No level lies at the centre, where it would trace the noise of calm air.
        upper = step * np.arange(1, np.ceil(reach / step - 1e-6) + 1)
        return quantity.centre + np.concatenate([-upper[::-1], upper])
    if high - low <= max(1e-30, 1e-9 * abs(high)):  # constant, but for round-off
        low, high = low - 1e-3 * abs(low) - 1e-3, high + 1e-3 * abs(high) + 1e-3
    # Likewise, a round value such as 1000 hPa lies in the middle of a band.
    step = _round_up((high - low) / _BANDS)
    return step * (np.arange(np.floor(low / step + 0.5), np.ceil(high / step + 0.5) + 1) - 0.5)


def layout(view: View, count: int) -> tuple[tuple[float, float], int]:
    """The size in inches and the columns of a figure."""
    if view.shape >= _WIDE:
        width = 7.0 if view.shape < 3 else 9.0
        return (width + 1.8, max(count * (width / view.shape + 0.85) + 0.4, 2.8)), 1
    height = 4.8 if view.shape < 1 else 4.2 / view.shape**0.5
    return (max(count * (height * view.shape + 0.85) + 1.1, 6.5), height + 1.3), count


def shade(axes: Axes, view: View, plane: np.ndarray, levels: np.ndarray) -> ContourSet:
    """Values beyond the levels take the last colour, and missing ones are grey."""
    x, y, values = _to_the_edges(view, plane)
    inset = 1e-3 * (levels[1] - levels[0])
    within = np.ma.masked_invalid(np.clip(values, levels[0] + inset, levels[-1] - inset))
    colours = SIGNED_COLOURS if view.quantity.is_signed else ORDERED_COLOURS
    filled = axes.contourf(x, y, within, levels, cmap=colours, norm=Normalize(*levels[[0, -1]]))
    if view.contour_interval:
        _draw_contours(axes, x, y, values, _every(view.contour_interval, values))
    axes.set(xlabel=view.across.label, xlim=view.across.limits, facecolor="0.6")
    axes.set(ylabel=view.up.label, ylim=view.up.limits, box_aspect=1 / view.shape)
    for ticks, axis in ((axes.xaxis, view.across), (axes.yaxis, view.up)):
        if axis.tick_spacing:
            ticks.set_major_locator(MultipleLocator(axis.tick_spacing))
    return filled


def add_colour_bar(figure: Figure, panels: Sequence[Axes], view: View, filled: ContourSet) -> None:
    bar = figure.colorbar(
        filled,
        ax=list(panels),
        label=f"{view.quantity.symbol} ({view.quantity.unit})",
        ticks=MaxNLocator(8, steps=[1, 2, 5, 10]),
        spacing="proportional",
        aspect=14 * len(panels) if view.shape >= _WIDE else 24,
        pad=0.02,
    )
    bar.ax.yaxis.set_offset_position("left")


def caption(view: View, time: float, plane: np.ndarray) -> str:
    if not np.isfinite(plane).any():
        return f"t = {format_time(time)}: no finite values"
    low, high = _extremes(plane)
    digits = 3 if view.quantity.is_signed and not view.quantity.centre else 5
    span = f"{low:.{digits}g} to {high:.{digits}g} {view.quantity.unit}"
    return f"t = {format_time(time)}:  {span}".replace("-", "−")


def heading(records: Records, view: View) -> str:
    return f"{records.run.title}: {view.title}"


def draw_picture(records: Records, picture: Picture, path: Path) -> None:
    view, count = picture.view, len(picture.records)
    planes = [view.read(record) for record in picture.records]
    size, columns = layout(view, count)
    with saved_figure(path, heading(records, view), size, count, columns) as (figure, panels):
        # The last state of a failed run would wash out the others, so it gets its own scale.
        split = count - 1 if records.run.status == "failed" else count
        for group in (slice(split), slice(split, None)):
            if planes[group]:
                levels = colour_levels(planes[group], view.quantity)
                for axes, plane in zip(panels[group], planes[group], strict=True):
                    filled = shade(axes, view, plane, levels)
                add_colour_bar(figure, panels[group], view, filled)
        for axes, record, plane in zip(panels, picture.records, planes, strict=True):
            axes.set_title(caption(view, records.times[record], plane))


def draw_zonal_means(records: Records, path: Path) -> None:
    last = len(records.times) - 1
    title = (
        f"{records.run.title}: zonal means at t = {format_time(records.times[last])} (lines), "
        f"and their change since t = {format_time(records.times[0])} (colours)"
    )
    with saved_figure(path, title, (12, 8), count=4, columns=2) as (figure, panels):
        for axes, name in zip(panels, ("rho", "exner", "theta", "u"), strict=True):
            view = zonal_mean_view(records, name)
            mean, quantity = view.read(last), view.quantity
            change = mean - view.read(0)
            shown = quantity._replace(symbol=f"change of {quantity.symbol}", is_signed=True)
            changes = replace(view, quantity=shown)
            filled = shade(axes, changes, change, colour_levels([change], shown))
            add_colour_bar(figure, [axes], changes, filled)
            draw_labelled_lines(axes, view, mean)
            axes.set_title(f"{quantity.title} ({quantity.unit})")


def draw_labelled_lines(axes: Axes, view: View, plane: np.ndarray) -> None:
    levels = _line_levels(plane)
    _draw_contours(axes, view.across.points, view.up.points, plane, levels, is_labelled=True)


def _draw_contours(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    levels: np.ndarray,
    is_labelled: bool = False,
) -> None:
    low, high = _extremes(values)
    if (crossed := levels[(low < levels) & (levels < high)]).size:
        styles = ["dashed" if level < 0 else "solid" for level in crossed]
        lines = axes.contour(x, y, values, crossed, colors="0.1", linewidths=0.6, linestyles=styles)
        if is_labelled:
            axes.clabel(lines, fontsize=8, fmt="%g")


def _line_levels(values: np.ndarray) -> np.ndarray:
    low, high = _extremes(values)
    is_constant = high - low <= max(1e-30, 1e-9 * abs(high))
    return np.empty(0) if is_constant else _every(_round_up((high - low) / 10), values)


def _every(interval: float, values: np.ndarray) -> np.ndarray:
    """The multiples of `interval` but zero, or none if they would crowd the panel."""
    low, high = np.array(_extremes(values)) / interval
    if high - low > _MOST_CONTOURS:
        return np.empty(0)
    multiples = np.arange(np.ceil(low), np.floor(high) + 1)
    return interval * multiples[multiples != 0]


def _round_up(value: float) -> float:
    decade = 10 ** np.floor(np.log10(value))
    return next(step * decade for step in _ROUND_STEPS if step * decade >= value * (1 - 1e-9))


def _extremes(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def _to_the_edges(view: View, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Close a periodic axis, and carry the outer layers on to the ground and the lid."""

    def extended(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
        points, (start, end) = axis.points, axis.limits
        index = np.arange(len(points))
        if points[0] > start:
            points, index = np.r_[start, points], np.r_[0, index]
        if points[-1] < end:
            points, index = np.r_[points, end], np.r_[index, 0 if axis.is_periodic else -1]
        return points, index

    (x, columns), (y, rows) = extended(view.across), extended(view.up)
    return x, y, plane[np.ix_(rows, columns)]
