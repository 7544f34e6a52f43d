"""The three explicit stages of Wicker and Skamarock (2002), which both fast steppers take.

They go from aⁿ over Δt/3, Δt/2 and Δt. Each evaluates R = H + V once, at the result b of the stage
before. The steppers differ in how they then add the response of sound to the departure from b.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equipoise._components.process import Process
from equipoise._dynamics.instant import InstantVertical
from equipoise._dynamics.tendencies import ExplicitPowers, HeldDissipation, Tendencies
from equipoise._geometry.dynamics import Dynamics
from equipoise._solvers.rise import ImplicitRise
from equipoise._solvers.statistics import SolverStatistics
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, fastest_decay, time_for
from equipoise._stepping.stepper import Powers, Stepper, powers_from

_MARGIN = 0.8  # by which an adaptive step keeps under a limit
_HORIZONTAL_COURANT, _VERTICAL_COURANT = 0.65, 1.5  # the limits
_DECAY_LIMIT, WAVE_LIMIT = 2.51, 1.73  # of a rate times Δt
_GENTLE_DECAY = 1.7  # up to which dissipation is stable in one forward step, with a margin


class Staged(Stepper):
    def __init__(
        self,
        on: Discretisation,
        explicit: Tendencies,
        damping: np.ndarray,
        processes: Sequence[Process],
    ) -> None:
        self.on, self.rates, self.statistics = on, Dynamics(on.grid), SolverStatistics()
        self._explicit, self.vertical = explicit, InstantVertical(on, damping)
        self._processes = processes
        is_blended = on.settings.vertical_advection == "blended"
        self._rise = ImplicitRise(on.grid, on.generated) if is_blended else None

    @abstractmethod
    def advance(self, start: Dynamics, stage: Derived, dt: float, part: int, out: Dynamics) -> None:
        """Go from `start` over Δt/`part`, with the `rates` of `stage`, whose state `out` may be.

        The first stage's state is `start`. The last, whose part is 1, writes any `mean_flux`.
        """

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        self.statistics.reset()
        stage, reached, rise, powers = state, 0.0, None, ExplicitPowers()
        held = HeldDissipation(self._dissipation, powers) if self.may_hold(dt) else None
        for part in (3, 2, 1):
            if held:  # each stage takes a whole step of it, as if that had come before them all
                held.weight = part
            # The powers are those in the middle of the step.
            derived = self._evaluate(stage, time + reached, powers if part == 1 else None, held)
            with self.on.stopwatch.part("sound"):
                if part == 3 and self._rise and self._rise.begin(derived.zeta_dot, dt):
                    rise = self._rise
                if part == 1:
                    means = powers_from(self.vertical.powers(derived), powers)
                result = self._spare if rise and part == 2 else out
                self.advance(state, derived, dt, part, result)
                if rise:
                    rise.correct(stage, result)
            stage, reached = result, dt / part
        return means

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        derived = self._evaluate(state, time, powers := ExplicitPowers())
        return powers_from(self.vertical.powers(derived), powers)

    def stable_dt(self, fastest: Frequencies) -> float:
        """The least of the limits of the wind, dissipation and the slope."""
        wind, slope = fastest.horizontal / _HORIZONTAL_COURANT, fastest.along_slope / WAVE_LIMIT
        return time_for(wind, slope, fastest.decay / _DECAY_LIMIT)

    def advised_dt(self, fastest: Frequencies) -> float:
        rising = 0 if self._rise else fastest.vertical / _VERTICAL_COURANT
        wind = math.hypot(fastest.horizontal / _HORIZONTAL_COURANT, rising)
        return _MARGIN * min(self.stable_dt(fastest), time_for(wind, fastest.decay / 2))

    def may_hold(self, dt: float) -> bool:
        is_wanted = self.on.settings.dissipation == "step"
        return is_wanted and fastest_decay(self.on, self._processes) * dt < _GENTLE_DECAY

    @cached_property
    def _dissipation(self) -> Dynamics:
        return Dynamics(self.on.grid)

    @cached_property
    def _spare(self) -> Dynamics:
        return Dynamics(self.on.grid)

    def _evaluate(
        self,
        stage: Dynamics,
        time: float,
        powers: ExplicitPowers | None,
        held: HeldDissipation | None = None,
    ) -> Derived:
        derived = self._explicit.evaluate(stage, time, self.rates, powers, held=held)
        with self.on.stopwatch.part("explicit"):
            self.vertical.add(derived, self.rates)
        return derived
