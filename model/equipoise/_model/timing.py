"""The length of the next step."""

import math
import warnings

from equipoise._errors import RunError
from equipoise._experiment.clock import Clock
from equipoise._experiment.settings import is_adaptive
from equipoise._model.core import Core
from equipoise._stepping.hevi import Trap232
from equipoise._stepping.stability import time_for

# Of c k Δt, which is 2 at HEVI's limit. A calm start may not stay so.
# Below the second, all is lost.
_FIRST, _LEAST = 6.0, 1e-3


def next_clock(core: Core, longest: float = math.inf) -> Clock:
    """Where the next step ends."""
    clock, settings = core.clock, core.settings
    if not is_adaptive(settings):
        return clock.after_fixed(settings.dt)
    with core.solver_options():
        fastest = core.frequencies()
        own = min(core.stepper.advised_dt(fastest), core.stepper.sound_courant / fastest.sound)
        if own < _LEAST / fastest.sound:
            raise RunError(f"the flow allows a step of only {own:.2g} s")
        most = min((process.wave_courant for process in core.processes), default=1.0)
        limits = [own, time_for(core.stepper.wave_frequency(fastest) / most)]
        limits += [process.step_limit(clock.time) for process in core.processes]
    allowed = clock.allowed or clock.dt or settings.courant * _FIRST / fastest.sound
    return clock.after_at_most(min(settings.courant * min(limits), allowed, longest), settings)


def viscosity_for_step(core: Core) -> float:
    """More of it lets HEVI's sound take a step that is a few per cent longer. 0 if none helps."""
    stepper, own, dt = core.stepper, core.settings.viscosity, core.settings.dt
    if not isinstance(stepper, Trap232) or not own or not core.viscosity:
        return 0.0
    spare = core.case.spare_viscosity
    with core.solver_options():
        fastest = core.frequencies()
        if dt <= stepper.stable_dt(fastest):
            return 0.0
        for more in [spare] if spare else [float(f"{own * 1.3**n:.2g}") for n in range(1, 25)]:
            if more > own and dt <= stepper.stable_dt(fastest, core.viscosity * (more / own - 1)):
                return more
    return 0.0


def warn_of_limits(core: Core) -> None:
    """Those that a fixed step exceeds."""
    if is_adaptive(core.settings):
        return
    with core.solver_options():
        limits = [(p.step_limit(core.clock.time, has_margin=False), p.name) for p in core.processes]
    for limit, name in limits if core.comm.rank == 0 else ():
        if core.settings.dt > limit:
            warnings.warn(
                f"the {name} needs a step under {limit:.2g} s, and at {core.settings.dt:g} s its "
                "result may be wrong. Use a shorter step, or --dt auto.",
                stacklevel=3,
            )
