"""The numbers that docs/validation.md quotes, read from the files of a run."""

import csv
from pathlib import Path

import netCDF4
import numpy as np

from equipoise.constants import DAY
from equipoise.plots._records import THETA_PERTURBATION, Records
from equipoise.plots._runs import Run

# Where linear theory has the gravity wave's crests (+1) and troughs (−1), in °E, by time.
_WAVES = {
    1800: {
        "east crest": (220, 1),
        "east trough": (196, -1),
        "west crest": (98.5, 1),
        "west trough": (124, -1),
    },
    3600: {
        "east crest": (322, 1),
        "east trough": (291, -1),
        "west crest": (72, 1),
        "west trough": (108, -1),
    },
}


def _record(records: Records, time: float) -> int:
    return int(np.flatnonzero(np.isclose(records.times, time))[0])


def _crossing(points: np.ndarray, values: np.ndarray, level: float) -> float:
    """The last place where the values fall through `level`."""
    last = np.flatnonzero(values > level)[-1]
    return float(np.interp(level, values[[last + 1, last]], points[[last + 1, last]]))


def lows(folder: Path) -> dict[str, str]:
    """The main low is the deepest east of 90°E. On day 8 its neighbour may be as deep."""
    found = {}
    with Records(Run(folder)) as records:
        for day in (8, 10):
            hpa = records.level("surface_pressure", _record(records, day * DAY), None) / 100
            j, i = np.unravel_index(np.where(records.x > 90, hpa, np.inf).argmin(), hpa.shape)
            place = f"{records.x[i]:.1f}E {records.y[j]:.1f}N"
            found[f"day {day}"] = f"{hpa[j, i]:.1f} hPa at {place}; highest {hpa.max():.1f} hPa"
    return found


def crests(folder: Path) -> dict[str, str]:
    found = {}
    with Records(Run(folder)) as records:
        for time, waves in _WAVES.items():
            section = records.section(THETA_PERTURBATION, _record(records, time), 0)
            middle = np.array([np.interp(5000, records.z, column) for column in section.T])
            for name, (longitude, sign) in waves.items():
                i = np.where(abs(records.x - longitude) < 8, sign * middle, -np.inf).argmax()
                found[f"{time} s, {name}"] = f"{middle[i]:+.4f} K at {records.x[i]:.1f}E"
            found[f"{time} s, largest in the lowest layer"] = f"{section[0].max():+.4f} K"
    return found


def bubble(folder: Path) -> dict[str, str]:
    found, run = {}, Run(folder)
    kinetic = run.diagnostics["kinetic_horizontal"] + run.diagnostics["kinetic_vertical"]
    with Records(run) as records:
        for time in (100, 200, 400):
            record, middle = _record(records, time), len(records.x) // 2
            theta, w = (records.volume(name, record) for name in (THETA_PERTURBATION, "w"))
            axis = theta[:, middle, middle]
            peaks = np.sum((axis[1:-1] > np.maximum(axis[:-2], axis[2:])) & (axis[1:-1] > 0.01))
            energy = np.interp(time, run.diagnostics["time"], kinetic)
            found[f"{time} s"] = (
                f"top {_crossing(records.z, axis, 0.1):.0f} m, w {w.max():.2f} m/s, "
                f"{energy:.3g} J, theta' up to {theta.max():.3f} K, {peaks} maxima on the axis"
            )
    return found


def extremes(folder: Path) -> str:
    with Records(Run(folder)) as records:
        theta = records.volume(THETA_PERTURBATION, -1)
    return f"theta' from {theta.min():.4g} to {theta.max():.4g} K"


def front(folder: Path) -> str:
    with Records(Run(folder)) as records:
        ground = records.volume(THETA_PERTURBATION, -1)[0, 0]
        distance = _crossing(records.x, -ground, 1.0) - records.x[len(records.x) // 2]
    return f"front at {distance:.0f} m, {extremes(folder)}"


def jets(folder: Path) -> dict[str, object]:
    found: dict[str, object] = dict(drifts(folder))
    with netCDF4.Dataset(folder / "means.nc") as data:
        u, latitude, pressure = (data[name][:] for name in ("u", "lat", "pressure"))
    for name, side in {"north": latitude > 0, "south": latitude < 0}.items():
        k, j = np.unravel_index(np.where(side, u, -np.inf).argmax(), u.shape)
        found[name] = (
            f"{u[k, j]:.1f} m/s at {abs(latitude[j]):.0f} deg, {pressure[k, j] / 100:.0f} hPa"
        )
    return found


def drifts(folder: Path) -> dict[str, str]:
    table = Run(folder).diagnostics
    return {n: f"{abs(table[n] / table[n][0] - 1).max():.1e}" for n in ("mass", "energy")}


def energetics(folder: Path) -> dict[str, str]:
    """What the paper compares between integrators."""
    table = Run(folder).diagnostics
    late = table["internal_to_kinetic_vertical"][table["time"] >= 0.8 * table["time"][-1]]
    return drifts(folder) | {
        "energy at the end": f"{table['energy'][-1] / table['energy'][0] - 1:.4e}",
        "remainders together": f"{table['energy_remainder'].sum() / table['energy'][0]:.4e}",
        "vertical exchange in the last fifth": f"{late.mean():.4e} W, deviation {late.std():.4e} W",
    }


def orders(folder: Path) -> dict[str, str]:
    """Between the two finest runs."""
    with (folder / "convergence.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["order"]]
    return {f"{r['variant']}: {r['quantity']}": f"{float(r['order']):.2f}" for r in rows}
