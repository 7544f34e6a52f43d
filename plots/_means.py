"""The time and zonal means in `means.nc`."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.times import format_time

from ._records import Records
from ._shading import add_colour_bar, colour_levels, draw_labelled_lines, shade
from ._style import saved_figure
from ._views import QUANTITIES, Quantity, zonal_mean_view

_SHOWN = {
    "u": QUANTITIES["u"],
    "temperature": Quantity("temperature", "T", "K"),
    "temperature_variance": Quantity("eddy temperature variance", "T′²", "K²"),
    "v": Quantity("wind v", "v", "m/s", is_signed=True),
}


def draw_time_means(records: Records, path: Path) -> None:
    source = records.run.path / "means.nc"
    try:
        with netCDF4.Dataset(source.absolute()) as data:
            planes = {name: np.ma.filled(data[name][:], np.nan) for name in _SHOWN}
            span = f"{format_time(data.first_time)} to {format_time(data.last_time)}"
    except (OSError, IndexError, AttributeError):
        raise UsageError(f"{source} is damaged. Move it away to draw the rest.") from None
    title = f"{records.run.title}: time and zonal means, {span}"
    with saved_figure(path, title, (12, 8), count=4, columns=2) as (figure, panels):
        for axes, (name, quantity) in zip(panels, _SHOWN.items(), strict=True):
            view, plane = replace(zonal_mean_view(records, "u"), quantity=quantity), planes[name]
            filled = shade(axes, view, plane, colour_levels([plane], quantity))
            add_colour_bar(figure, [axes], view, filled)
            if name in ("u", "temperature"):
                draw_labelled_lines(axes, view, plane)
            axes.set_title(
                f"{quantity.title}: {plane.min():.3g} to {plane.max():.3g} {quantity.unit}"
            )
