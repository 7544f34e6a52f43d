"""The climate of a run with a sea of its own: its jets, its sea and its rain."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from equipoise.constants import DAY

from ._means import Means, draw_panel
from ._records import Records
from ._shading import draw_labelled_lines, value_range
from ._style import add_legend, line_style, saved_figure
from ._views import map_view, zonal_mean_view

# Days 100 to 200 of Isca's run at T42, from the reference data of AndrewILWilliams/jsca.
ISCA_LATITUDES = (0, 24, 40, 88)
ISCA_SEA, ISCA_RAIN = (304.2, 296.1, 285.2, 247), (17.5, 3.6, 5.5, 0.3)
_AS_ISCA = {"depth": 2.5, "albedo": 0.31, "opacity": 1.0, "convection": True}


def mean_rain(records: Records, start: float) -> np.ndarray:
    """In mm/day as (y, x), from the record nearest to the start until the last."""
    first = int(abs(records.times[:-1] - start).argmin())
    before, after = (records.level("precipitation", n, None) for n in (first, records.last))
    return (after - before) * DAY / (records.times[-1] - records.times[first])


def has_climate(records: Records, means: Means) -> bool:
    has_rain = records.has("precipitation") and len(records.times) > 1
    return records.run.is_sphere and has_rain and "sea_temperature" in means.names


def draw_climate(records: Records, means: Means, path: Path) -> None:
    description, rain = records.run.description, mean_rain(records, means.start)
    is_isca = description["case"] == "aquaplanet" and description["parameters"] == _AS_ISCA
    title = records.run.heading(f"the climate of {means.span}")
    with saved_figure(path, title, (12, 8), count=4, columns=2) as (figure, panels):
        view, wind = zonal_mean_view(records, "u"), means.read("u")
        draw_panel(figure, panels[0], view, wind)
        draw_labelled_lines(panels[0], view, wind)
        panels[0].set_title(f"mean zonal wind: {value_range(view, wind, 3)}")
        view = map_view(records, "precipitation")
        view = replace(view, quantity=view.quantity._replace(symbol="rain", unit="mm/day"))
        draw_panel(figure, panels[1], view, rain)
        panels[1].set_title("mean rain")
        for axes, label, values, isca in (
            (panels[2], "the sea's temperature (K)", means.read("sea_temperature", True), ISCA_SEA),
            (panels[3], "rain (mm/day)", rain.mean(axis=1), ISCA_RAIN),
        ):
            lines = axes.plot(records.y, values, label="this run", **line_style(0))
            if is_isca:
                latitudes = [*ISCA_LATITUDES, *np.negative(ISCA_LATITUDES)]
                lines += axes.plot(latitudes, 2 * isca, "ko", label="Isca's north, mirrored")
                add_legend(axes, lines)
            mean = np.average(values, weights=np.cos(np.radians(records.y)))
            axes.set(
                title=f"{label}, global mean {mean:.4g}", xlabel="latitude (°)", xlim=(-90, 90)
            )
            axes.grid(True)
