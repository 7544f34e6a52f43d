"""One whole step: the dynamics, the tracers and the physics."""

import math
import warnings
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from equipoise._components.columns import Physics
from equipoise._components.stiffness import fastest_response
from equipoise._components.user_terms import UserTerms
from equipoise._errors import RunError
from equipoise._experiment.times import time_at
from equipoise._geometry.faults import check_state
from equipoise._geometry.field import Field
from equipoise._geometry.state import Carried
from equipoise._model.budget import measure, totals
from equipoise._model.core import Core
from equipoise._state.observed import Observed

_MOST_CYCLES = 1000
_EXPLICIT_LIMIT = 2.0  # of a decay rate times Δt


def attempt_step(core: Core, user: UserTerms, physics: Physics, energy: float) -> dict[str, float]:
    """Write the core's next state, and return its diagnostics. `energy` is the present one."""
    state, carried, added = core.next_state, core.next_carried, None
    # A state that is blowing up is reported below, and not by NumPy's warnings.
    with core.solver_options(), np.errstate(all="ignore"):
        core.begin_step()
        if user.is_unchecked:
            user.is_unchecked = False
            warn_of_fast_forcing(core, user)
        powers = core.stepper.step(core.state, core.time, state)
        if carried.fields or physics.is_active:
            with core.stopwatch.part("explicit"):
                added = _carry_and_change(core, user, physics)
        row = measure(core, state, carried, powers, energy, added)
    if not all(map(math.isfinite, row.values())):
        check_state(core.grid, state)
        raise RunError(f"{next(n for n, v in row.items() if not math.isfinite(v))} is not finite")
    return row


def _carry_and_change(core: Core, user: UserTerms, physics: Physics) -> float | None:
    """Returns the energy before the physics, if there is any."""
    state, carried = core.next_state, core.next_carried
    np.copyto(carried.precipitation, core.carried.precipitation)
    if core.transport:
        try:
            core.transport.step(core.state.rho, state.rho, core.carried, carried)
        except RunError:
            check_state(core.grid, state)
            raise
    sources = _sources(core, user) if user.changes_tracers else {}
    if not physics.is_active:
        for name, source in sources.items():
            carried.fields[name] += source
        return None
    before = totals(core, state)["energy"]
    physics.apply(state, carried, time_at(core.step_count + 1, core.settings.dt), sources)
    return before


def _sources(core: Core, user: UserTerms) -> dict[str, Field]:
    """What the forcings add to the mixing ratios, by the midpoint rule, once they are carried.

    The step is divided until the forcings are slow enough for that rule.
    """
    state, carried, dt, grid = core.next_state, core.next_carried, core.settings.dt, core.grid
    dry_part, count = Observed(core, state, carried).dry_part, grid.levels.count
    trial = Carried(grid, [*carried.fields])

    def rates_after(changes: Mapping[str, np.ndarray], time: float) -> dict[str, Field]:
        for name, amount in trial.fields.items():
            np.copyto(amount, carried.fields[name])
            if name in changes:
                amount[:, :count] += dry_part * changes[name][:, :count]
        return user.tracer_rates(state, trial, time)

    rates = rates_after({}, core.time)
    sizes = [max(abs(carried.fields[n]).max(), dt * abs(rate).max()) for n, rate in rates.items()]
    sizes = np.max(core.comm.allgather(sizes), axis=0)
    nudges = {name: 0.01 * size or 1e-12 for name, size in zip(rates, sizes, strict=True)}
    response = fastest_response(
        lambda: user.tracer_rates(state, trial, core.time), trial.fields, nudges, grid
    )
    if (cycles := max(math.ceil(response * dt), 1)) > _MOST_CYCLES:
        raise RunError(
            f"a forcing changes the tracers within {1 / response:.2g} s, which is too fast for "
            "this step. Solve it exactly, in a physics function"
        )
    total, span = {name: grid.new("rho") for name in rates}, dt / cycles
    for cycle in range(cycles):
        time = core.time + cycle * span
        rates = rates_after(total, time) if cycle else rates
        halfway = {name: total[name] + span / 2 * rate for name, rate in rates.items()}
        for name, rate in rates_after(halfway, time + span / 2).items():
            total[name] += span * rate
    return total


def warn_of_fast_forcing(core: Core, user: UserTerms) -> None:
    """Only the implicit stepper takes the forcing of the wind and of Θ implicitly."""
    if core.settings.stepper == "implicit" or core.settings.vertical_only or core.prescribed_wind:
        return
    state, dt, wind = core.state, core.settings.dt, core.grid.new("u")

    def rates_now() -> dict[str, Field]:
        forcing = user.forcing(state, core.time)
        core.mass.solve(forcing.u, wind)
        return forcing.fields | {"u": wind}

    cell_width = core.grid.chart.spacing(core.grid.degree) * core.grid.degree
    rho_theta = core.comm.allreduce(
        float(state.rho_theta[:, -1 + core.grid.levels.count].min()), MPI.MIN
    )
    nudges = {"u": 0.1 * cell_width, "w": 0.01, "rho_theta": 1e-3 * rho_theta}
    response = fastest_response(rates_now, state.fields, nudges, core.grid)
    if response * dt > _EXPLICIT_LIMIT and core.comm.rank == 0:
        warnings.warn(
            f"a forcing acts within {1 / response:.2g} s, which is too fast for a step of "
            f"{dt:g} s, and may grow where it should decay. Use a step of {1 / response:.2g} s.",
            stacklevel=1,
        )
