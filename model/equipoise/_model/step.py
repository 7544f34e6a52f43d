"""One whole step: the dynamics, the tracers, and the components' changes of the columns."""

import math
from contextlib import nullcontext
from itertools import groupby
from typing import Any

import numpy as np

from equipoise._components.conserving import NodeAdjuster, SubcellAdjuster
from equipoise._components.dissipation import DynamicsHeating, MixingHeating
from equipoise._components.inflows import Inflows
from equipoise._components.mixer import Mixer
from equipoise._components.process import Mixes, Process
from equipoise._errors import RunError
from equipoise._experiment.clock import Clock
from equipoise._experiment.columns import AirColumns
from equipoise._geometry.faults import check_state
from equipoise._model.budget import Ledger, declared_as_inflow, measure
from equipoise._model.core import Core
from equipoise._state.state import State
from equipoise._stepping.stepper import Powers


def attempt_step(core: Core, after: Clock, energy: float) -> dict[str, float]:
    """Write the core's next state, and return its diagnostics. `energy` is the present one."""
    start, state, time, dt = core.state, core.next_state, core.clock.time, after.dt
    feeding, ledger = [p for p in core.processes if p.feeds_tracers], Ledger(core, energy)
    core.shared(Inflows).by_name.clear()
    # A state that is blowing up is reported below, and not by NumPy's warnings.
    with core.solver_options(), np.errstate(all="ignore"):
        if core.fed_state:  # half before the transport and half after it make second order
            core.fed_state.copy_from(start)
            start = core.fed_state
            for process in feeding:
                _feed(core, process, start, time, dt / 2, ledger)
        begin_step(core, start, dt)
        ledger.open(Ledger.DYNAMICS, start)
        powers = core.stepper.step(start, time, dt, state)
        state.copy_from(start, in_place_only=True)
        with core.stopwatch.part("tracers"):
            _carry(core, start, state, dt, ledger)
        with core.stopwatch.part("physics"):
            _return_work(core, (start, state), powers, dt, ledger)
            for process in reversed(feeding):
                _feed(core, process, state, time + dt / 2, dt / 2, ledger)
            _mix(core, state, after, ledger)
            _change(core, state, after, ledger, last=False)
            _adjust(core, state, after, ledger)
            _change(core, state, after, ledger, last=True)
        row = measure(core, state, after, powers, ledger)
    if not all(map(math.isfinite, row.values())):
        check_state(core.grid, state)
        raise RunError(f"{next(n for n, v in row.items() if not math.isfinite(v))} is not finite")
    return row


def begin_step(core: Core, start: State, dt: float) -> None:
    core.explicit.dt, middle = dt, start.tracers
    if core.transport and any(process.feels_tracers for process in core.processes):
        middle = core.transport.foresee(start, core.derived.of(start), dt / 2)
    for process in core.processes:
        process.begin_step(dt, start, middle)


def _carry(core: Core, start: State, state: State, dt: float, ledger: Ledger) -> None:
    if not core.transport:
        return
    try:
        core.transport.step(start, state, dt)
    except RunError:
        check_state(core.grid, state)
        raise
    if state.water:
        ledger.open("physics", state)
        core.transport.expand(start, state, dt)


def _return_work(
    core: Core, states: tuple[State, State], powers: Powers, dt: float, ledger: Ledger
) -> None:
    if core.settings.dissipative_heating and not core.prescribed_wind:
        flux = core.stepper.mean_flux
        assert flux is not None
        ledger.open("dissipation", states[1])
        core.shared(DynamicsHeating).apply(states, flux, powers.friction, core.columns.damping, dt)


def _feed(
    core: Core, process: Process, state: State, time: float, span: float, ledger: Ledger
) -> None:
    changes = process.tracer_changes(state, time, span)

    def add(air: AirColumns, dt: float) -> None:
        for name, change in changes.items():
            air.tracers[name] += change[:, : core.grid.levels.count]

    if state.water:  # which has weight and pressure
        ledger.open(process.name, state)
        core.adjuster.apply([add], state, time, span, trusted=0)
    else:
        for name, change in changes.items():
            state.tracers[name] += change


def _mix(core: Core, state: State, after: Clock, ledger: Ledger) -> None:
    """The one that reaches farthest is booked what the others leave of the whole change."""
    if not (processes := sorted((p for p in core.processes if p.mixes), key=lambda p: -p.mixes)):
        return
    ledger.open(first := processes[0].name, state)
    mixer, holds_wind = core.shared(Mixer), bool(core.prescribed_wind)
    if heating := core.settings.dissipative_heating and core.shared(MixingHeating):
        heating.begin(state)
        others = core.shared(Inflows).total()[0]
    for name, energy, masses in mixer.apply(processes, state, after.time, after.dt, holds_wind):
        for owner, sign in ((name, 1), (first, -1)):
            ledger.changes[owner] += sign * energy
            for total, share in masses.items():
                ledger.moved[f"{owner}_{total}"] += sign * share
    if heating:
        ledger.open("dissipation", state)
        ground = core.shared(Inflows).total()[0] - others
        heating.finish(state, ground, after.dt, processes[0].mixes == Mixes.EVERY_WAY)


def _change(core: Core, state: State, after: Clock, ledger: Ledger, last: bool) -> None:
    for process in core.processes:
        if process.change_state and process.adjusts_last == last:
            ledger.open(process.name, state)
            inflow = declared_as_inflow(core, process.name, state, after.dt)
            with inflow if process.is_outside and core.is_moist else nullcontext():
                process.change_state(state, after.time, after.dt)


def _adjust(core: Core, state: State, after: Clock, ledger: Ledger) -> None:
    """Neighbours share one conversion of the state, if it can tell their energies apart."""

    def route(process: Process) -> Any:
        if process.on_subcells or process.conserves:
            return SubcellAdjuster if process.on_subcells else NodeAdjuster
        return process.name

    for kind, group in groupby((p for p in core.processes if p.adjust), route):
        processes = list(group)
        ledger.open(last := processes[-1].name, state)
        if isinstance(kind, str):
            functions = [process.adjust for process in processes if process.adjust]
            trusted = sum(process.adjusts_last for process in processes)
            core.adjuster.apply(functions, state, after.time, after.dt, trusted, last)
        elif shares := core.shared(kind).apply(processes, state, after.time, after.dt):
            for name, energy in zip(
                shares, core.comm.allreduce(np.array([*shares.values()])), strict=True
            ):
                ledger.changes[name] += float(energy)
                ledger.changes[last] -= float(energy)
