"""The figures of docs/validation-terrain.md."""

from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

from equipoise.constants import DAY
from equipoise.plots._records import Records
from equipoise.plots._runs import Run
from equipoise.testcases.mountain_waves import MountainWaves
from validation.linear_theory import LinearWaves, unsteady_flux
from validation.measures.readings import Figures, diagnostics, finite, parts, record_at

_HEIGHTS = np.arange(250.0, 8001, 250)


def _against_theory(folder: Path) -> tuple[float, ...]:
    """At the end and below 8 km: the largest error of w, and the flux beside both theories."""
    case = MountainWaves(**Run(folder).description["parameters"])
    theory, length = LinearWaves(case), case.domain().length
    with Records(Run(folder)) as records:
        x, z = records.x, _HEIGHTS[records.altitude[0].max() < _HEIGHTS]
        u, w = (finite(np.array([records.level(n, records.last, h)[0] for h in z])) for n in "uw")
        unsteady = unsteady_flux(case, z, records.times[-1])
    exact = theory.w(x - length / 2, z)
    flux = theory.density(z) * ((u - case.ridge.wind) * w).mean(axis=1) * length
    share, errors = flux / theory.momentum_flux, (abs(w - exact).max(), abs(flux - unsteady).max())
    sizes = abs(exact).max(), abs(theory.momentum_flux)
    return tuple(
        100 * np.array([*np.divide(errors, sizes), share.mean(), share.min(), share.max()])
    )


def _ripples_aloft(folder: Path) -> float:
    """The part of w from 3 to 10 km that is in waves under 4.5 km long, which cannot rise."""
    with Records(Run(folder)) as records:
        w = finite(
            np.array([records.level("w", records.last, z)[0] for z in range(3000, 10001, 500)])
        )
        is_short = np.fft.rfftfreq(len(records.x), records.x[1]) > 1 / 4500
    return 100 * abs(np.fft.irfft(np.fft.rfft(w) * is_short)).max() / abs(w).max()


def _breaking(folder: Path) -> tuple[float, ...]:
    with Records(Run(folder)) as records:
        u = finite(np.array([records.volume("u", n) for n in range(len(records.times))]))
        below = records.z < 20e3
    return u[:, below].min(), u[:, 0].max()


def _strongest_wind(folder: Path, day: int) -> float:
    with Records(Run(folder)) as records:
        u, v = (records.volume(name, record_at(records, day * DAY)) for name in "uv")
    return float(finite(np.hypot(u, v)).max())


def _pressure_change(folder: Path, day: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In hPa, with the longitudes and latitudes."""
    with Records(Run(folder)) as records:
        start, end = (
            records.level("surface_pressure", record_at(records, t), None) for t in (0, day * DAY)
        )
        return finite(end - start) / 100, records.x, records.y


def _extreme(
    folder: Path, day: int, sign: int, within: tuple[float, float] = (0, 360)
) -> tuple[float, ...]:
    change, lon, lat = _pressure_change(folder, day)
    size = np.where((within[0] <= lon) & (lon < within[1]), sign * change, -np.inf)
    row, column = np.unravel_index(size.argmax(), size.shape)
    return change[row, column], lon[column], lat[row]


def _spread(folder: Path, day: int) -> float:
    change, _, lat = _pressure_change(folder, day)
    return float(np.sqrt(np.average((change**2).mean(axis=1), weights=np.cos(np.radians(lat)))))


def _placed(name: str, measure: partial) -> Figures:
    return parts([f"{name} ({unit})" for unit in ("hPa", "°E", "°N")], measure)


def _rossby_wave() -> Figures:
    figures: Figures = {}
    for day in (1, 2, 5):
        for name, sign in ("low", -1), ("high", 1):
            figures |= _placed(f"day {day}, {name}", partial(_extreme, day=day, sign=sign))
        figures[f"day {day}, root mean square (hPa)"] = partial(_spread, day=day)
    return figures


def _stationary_waves(folder: Path, sign: int) -> float:
    """The root mean square of the mean v aloft, from 20° to 70° in one hemisphere."""
    with netCDF4.Dataset(folder / "means.nc") as data:
        v, lat = finite(data["v_aloft"][:].data), sign * data["lat"][:].data
    return float(v[(lat > 20) & (lat < 70)].std())


def _days(folder: Path) -> float:
    return diagnostics(folder)["time"][-1] / DAY


_THEORY = ["error of w", "error of the flux", "mean flux", "least flux", "largest flux"]
WAVES = parts([f"{name} (%)" for name in _THEORY], _against_theory)
WAVES |= {"short waves aloft (%)": _ripples_aloft}
WAVES |= parts(["least u below 20 km (m/s)", "strongest wind at the ground (m/s)"], _breaking)
CASES: dict[str, Figures] = {
    "mountain_waves": WAVES,
    "mountain_at_rest": {f"wind on day {d} (m/s)": partial(_strongest_wind, day=d) for d in (3, 6)},
    "mountain_rossby_wave": _rossby_wave(),
    "baroclinic_wave": {
        **_placed("day 5, western low", partial(_extreme, day=5, sign=-1, within=(100, 165))),
        **_placed("day 5, eastern low", partial(_extreme, day=5, sign=-1, within=(165, 230))),
    },
    "held_suarez": {
        "days": _days,
        "northern stationary waves (m/s)": partial(_stationary_waves, sign=1),
        "southern stationary waves (m/s)": partial(_stationary_waves, sign=-1),
    },
}
