"""The figures of docs/validation.md, each a number read from the files of a run.

The dictionaries name them as figures.csv does.
"""

import csv
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

from equipoise.constants import DAY
from equipoise.plots._records import THETA_PERTURBATION, Records
from equipoise.plots._runs import Run
from validation.measures.readings import (
    Figures,
    crossing,
    diagnostics,
    field_at,
    finite,
    parts,
    record_at,
)

# Where linear theory has the gravity wave's crests (+1) and troughs (−1), in °E, by time.
_WAVES: dict[int, dict[str, tuple[float, int]]] = {
    3600: {
        "east crest": (322, 1),
        "east trough": (291, -1),
        "west crest": (72, 1),
        "west trough": (108, -1),
    },
    1800: {
        "east crest": (220, 1),
        "east trough": (196, -1),
        "west crest": (98.5, 1),
        "west trough": (124, -1),
    },
}


def drift(folder: Path, column: str) -> float:
    values = diagnostics(folder)[column]
    return float(abs(values / values[0] - 1).max())


def final_energy_change(folder: Path) -> float:
    energy = diagnostics(folder)["energy"]
    return float(energy[-1] / energy[0] - 1)


def remainders(folder: Path) -> float:
    table = diagnostics(folder)
    return float(table["energy_remainder"].sum() / table["energy"][0])


def mass_drift(*folders: Path) -> float:
    return float(np.max([drift(folder, "mass") for folder in folders]))


def exchange_difference(*folders: Path) -> float:
    """Between two runs' vertical exchanges of internal and kinetic energy, over its peak."""
    name, (table, other) = "internal_to_kinetic_vertical", map(diagnostics, folders)
    first, second = table[name], np.interp(table["time"], other["time"], other[name])
    return float(abs(first - second).max() / abs(first).max())


def _most_iterations(folder: Path) -> float:
    return float(diagnostics(folder)["newton_iterations"].max())


def _low(folder: Path, day: int) -> tuple[float, ...]:
    """The main low is the deepest east of 90°E. On day 8 its neighbour may be as deep."""
    with Records(Run(folder)) as records:
        hpa = finite(records.level("surface_pressure", record_at(records, day * DAY), None)) / 100
    j, i = np.unravel_index(np.where(records.x > 90, hpa, np.inf).argmin(), hpa.shape)
    return hpa[j, i], records.x[i], records.y[j], hpa.max()


