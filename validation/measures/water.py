"""The figures of docs/validation-water.md."""

from pathlib import Path

import numpy as np

from equipoise import Planet
from equipoise.constants import (
    FREEZING,
    LATENT_HEAT,
    LIQUID_CAPACITY,
    VAPOUR_CP,
    VAPOUR_GAS_CONSTANT,
)
from equipoise.plots._records import Records
from equipoise.plots._runs import Run
from equipoise.plots.moist_bubble import equivalent_theta
from validation.measures.readings import (
    Figures,
    crossing,
    diagnostics,
    field_at,
    finite,
    parts,
    record_at,
    step_lengths,
)


def _norms(folder: Path) -> tuple[float, ...]:
    """Of the return of q1. As in HOMME's own, the denominators leave out the exact field's mean."""
    with Records(Run(folder)) as records:
        exact, last = (finite(records.volume("q1", n)) for n in (0, records.last))
        volume = np.broadcast_to(np.cos(np.radians(records.y))[:, None], exact.shape)
    error, size = abs(last - exact), abs(exact - np.average(exact, weights=volume))
    l1, l2 = ((np.sum(volume * error**p) / np.sum(volume * size**p)) ** (1 / p) for p in (1, 2))
    return l1, l2, error.max() / size.max(), last.max()


def _new_extrema(folder: Path) -> float:
    with Records(Run(folder)) as records:
        fields = [finite(records.volume("q3", n)) for n in range(len(records.times))]
    return float(max(np.max(fields) - 1, 0.1 - np.min(fields), 0))


def _tracer_drift(folder: Path) -> float:
    table = diagnostics(folder)
    names = [tracer["name"] for tracer in Run(folder).description["tracers"]]
    return max(float(abs(table[name] / table[name][0] - 1).max()) for name in names)


def _chlorine(folder: Path) -> float:
    """At any point of any record."""
    with Records(Run(folder)) as records:
        totals = (
            records.volume("cl", n) + 2 * records.volume("cl2", n)
            for n in range(len(records.times))
        )
        return max(float(abs(finite(total) / 4e-6 - 1).max()) for total in totals)


def _water(folder: Path) -> tuple[float, ...]:
    table = diagnostics(folder)
    totals = table["water"] + table["precipitation"], table["mass"] - table["water"]
    with Records(Run(folder)) as records:
        names, count = ("vapour", "cloud", "rain"), len(records.times)
        least = min(finite(records.volume(name, n)).min() for name in names for n in range(count))
    return (*(abs(total / total[0] - 1).max() for total in totals), least)


def _internal_energy(temperature: np.ndarray, vapour: np.ndarray, liquid: np.ndarray) -> np.ndarray:
    """Per kg of dry air."""
    capacity = Planet().cv + (VAPOUR_CP - VAPOUR_GAS_CONSTANT) * vapour + LIQUID_CAPACITY * liquid
    return (
        capacity * temperature + (LATENT_HEAT + FREEZING * (LIQUID_CAPACITY - VAPOUR_CP)) * vapour
    )


def _moist_energy(folder: Path) -> float:
    """Its change over the run, in per cent of the last kinetic energy, from fields.nc."""
    table = diagnostics(folder)
    kinetic = table["kinetic_horizontal"] + table["kinetic_vertical"]
    with Records(Run(folder)) as records:
        internal = []
        for n in (0, records.last):
            rho, temperature, vapour, cloud = (
                records.volume(name, n) for name in ("rho", "temperature", "vapour", "cloud")
            )
            dry = rho / (1 + vapour + cloud)
            energy = np.sum(dry * _internal_energy(temperature, vapour, cloud))
            internal.append(energy / rho.sum() * table["mass"][0])
    rest = kinetic + table["potential"]
    change = internal[1] - internal[0] + rest[-1] - rest[0] - table["viscosity_energy"].sum()
    return float(100 * change / kinetic[-1])


def _bubble(folder: Path) -> tuple[float, ...]:
    w, z, x = field_at(folder, "w", 1000)
    with Records(Run(folder)) as records:
        warming = equivalent_theta(records, record_at(records, 1000)) - 320
    return w.max(), w.min(), crossing(z, warming[:, len(x) // 2], 1), warming.max(), warming.min()


def _strongest_updraughts(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """At each step, from the Courant number, since these cases have even levels."""
    table, description = diagnostics(folder), Run(folder).description
    thickness = description["domain"]["height"] / description["settings"]["levels"]
    return table["time"][1:], table["courant_vertical"][1:] * thickness / step_lengths(table)


def _rain(folder: Path, time: float) -> float:
    table = diagnostics(folder)
    return float(np.interp(time, table["time"], table["precipitation"], right=np.nan))


def _squall(folder: Path) -> tuple[float, ...]:
    time, w = _strongest_updraughts(folder)
    peak, length = w[time < 1900].argmax(), Run(folder).description["domain"]["length"]
    return w[peak], time[peak], *(_rain(folder, t) / length / 1e5 for t in (2700, 3600))


def _storms(folder: Path) -> tuple[float, ...]:
    with Records(run := Run(folder)) as records:
        w, y = finite(records.level("w", record_at(records, 7200), 5000)), records.y
    if run.is_sphere:
        y, mirrored = np.radians(y) * run.description["domain"]["radius"], w[::-1]
    else:
        y, mirrored = y - y[len(y) // 2], np.roll(w[::-1], 1, axis=0)
    distance = abs(y[w.max(axis=1).argmax()]) / 1000
    peak = _strongest_updraughts(folder)[1].max()
    return distance, abs(w - mirrored).max(), peak, _rain(folder, 3600) / 1e9


def _deepest_rain(folder: Path) -> float:
    with Records(Run(folder)) as records:
        return float(finite(records.level("precipitation", records.last, None)).max())


WATER = parts(["change of water", "change of dry air", "least water"], _water)
CASES: dict[str, Figures] = {
    "tracer_deformation": {
        **parts(["l1", "l2", "l∞", "largest q1"], _norms),
        "new extrema of q3": _new_extrema,
        "change of the tracers' mass": _tracer_drift,
    },
    "terminator": {"error of the total chlorine": _chlorine},
    "moist_bubble": {
        **parts(
            ["largest w (m/s)", "least w (m/s)", "top (m)", "largest θₑ′ (K)", "least θₑ′ (K)"],
            _bubble,
        ),
        "change of moist energy (%)": _moist_energy,
        **WATER,
    },
    "squall_line": WATER
    | parts(
        [
            "first peak of w (m/s)",
            "its time (s)",
            "rain by 2700 s (10⁵ kg/m)",
            "rain by 3600 s (10⁵ kg/m)",
        ],
        _squall,
    ),
    "supercell": WATER
    | parts(
        [
            "from the axis (km)",
            "asymmetry of w (m/s)",
            "peak w (m/s)",
            "first hour's rain (10⁹ kg)",
        ],
        _storms,
    ),
    "baroclinic_wave": WATER | {"deepest rain (mm)": _deepest_rain},
}
