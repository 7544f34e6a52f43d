"""One whole step: the dynamics, the tracers and the physics."""

import math

import numpy as np

from equipoise._errors import RunError
from equipoise._experiment.times import time_at
from equipoise._geometry.faults import check_state
from equipoise._geometry.field import Field
from equipoise._geometry.state import Carried
from equipoise._model.budget import measure, totals
from equipoise._model.core import Core
from equipoise._model.observed import Observed
from equipoise._model.physics import Physics
from equipoise._model.user_terms import UserTerms


def attempt_step(core: Core, user: UserTerms, physics: Physics, energy: float) -> dict[str, float]:
    """Write the core's next state, and return its diagnostics. `energy` is the present one."""
    state, carried, added = core.next_state, core.next_carried, None
    # A state that is blowing up is reported below, and not by NumPy's warnings.
    with core.solver_options(), np.errstate(all="ignore"):
        core.begin_step()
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
    """What the forcings add to the mixing ratios, by the midpoint rule, once they are carried."""
    state, carried, dt = core.next_state, core.next_carried, core.settings.dt
    rates, middle = (
        user.tracer_rates(state, carried, core.time),
        Carried(core.grid, [*carried.fields]),
    )
    dry_part, count = Observed(core, state, carried).dry_part, core.grid.levels.count
    for name, amount in middle.fields.items():
        np.copyto(amount, carried.fields[name])
        if name in rates:
            amount[:, :count] += dt / 2 * dry_part * rates[name][:, :count]
    rates = user.tracer_rates(state, middle, core.time + dt / 2)
    for rate in rates.values():
        rate *= dt
    return rates
