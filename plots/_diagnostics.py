"""The time series that are drawn, and how each follows from the columns of `diagnostics.csv`."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ._moist_budget import columns_of_moist_budget
from ._runs import ENERGIES, WATER, Run
from ._tables import Columns, drawable

RELATIVE = "relative change"


def _of_steps(values: np.ndarray) -> np.ndarray:
    """The first row is a state, with no step behind it."""
    return np.r_[np.nan, values[1:]]


def _change(values: np.ndarray) -> np.ndarray:
    return values - values[0]


def _relative_change(values: np.ndarray) -> np.ndarray:
    return _change(values) / values[0]


def _relative_error(values: np.ndarray) -> np.ndarray:
    return np.abs(_relative_change(values))


def _accumulated(values: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(values[1:])]


class Series(NamedTuple):
    """The sum of some columns, transformed."""

    title: str
    axis_label: str
    columns: tuple[str, ...]
    transform: Callable[[np.ndarray], np.ndarray] = np.asarray
    is_logarithmic: bool = False

    def is_in(self, table: Columns) -> bool:
        return all(name in table for name in self.columns)

    def values(self, table: Columns) -> np.ndarray:
        return drawable(self.transform(np.sum([table[name] for name in self.columns], axis=0)))


_VERTICAL_POWERS = ("potential_to_kinetic", "internal_to_kinetic_vertical")
_ENERGIES = [
    Series("potential", "change (J)", ("potential",), _change),
    Series("internal", "change (J)", ("internal",), _change),
    Series("horizontal kinetic", "change (J)", ("kinetic_horizontal",), _change),
    Series("vertical kinetic", "energy (J)", ("kinetic_vertical",)),
]
_POWERS = [
    Series(title, "power (W)", columns, _of_steps)
    for title, columns in {
        "potential to vertical kinetic": _VERTICAL_POWERS[:1],
        "internal to vertical kinetic": _VERTICAL_POWERS[1:],
        "internal to horizontal kinetic": ("internal_to_kinetic_horizontal",),
        "potential and internal to vertical kinetic": _VERTICAL_POWERS,
    }.items()
]
_CONSERVATION = [
    Series("mass", RELATIVE, ("mass",), _relative_change),
    Series("ρθ", RELATIVE, ("rho_theta",), _relative_change),
    Series("total energy", RELATIVE, ("energy",), _relative_change),
    Series("total energy, magnitude", "|relative change|", ("energy",), _relative_error, True),
]
BUDGET = [
    Series(title, "energy added (J)", (column,), _accumulated)
    for title, column in {
        "viscosity": "viscosity_energy",
        "damping": "damping_energy",
        "forcing": "forcing_energy",
        "physics": "physics_energy",
        "remainder: the time step's own error": "energy_remainder",
    }.items()
]
_WATER = [
    Series("water in the air", "mass (kg)", WATER[:1]),
    Series("precipitation", "mass (kg)", WATER[1:]),
    Series("water and precipitation", RELATIVE, WATER, _relative_change),
]
TOTAL = Series("change of total energy", "energy added (J)", ("energy",), _change)
ITERATIONS = Series("iterations per step", "iterations", ("newton_iterations",), _of_steps)
_DRAWN = {name for s in (*_POWERS, *_CONSERVATION, *BUDGET, ITERATIONS) for name in s.columns}
_KNOWN = {"step", "time", "dt", "wall_time", "linear_iterations", *ENERGIES, *_DRAWN}


def _tracer_total(name: str, tables: Sequence[Columns]) -> Series:
    if any(table[name][0] == 0 for table in tables if name in table):
        return Series(name, "total, which starts from nothing", (name,))
    return Series(name, RELATIVE, (name,), _relative_change)


def series_figures(runs: Collection[Run]) -> dict[str, tuple[str, list[Series]]]:
    """The title and the series of each figure, less those whose columns no run has."""
    tables = [run.diagnostics for run in runs]
    tracers = dict.fromkeys(name for run in runs for name in run.tracers)
    is_moist = any(run.is_moist for run in runs)
    known = {*_KNOWN, *tracers, *(WATER if is_moist else ())}
    known = known.union(*map(columns_of_moist_budget, tables))
    added = dict.fromkeys(name for table in tables for name in table if name not in known)
    booked = {f"{name}_energy": name for run in runs for name in run.components}
    booked.setdefault("dissipation_energy", "dissipative heating")
    own = [BUDGET[0]._replace(title=booked[n], columns=(n,)) for n in added if n in booked]
    others = [Series(name, "", (name,)) for name in added if name not in booked]
    figures = {
        "energies": ("energies", _ENERGIES),
        "power": ("power exchanges", _POWERS),
        "conservation": ("conservation errors", _CONSERVATION),
        "budget": ("energy budget since the start", [*BUDGET[:-1], *own, BUDGET[-1]]),
        "water": ("water", _WATER if is_moist else []),
        "tracers": ("the tracers' totals", [_tracer_total(name, tables) for name in tracers]),
        "other_diagnostics": ("other diagnostics", others),
    }
    return {
        name: (title, present)
        for name, (title, wanted) in figures.items()
        if (present := [series for series in wanted if any(map(series.is_in, tables))])
    }
