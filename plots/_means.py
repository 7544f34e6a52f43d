"""Zonal means of the last record, and the time means in `means.nc`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from equipoise._errors import UsageError
from equipoise._experiment.times import format_time
from equipoise._files.netcdf import open_dataset

from ._pictures import Picture, layout
from ._quantities import Quantity, quantity_of
from ._records import Records
from ._shading import (
    add_colour_bar,
    add_key,
    colour_levels,
    draw_labelled_lines,
    draw_lines,
    shade,
    value_range,
)
from ._style import saved_figure
from ._tables import drawable
from ._views import View, map_view, since_the_start, zonal_mean_view

ZONAL_MEANS = ("rho", "exner", "theta", "u")
TIME_MEANS = ("u", "temperature", "temperature_variance", "v")
_VARIANCE = Quantity("eddy temperature variance", "T′²", "K²")
CIRCULATION = {
    "streamfunction": Quantity("overturning streamfunction", "ψ", "Tg/s", 1e-9, True),
    "eddy_heat_flux": Quantity("eddy flux of heat", "v′T′", "K m/s", is_signed=True),
    "eddy_momentum_flux": Quantity("eddy flux of momentum", "u′v′", "m²/s²", is_signed=True),
    "eddy_vapour_flux": Quantity("eddy flux of vapour", "v′q′", "g/kg m/s", 1000, True),
}
_WAVE_HEIGHT = 10e3  # m


class Means:
    def __init__(self, records: Records) -> None:
        self._records, self._path = records, records.run.path / "means.nc"
        try:
            with open_dataset(self._path) as data:
                self.names = set(data.variables)
                self.start = float(data.first_time)
                self.span = f"{format_time(data.first_time)} to {format_time(data.last_time)}"
        except (OSError, ValueError, TypeError, AttributeError):
            raise self._damaged() from None

    def read(self, name: str, is_surface: bool = False) -> np.ndarray:
        """As (z, y), or as (y, x) if it is a map, or by y alone."""
        try:
            with open_dataset(self._path) as data:
                values = drawable(np.ma.filled(data[name][:].astype(float), np.nan))
        except (OSError, RuntimeError, IndexError, ValueError):
            raise self._damaged() from None
        shape = self._records.altitude.shape
        if values.shape != (shape[1:] if name == "v_aloft" else shape[is_surface:2]):
            raise self._damaged()
        return values

    def _damaged(self) -> UsageError:
        return UsageError(f"{self._path} is damaged. Move it away to draw the rest.")


def draw_zonal_means(records: Records, names: Sequence[str], path: Path) -> None:
    last = records.last
    title = records.run.heading(
        f"{_zonal_means(records)} at t = {format_time(records.times[last])} (lines), "
        f"and their change since t = {format_time(records.times[0])} (colours)"
    )
    with saved_figure(path, title, *_grid(len(names))) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            view = zonal_mean_view(records, name)
            change = since_the_start(view)
            draw_panel(figure, axes, change, change.read(last))
            draw_labelled_lines(axes, view, view.read(last))
            axes.set_title(f"{view.title} ({view.quantity.unit})")


def draw_time_means(records: Records, means: Means, names: Sequence[str], path: Path) -> None:
    title = records.run.heading(f"time and {_zonal_means(records)}, {means.span}")
    with saved_figure(path, title, *_grid(len(names))) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            is_variance = name == "temperature_variance"
            quantity = _VARIANCE if is_variance else quantity_of(name, records.run.tracers)
            if name in CIRCULATION and name not in records.run.tracers:
                quantity = CIRCULATION[name]
            view = replace(zonal_mean_view(records, "u"), quantity=quantity)
            plane = means.read(name) * quantity.factor
            draw_panel(figure, axes, view, plane)
            if name in ("u", "temperature"):
                draw_labelled_lines(axes, view, plane)
            axes.set_title(f"{quantity.title}: {value_range(view, plane, 3)}")


def stationary_waves(records: Records, means: Means) -> View:
    """The mean v aloft, less its zonal mean. It is the same for every record."""
    view, v = map_view(records, "v", _WAVE_HEIGHT), means.read("v_aloft")
    waves = v - v.mean(axis=1, keepdims=True)
    return replace(view, title=f"mean {view.title}, less its zonal mean", read=lambda _: waves)


def draw_stationary_waves(records: Records, means: Means, path: Path) -> None:
    view = stationary_waves(records, means)
    title, size = records.run.heading(view.title), layout(Picture(view, [0])).size
    with saved_figure(path, title, size) as (figure, (axes,)):
        draw_panel(figure, axes, view, view.read(0))
        draw_lines(axes, view, 0)
        add_key(figure, [view])
        axes.set_title(f"{means.span}:  {value_range(view, view.read(0))}")


def draw_panel(figure: Figure, axes: Axes, view: View, plane: np.ndarray) -> None:
    filled = shade(axes, view, plane, colour_levels([plane], view.quantity))
    add_colour_bar(figure, [axes], view, filled)


def _zonal_means(records: Records) -> str:
    return "zonal means on model levels" if records.has_terrain else "zonal means"


def _grid(count: int) -> tuple[tuple[float, float], int, int]:
    """A figure's size, and the counts of its panels and columns."""
    columns = min(count, 2)
    return (max(6 * columns, 7), 3.7 * -(-count // columns) + 0.8), count, columns