def _equator(folder: Path, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with Records(Run(folder)) as records:
        section = records.section(THETA_PERTURBATION, record_at(records, time), 0)
    return finite(section), records.z, records.x


def _wave(folder: Path, time: int, name: str) -> tuple[float, ...]:
    section, z, x = _equator(folder, time)
    longitude, sign = _WAVES[time][name]
    middle = np.array([np.interp(5000, z, column) for column in section.T])
    i = np.where(abs(x - longitude) < 8, sign * middle, -np.inf).argmax()
    return middle[i], x[i]


def _outer_layers(folder: Path) -> float:
    return float(abs(_equator(folder, 3600)[0][[0, -1]]).max())


def largest_departure(folder: Path) -> float:
    """|θ′| anywhere, in the last record."""
    with Records(Run(folder)) as records:
        return float(abs(finite(records.volume(THETA_PERTURBATION, len(records.times) - 1))).max())


def _bubble(folder: Path, time: float) -> tuple[float, ...]:
    theta, z, x = field_at(folder, THETA_PERTURBATION, time)
    axis = theta[:, len(x) // 2, len(x) // 2]
    peaks = np.sum((axis[1:-1] > np.maximum(axis[:-2], axis[2:])) & (axis[1:-1] > 0.01))
    top, w = crossing(z, axis, 0.1), field_at(folder, "w", time)[0]
    return top, w.max(), theta.max(), theta.min(), peaks


def _undershoot(folder: Path) -> float:
    """At the nodes in the end. The output's points also meet the polynomials' ends, by chance."""
    with np.load(max(folder.glob("checkpoints/step-*.npz"))) as last:
        theta = finite(last["rho_theta"] / last["rho"])
    return float(theta.min() - Run(folder).description["parameters"]["background_theta"])


def _kinetic_megajoules(folder: Path, time: float) -> float:
    table = diagnostics(folder)
    kinetic = table["kinetic_horizontal"] + table["kinetic_vertical"]
    return float(np.interp(time, table["time"], kinetic, right=np.nan)) / 1e6


def _slice_wave(folder: Path) -> tuple[float, ...]:
    """A crest leaves on either side of the anomaly, which the wind has carried to 160 km."""
    theta, _, x = field_at(folder, THETA_PERTURBATION, 3000)
    warmest = theta.max(axis=(0, 1))
    west, east = (x[np.where(side, warmest, -np.inf).argmax()] for side in (x < 160e3, x >= 160e3))
    return 1e3 * theta.max(), 1e3 * theta.min(), west / 1e3, east / 1e3


def _current(folder: Path) -> tuple[float, ...]:
    """The right half, as in the reference."""
    theta, _, x = field_at(folder, THETA_PERTURBATION, 900)
    middle = len(x) // 2
    u, w = (field_at(folder, name, 900)[0][..., middle:] for name in ("u", "w"))
    front = crossing(x, -theta[0, 0], 1.0) - x[middle]
    return front / 1e3, theta.min(), u.min(), u.max(), w.min(), w.max()


def _means(folder: Path, *names: str) -> list[np.ndarray]:
    with netCDF4.Dataset(folder / "means.nc") as data:
        return [finite(np.ma.filled(data[name][:], np.nan)) for name in names]


def _jet(folder: Path, sign: int) -> tuple[float, ...]:
    u, latitude, pressure = _means(folder, "u", "lat", "pressure")
    k, j = np.unravel_index(np.where(sign * latitude > 0, u, -np.inf).argmax(), u.shape)
    return u[k, j], abs(latitude[j]), pressure[k, j] / 100


def _equator_temperature(folder: Path) -> float:
    temperature, latitude = _means(folder, "temperature", "lat")
    return float(np.interp(0, latitude, temperature[0]))


def _eddy_variance(folder: Path) -> float:
    return float(_means(folder, "temperature_variance")[0].max())


def _lid_variance(folder: Path) -> float:
    return float(_means(folder, "temperature_variance")[0][-3:].max())


def _study_rows(folder: Path, variant: str, quantity: str) -> list[dict[str, str]]:
    """Those whose variant and quantity begin with these words, from coarse to fine."""
    with (folder / "convergence.csv").open(encoding="utf-8") as file:
        return [
            row
            for row in csv.DictReader(file)
            if row["variant"].startswith(variant) and row["quantity"].startswith(quantity)
        ]


def _orders(folder: Path, variant: str = "", of: str = "") -> list[float]:
    """Between the two finest runs."""
    rows = _study_rows(folder, variant, f"error of {of}")
    finest = {(row["variant"], row["quantity"]): row for row in rows}
    if not finest:
        raise ValueError("the study has no such row")
    return [float(row["order"] or "nan") for row in finest.values()]


def _order(folder: Path, variant: str = "", of: str = "") -> float:
    (order,) = _orders(folder, variant, of)
    return order


def _least_order(folder: Path, of: str) -> float:
    return min(_orders(folder, of=of))


def _iterations(folder: Path, jacobian: str, tolerance: float) -> float:
    rows = _study_rows(folder, f"exact, {jacobian} Jacobian", "iterations per step")
    (row,) = (r for r in rows if np.isclose(float(r["tolerance"]), tolerance, atol=0))
    return float(row["value"])


def _baroclinic_wave() -> Figures:
    figures: Figures = {"most Newton iterations": _most_iterations}
    for day in (8, 10):
        names = ["low (hPa)", "longitude (°E)", "latitude (°N)", "highest pressure (hPa)"]
        figures |= parts([f"day {day}, {name}" for name in names], partial(_low, day=day))
    return figures


def _gravity_wave() -> Figures:
    figures: Figures = {
        "largest size of θ′ (K)": largest_departure,
        "largest size of θ′ in the outer layers (K)": _outer_layers,
    }
    for time, when in ((3600, ""), (1800, " after 1800 s")):
        for name in _WAVES[time]:
            names = [f"{name}{when} (K)", f"{name}{when} (°E)"]
            figures |= parts(names, partial(_wave, time=time, name=name))
    return figures


def _rising_bubble() -> Figures:
    figures: Figures = {}
    for time, when in ((400, ""), (200, " after 200 s"), (100, " after 100 s")):
        names = [f"top of the 0.1 K line{when} (m)", f"largest w{when} (m/s)"]
        names += [f"largest θ′{when} (K)", f"least θ′{when} (K)", f"maxima on the axis{when}"]
        figures |= parts(names, partial(_bubble, time=time))
        figures[f"kinetic energy{when} (MJ)"] = partial(_kinetic_megajoules, time=time)
    return figures | {"least θ′ (K)": _undershoot}


def _held_suarez() -> Figures:
    figures: Figures = {
        "temperature variance (K²)": _eddy_variance,
        "that in the top three layers (K²)": _lid_variance,
        "lowest layer on the equator (K)": _equator_temperature,
    }
    for side, pole, sign in (("northern", "N", 1), ("southern", "S", -1)):
        names = [f"{side} jet ({unit})" for unit in ("m/s", f"°{pole}", "hPa")]
        figures |= parts(names, partial(_jet, sign=sign))
    return figures


MASS: Figures = {"change of mass": mass_drift}
CASES: dict[str, Figures] = {
    "baroclinic_wave": _baroclinic_wave(),
    "gravity_wave": _gravity_wave(),
    "rising_bubble": _rising_bubble(),
    "slice_gravity_wave": parts(
        ["largest θ′ (mK)", "least θ′ (mK)", "west crest (km)", "east crest (km)"], _slice_wave
    ),
    "density_current": parts(
        ["front (km)", "least θ′ (K)"]
        + [f"{end} {name} (m/s)" for name in "uw" for end in ("least", "largest")],
        _current,
    ),
    "held_suarez": _held_suarez(),
}
STUDIES: dict[str, Figures] = {
    **{
        name: {
            "least order": lambda folder: float(np.min(_orders(folder))),
            "largest order": lambda folder: float(np.max(_orders(folder))),
        }
        for name in ("time", "gravity")
    },
    "vertical": {
        f"w, {levels} levels": partial(_order, variant=levels) for levels in ("even", "stretched")
    },
    "horizontal": {
        f"{name}, degree {degree}": partial(_order, variant=f"degree {degree}", of=name)
        for degree in (2, 3, 4)
        for name in "uv"
    },
    "channel": {name: partial(_order, of=name) for name in "wθ"},
    "deep": {f"{name}, least order": partial(_least_order, of=name) for name in "uv"},
    "tracer": {f"degree {p}": partial(_order, variant=f"degree {p}") for p in (2, 3, 4)},
    "tolerance": {
        f"{jacobian} Jacobian, to {tolerance}": partial(
            _iterations, jacobian=jacobian, tolerance=float(tolerance)
        )
        for jacobian in ("paper", "stratified", "full")
        for tolerance in ("1e-8", "1e-12")
    },
}
