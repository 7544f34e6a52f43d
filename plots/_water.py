"""The pictures of any moist run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from equipoise._experiment.times import format_time

from ._framing import strongest_y
from ._pictures import Picture
from ._quantities import QUANTITIES
from ._records import Records
from ._style import add_legend, line_style, saved_figure
from ._views import Lines, View, map_view, section_view, x_axis

_RAIN_LINES = np.array([0.01, 0.1, 1, 4, 8])  # g/kg


def pictures(records: Records) -> dict[str, Picture]:
    shown, condensate = records.choose(), np.zeros(records.altitude.shape)
    for name in filter(records.has, ("cloud", "rain")):
        condensate += records.volume(name, records.last)
    section = cloud_and_rain(records, strongest_y(records, condensate))
    chosen = {"cloud_section": Picture(section, shown)}
    if not records.is_slice:
        chosen["precipitation_map"] = Picture(map_view(records, "precipitation"), shown)
    return chosen


def cloud_and_rain(records: Records, y: float) -> View:
    cloud, rain = (section_view(records, name, y) for name in ("cloud", "rain"))
    if not records.has("cloud") and records.has("rain"):
        return rain
    label = f"rain at {', '.join(f'{level:g}' for level in _RAIN_LINES)} g/kg"
    return replace(cloud, lines=(Lines(label, rain.read, _RAIN_LINES, "#009e73", 1.0),))


def draw_precipitation(records: Records, path: Path) -> None:
    """Along a slice."""
    quantity, across = QUANTITIES["precipitation"], x_axis(records)
    with saved_figure(path, records.run.heading(quantity.title), (9, 4)) as (_, (axes,)):
        for number, record in enumerate(records.choose()):
            depth = records.level("precipitation", record, None)[0]
            label = f"t = {format_time(records.times[record])}"
            axes.plot(across.points, depth, label=label, **line_style(number))
        axes.set(xlabel=across.label, xlim=across.limits, ylabel=quantity.label)
        axes.grid(True)
        add_legend(axes, list(axes.lines), loc="best")
