"""The totals of a state, and where its energy has come from: a row of `diagnostics.csv`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from equipoise._components.inflows import Inflows
from equipoise._equations import energy
from equipoise._equations.horizontal import mass
from equipoise._errors import UsageError
from equipoise._experiment.clock import Clock
from equipoise._model.core import Core
from equipoise._model.level_sums import LevelContents, level_contents
from equipoise._model.moist_budget import MOIST_ENERGY, moist_columns, water_energy
from equipoise._state.state import State
from equipoise._stepping.stepper import EXCHANGES, Powers

_SOURCES = ("viscosity", "damping", "forcing")
_ENERGIES = ("kinetic_horizontal", "kinetic_vertical", "potential", "internal")
# The columns that every run of this release has.
STANDING = (
    *("step", "time", "mass", "rho_theta", *_ENERGIES, "energy", "newton_iterations", "wall_time"),
    *(*EXCHANGES, *(f"{source}_energy" for source in _SOURCES), "energy_remainder"),
    *("linear_iterations", "courant_horizontal", "courant_vertical"),
)


class Ledger:
    """Books each change of the energy and of the masses within a step to the stage that made it."""

    DYNAMICS = ""

    def __init__(self, core: Core, energy: float) -> None:
        self._core, self._energy = core, energy
        self._name: str | None = None
        self.changes: dict[str, float] = defaultdict(float)
        self._movers = _movers(core)
        self._levels = core.shared(LevelContents) if core.settings.statistics_interval else None
        self._contents: dict[str, float] = {}
        self.moved: dict[str, float] = defaultdict(float)  # by column, and on this rank alone
        is_ours = MOIST_ENERGY in core.row and MOIST_ENERGY not in core.added_columns
        is_known = is_ours or not core.has_moist_budget
        self.before = core.row if is_known else _moist_totals(core, core.state)

    def open(self, name: str, state: State) -> None:
        """All that happens from this state on is due to `name`."""
        if self._name not in (None, name):
            self.close(state, _summed(self._core, _energies(self._core, state))["energy"])
        if name == self.DYNAMICS and self._levels:
            self._levels.before = level_contents(state)
        if name != self._name and name in self._movers:
            self._contents = _contents(self._core, state)
        self._name = name

    def close(self, state: State, energy: float) -> None:
        if self._name == self.DYNAMICS and self._levels:
            self._levels.after = level_contents(state)
        if self._name in self._movers:
            for total, share in _contents(self._core, state).items():
                self.moved[f"{self._name}_{total}"] += share - self._contents[total]
        self.changes[self._name or self.DYNAMICS] += energy - self._energy
        self._energy = energy


@contextmanager
def declared_as_inflow(core: Core, name: str, state: State, dt: float) -> Iterator[None]:
    """For a given forcing, which stands for the world outside. It counts as through the lid."""
    before = _moist_totals(core, state)
    yield
    after, span = _moist_totals(core, state), dt * core.comm.allreduce(core.grid.column_area.sum())
    lid, water = ((after[total] - before[total]) / span for total in (MOIST_ENERGY, "water"))
    core.shared(Inflows).add(name, lid=lid, water=water)


def totals(core: Core, state: State, time: float, **shares: float) -> dict[str, float]:
    """Over all ranks. Any further `shares` of this rank are summed with them."""
    shares |= {"rho_theta": core.terms.integral(mass, state.rho_theta)}
    shares |= _energies(core, state) | _contents(core, state)
    shares["precipitation"] = float(np.sum(core.grid.column_area * state.precipitation))
    for process in core.processes:
        for name, share in process.diagnostics(state, time).items():
            if name in shares or name in (*STANDING, "dt") or not str(name).isidentifier():
                raise UsageError(f"{process.name} cannot have a diagnostic named {name!r}.")
            shares[name] = share
    # A script that has a column of this name keeps it, and goes without the moist budget.
    core.has_moist_budget &= MOIST_ENERGY not in shares
    if core.has_moist_budget:
        shares[MOIST_ENERGY] = water_energy(core, state)
    sums = _summed(core, shares)
    if core.has_moist_budget:
        sums[MOIST_ENERGY] += sums["energy"]
    if not state.water and not sums["precipitation"]:
        del sums["precipitation"]  # a dry run has it only once something has landed
    return sums


def measure(
    core: Core, state: State, clock: Clock, powers: Powers, ledger: Ledger | None = None
) -> dict[str, float]:
    """`powers` and `ledger` are those of the step that led to the state, if there was one."""
    exchanges = dict(zip(EXCHANGES, powers.exchanges, strict=True))
    inputs = {f"{name}_energy": powers.inputs.get(name, 0.0) for name in booked_names(core)}
    with core.stopwatch.part("diagnostics"):
        row = totals(core, state, clock.time, **exchanges, **inputs)
        horizontal, vertical = core.courant.of(core.derived.of(state))
    row |= {name: (clock.dt if ledger else 0.0) * row[name] for name in inputs}
    remainder = 0.0
    if ledger:
        ledger.close(state, row["energy"])
        remainder = ledger.changes.pop(Ledger.DYNAMICS) - sum(row[name] for name in inputs)
        if core.prescribed_wind:
            ledger.changes["forcing"], remainder = ledger.changes["forcing"] + remainder, 0.0
        for name, change in ledger.changes.items():
            row[f"{name}_energy"] += change
    row |= {
        "newton_iterations": core.stepper.statistics.newton_iterations,
        "wall_time": 0.0,
        "energy_remainder": remainder,
        "linear_iterations": core.stepper.statistics.linear_iterations,
        "courant_horizontal": clock.dt * horizontal,
        "courant_vertical": clock.dt * vertical,
        "dt": clock.dt,
    }
    contents = dict.fromkeys(["mass", *(_total_of(name, state) for name in state.tracers)])
    moved = [f"{name}_{total}" for name in _movers(core) for total in contents]
    shares = np.array([ledger.moved[name] if ledger else 0.0 for name in moved])
    # A released column keeps its place, so `dt` comes after them all.
    order = [*STANDING[2:], *(name for name in row if name not in inputs and name != "dt")]
    if moved:
        row |= dict(zip(moved, core.comm.allreduce(shares).tolist(), strict=True))
    moist = {}
    if core.has_moist_budget:
        moist = moist_columns(core, ledger.before if ledger else None, row, clock.dt)
        order.remove(MOIST_ENERGY)
    row = moist | row
    return {name: row[name] for name in (*order, *inputs, *moved, *moist, "dt")}


def booked_names(core: Core) -> list[str]:
    names = [*_SOURCES, *["physics"] * core.is_moist, *(process.name for process in core.processes)]
    return list(dict.fromkeys(names + ["dissipation"] * core.settings.dissipative_heating))


def _moist_totals(core: Core, state: State) -> Mapping[str, float]:
    shares = _energies(core, state) | _contents(core, state)
    sums = _summed(core, shares | {MOIST_ENERGY: water_energy(core, state)})
    return sums | {MOIST_ENERGY: sums[MOIST_ENERGY] + sums["energy"]}


def _movers(core: Core) -> list[str]:
    return list(dict.fromkeys(process.name for process in core.processes if process.moves_mass))


def _total_of(tracer: str, state: State) -> str:
    return "water" if tracer in state.water else tracer


def _contents(core: Core, state: State) -> dict[str, float]:
    """This rank's shares of the air, its water and its tracers."""
    shares = defaultdict(float, mass=core.terms.integral(mass, state.rho))
    for name, amount in state.tracers.items():
        shares[_total_of(name, state)] += core.terms.integral(energy.content, state.rho, amount)
    return shares


def _energies(core: Core, state: State) -> dict[str, float]:
    """This rank's shares."""
    integral = core.terms.integral
    upward, sloping = core.derived.of(state).upward_energies()
    return {
        "kinetic_horizontal": integral(energy.kinetic, state.rho, state.u) + sloping,
        "kinetic_vertical": upward,
        "potential": integral(energy.potential, state.rho),
        "internal": integral(energy.internal, state.rho_theta),
        "kinetic_sloping": sloping,
    }


def _summed(core: Core, shares: dict[str, float]) -> dict[str, float]:
    values = np.array([*shares.values()])
    core.comm.Allreduce(MPI.IN_PLACE, values)
    sums = dict(zip(shares, values.tolist(), strict=True))
    horizontal, *others = (sums[name] for name in _ENERGIES)
    sloping = sums.pop("kinetic_sloping")
    # On their own, the columns conserve all but |v|²/2.
    return sums | {"energy": sum(others, sloping if core.settings.vertical_only else horizontal)}
