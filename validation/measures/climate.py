"""The figures of docs/validation-climate.md."""

from pathlib import Path

import numpy as np

from equipoise.constants import DAY, EARTH_RADIUS
from equipoise.plots._climate import mean_rain
from equipoise.plots._means import Means
from equipoise.plots._records import Records
from equipoise.plots._runs import Run
from validation.measures.readings import Figures, diagnostics, finite, parts


def _water(folder: Path) -> tuple[float, ...]:
    table = diagnostics(folder)
    water = table["water"] + table["precipitation"] - table["evaporation"]
    dry = table["mass"] - table["water"]
    return abs(water - water[0]).max() / table["water"].max(), abs(dry / dry[0] - 1).max()


def _climate(folder: Path) -> tuple[float, ...]:
    with Records(Run(folder)) as records:
        means, lat = Means(records), records.y
        rain, wind = finite(mean_rain(records, means.start)).mean(axis=1), finite(means.read("u"))
    both, north = (rain + rain[::-1]) / 2, lat > 0
    dry, wet = both[(lat > 10) & (lat < 35)].min(), both[lat > 33].max()
    return (
        np.average(rain, weights=np.cos(np.radians(lat))),
        *(rain.max(), abs(lat[rain.argmax()]), dry, wet - dry),
        *(wind[:, north].max(), wind[:, ~north].max()),
    )


def _sea(folder: Path) -> float:
    with Records(Run(folder)) as records:
        sea = finite(Means(records).read("sea_temperature", True))
        return float(np.average(sea, weights=np.cos(np.radians(records.y))))


def _remainder(folder: Path) -> float:
    """In W/m², over the last third of the run."""
    table = diagnostics(folder)
    start = int(np.searchsorted(table["time"], table["time"][-1] * 2 / 3))
    span, area = table["time"][-1] - table["time"][start], 4 * np.pi * EARTH_RADIUS**2
    return float(table["moist_energy_remainder"][start + 1 :].sum() / (area * span))


def _cyclone(folder: Path) -> tuple[float, ...]:
    """At its deepest, after the first day. The core is against the mean of its level."""
    with Records(Run(folder)) as records:
        later = np.flatnonzero(records.times >= DAY)
        pressures = finite(np.array([records.level("surface_pressure", n, None) for n in later]))
        n, j, i = np.unravel_index(pressures.argmin(), pressures.shape)
        wind = np.hypot(*(records.level(name, later[n], 500.0) for name in "uv"))
        aloft = finite(records.level("temperature", later[n], 8000.0))
        mean = np.average(aloft.mean(axis=1), weights=np.cos(np.radians(records.y)))
    return pressures.min() / 100, finite(wind).max(), aloft[j, i] - mean


def _column(folder: Path) -> tuple[float, ...]:
    """Over the last fifth of the run."""
    table = diagnostics(folder)
    start = len(table["time"]) * 4 // 5
    rain, evaporation = (table[n][-1] - table[n][start] for n in ("precipitation", "evaporation"))
    return table["outgoing_longwave"][start:].mean(), rain / evaporation


WATER = parts(["error of the water's budget", "change of dry air"], _water)
CLIMATE = WATER | parts(
    [
        *("global rain (mm/day)", "heaviest zonal rain (mm/day)", "its latitude (°)"),
        *("least subtropical rain (mm/day)", "storm tracks' rain above that (mm/day)"),
        *("northern jet (m/s)", "southern jet (m/s)"),
    ],
    _climate,
)
CASES: dict[str, Figures] = {
    "aquaplanet": CLIMATE
    | {"global sea temperature (K)": _sea, "energy remainder (W/m²)": _remainder},
    "tropical_cyclone": WATER
    | parts(["least pressure (hPa)", "wind at 500 m (m/s)", "warm core at 8 km (K)"], _cyclone),
    "single_column": WATER
    | parts(["outgoing long waves (W/m²)", "rain over evaporation"], _column),
}
