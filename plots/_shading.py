"""Draw a view in a panel, as filled contours."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, MultipleLocator

from equipoise._experiment.times import format_time

from ._framing import filling, mesh, visible
from ._quantities import Quantity
from ._scales import extremes, is_constant, line_levels, multiples, round_up
from ._style import ORDERED_COLOURS, SIGNED_COLOURS, add_legend
from ._views import View

WIDE = 1.8  # width over height, from which panels are stacked
_BANDS = 20  # at most, and about twice as many for a signed quantity
_DEGREES = (60, 30, 15, 10, 5, 2)  # between ticks
_GROUND = "#6b5b4a"


def colour_levels(planes: Sequence[np.ndarray], quantity: Quantity) -> np.ndarray:
    """Round levels that span the values, and little more."""
    low, high = extremes(np.array(planes))
    if quantity.is_signed:
        return _signed_levels(low, high, quantity.centre)
    if quantity.tint:
        high = high if high > 1e-30 else 1
        step = round_up(high / _BANDS)
        # The thin first band is the white one, so that a little still shows.
        return step * np.r_[0, 0.1, np.arange(1, np.ceil(high / step - 1e-6) + 1)]
    if is_constant(low, high):
        low, high = low - 1e-3 * abs(low) - 1e-3, high + 1e-3 * abs(high) + 1e-3
    # A round value such as 1000 hPa lies in the middle of a band, or its edge would trace noise.
    step = round_up((high - low) / _BANDS)
    return step * (np.arange(np.floor(low / step + 0.5), np.ceil(high / step + 0.5) + 1) - 0.5)


def shade(axes: Axes, view: View, plane: np.ndarray, levels: np.ndarray) -> ContourSet:
    """Values beyond the levels take the last colour, and missing ones are grey."""
    x, y, values = mesh(view, plane)
    inset = 1e-3 * (levels[1] - levels[0])
    within = np.ma.masked_invalid(np.clip(values, levels[0] + inset, levels[-1] - inset))
    filled = axes.contourf(x, y, within, levels, colors=_colours(levels, view.quantity))
    if view.contour_interval:
        _draw_contours(axes, view, plane, multiples(view.contour_interval, visible(view, plane)))
    if view.terrain:
        x, columns = filling(view.across)
        ground = view.terrain.ground[columns]
        axes.fill_between(x, view.up.limits[0], ground, color=_GROUND, linewidth=0, zorder=2.2)
    axes.set(xlabel=view.across.label, xlim=view.across.limits, facecolor="0.6")
    axes.set(ylabel=view.up.label, ylim=view.up.limits, box_aspect=1 / view.shape)
    for ticks, axis in ((axes.xaxis, view.across), (axes.yaxis, view.up)):
        if not axis.metres:
            fitting = (step for step in _DEGREES if 3 * step <= np.ptp(axis.limits))
            spacing = min(next(fitting, 1), 60 if axis.period else 30)
            ticks.set_major_locator(MultipleLocator(spacing))
    return filled


def draw_lines(axes: Axes, view: View, record: int) -> None:
    for lines in view.lines:
        _draw_contours(axes, view, lines.read(record), lines.levels, lines.colour, lines.width)


def draw_labelled_lines(axes: Axes, view: View, plane: np.ndarray) -> None:
    if contours := _draw_contours(axes, view, plane, line_levels(plane)):
        axes.clabel(contours, fontsize=8, fmt="%g")


def add_key(figure: Figure, views: Sequence[View]) -> None:
    """Say what the lines are."""
    key = {
        lines.label: Line2D(
            [],
            [],
            label=lines.label,
            color=lines.colour,
            linewidth=lines.width,
            linestyle="dashed" if lines.levels[-1] < 0 else "solid",
        )
        for view in views
        for lines in view.lines
        if lines.levels.size
    }
    if key:
        add_legend(figure, list(key.values()), loc="outside lower center", ncols=2, fontsize=9)


def add_colour_bar(figure: Figure, panels: Sequence[Axes], view: View, filled: ContourSet) -> None:
    bar = figure.colorbar(
        filled,
        ax=list(panels),
        label=view.quantity.label,
        ticks=MaxNLocator(8, steps=[1, 2, 5, 10]),
        spacing="proportional",
        aspect=14 * len(panels) if view.shape >= WIDE else 20,
        pad=0.02,
    )
    bar.ax.yaxis.set_offset_position("left")


def caption(view: View, time: float, plane: np.ndarray) -> str:
    return f"t = {format_time(time)}:  {value_range(view, plane)}"


def value_range(view: View, plane: np.ndarray, most_digits: int = 5) -> str:
    values, quantity = visible(view, plane), view.quantity
    if not np.isfinite(values).any():
        return "no finite values"
    low, high = extremes(values)
    digits = 3 if quantity.tint or (quantity.is_signed and not quantity.centre) else most_digits
    start = "up" if quantity.tint and 0 <= low <= 1e-3 * high else f"{low + 0:.{digits}g}"
    return f"{start} to {high + 0:.{digits}g}".replace("-", "−") + f" {quantity.unit}".rstrip()


def _signed_levels(low: float, high: float, centre: float) -> np.ndarray:
    below, above = max(centre - low, 0), max(high - centre, 0)
    if max(below, above) <= max(1e-30, 1e-9 * abs(centre)):
        below = above = 1
    step = round_up(max((below + above) / 2, max(below, above) / 1.5) / _BANDS)
    down, up = (max(np.ceil(reach / step - 1e-6), 1) for reach in (below, above))
    # No level lies at the centre, where it would trace the noise of calm air.
    return centre + step * np.r_[np.arange(-down, 0), np.arange(1, up + 1)]


def _colours(levels: np.ndarray, quantity: Quantity) -> np.ndarray:
    """One for each band. Departures of one size are equally dark on both sides of a centre."""
    middles = (levels[:-1] + levels[1:]) / 2
    if quantity.is_signed:
        reach = np.abs(levels - quantity.centre).max()
        return colormaps[SIGNED_COLOURS](0.5 + (middles - quantity.centre) / (2 * reach))
    shares = (middles - levels[0]) / (levels[-1] - levels[0])
    if quantity.tint:
        return np.vstack([np.ones(4), colormaps[quantity.tint](0.12 + 0.8 * shares[1:])])
    return colormaps[ORDERED_COLOURS](shares)


def _draw_contours(
    axes: Axes,
    view: View,
    plane: np.ndarray,
    levels: np.ndarray,
    colour: str = "0.1",
    width: float = 0.6,
) -> ContourSet | None:
    x, y, values = mesh(view, plane)
    low, high = extremes(values)
    if not (crossed := levels[(low < levels) & (levels < high)]).size:
        return None
    styles = ["dashed" if level < 0 else "solid" for level in crossed]
    return axes.contour(x, y, values, crossed, colors=colour, linewidths=width, linestyles=styles)
