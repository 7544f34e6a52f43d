"""The split-explicit step of Wicker and Skamarock (2002) and Klemp and others (2007).

Three stages go from aⁿ over Δt/3, Δt/2 and Δt. Each evaluates H + V once, at the result of the
stage before, and takes substeps for sound alone: see `_solvers/sound.py`.
"""

import math

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._equations.column import VerticalTerms
from equipoise._geometry.dynamics import Dynamics
from equipoise._kernels.columns import Columns
from equipoise._solvers.sound import FEW_SUBSTEPS_MARGIN, AcousticSubsteps, substep_limit
from equipoise._solvers.statistics import SolverStatistics
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, fastest_sound, time_for
from equipoise._stepping.stepper import Powers, Stepper, powers_from

_SUBSTEP_MARGIN, _MARGIN = 0.97, 0.8  # by which a substep, and an adaptive step, keep under a limit
_HORIZONTAL_COURANT, _VERTICAL_COURANT = 0.65, 1.5  # the limits
_DECAY_LIMIT, _WAVE_LIMIT = 2.51, 1.73  # of a rate times Δt, for three stages


class SplitExplicit(Stepper):
    def __init__(
        self, on: Discretisation, columns: Columns, explicit: Tendencies, vertical: VerticalTerms
    ) -> None:
        self._on, self._columns, self._explicit, self._vertical = on, columns, explicit, vertical
        self._sound = AcousticSubsteps(columns, on.mass, keeps_flux=bool(on.state.tracers))
        self._rates, self.statistics = Dynamics(on.grid), SolverStatistics()
        self._start, self._stage, self._h, self._v = (columns.new_vector() for _ in range(4))

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        stage, reached, substeps, self._vertical.dt = state, 0.0, self._on.settings.substeps, dt
        for fraction in (3, 2, 1):
            powers = ExplicitPowers() if fraction == 1 else None  # those in the middle of the step
            derived = self._evaluate(stage, time + reached, powers)
            flux = derived.mass_flux
            with self._on.stopwatch.part("vertical"):
                if stage is state:
                    np.copyto(self._start, self._stage)
                    substeps = substeps or self._needed_substeps(derived, dt)
                if powers:
                    means = powers_from(self._vertical.powers(self._stage, self._stage), powers)
                self._advance(state, stage, dt / fraction, math.ceil(substeps / fraction), out)
            stage, reached = out, dt / fraction
        if self.mean_flux is not None and self._sound.flux_sum is not None:
            np.add(flux, self._sound.flux_sum / substeps, out=self.mean_flux)
        return means

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        self._evaluate(state, time, powers := ExplicitPowers())
        return powers_from(self._vertical.powers(self._stage, self._stage), powers)

    def stable_dt(self, fastest: Frequencies) -> float:
        """The least of the limits of the wind, dissipation, the slope and a count of substeps."""
        rates = [fastest.horizontal / _HORIZONTAL_COURANT, fastest.decay / _DECAY_LIMIT]
        if substeps := self._on.settings.substeps:
            most = substep_limit(self._on.grid.steepest) * substeps
            rates.append(fastest.sound / (most * (FEW_SUBSTEPS_MARGIN if substeps < 3 else 1)))
        return time_for(*rates, fastest.along_slope / _WAVE_LIMIT)

    def advised_dt(self, fastest: Frequencies) -> float:
        wind = math.hypot(
            fastest.horizontal / _HORIZONTAL_COURANT, fastest.vertical / _VERTICAL_COURANT
        )
        return _MARGIN * min(self.stable_dt(fastest), time_for(wind, fastest.decay / 2))

    def _needed_substeps(self, derived: Derived, dt: float) -> int:
        on = self._on
        needed = on.wavenumber * fastest_sound(on, derived) * dt
        needed /= _SUBSTEP_MARGIN * substep_limit(on.grid.steepest)
        return 1 if needed < FEW_SUBSTEPS_MARGIN else max(math.ceil(needed), 3)

    def _evaluate(self, stage: Dynamics, time: float, powers: ExplicitPowers | None) -> Derived:
        derived = self._explicit.evaluate(stage, time, self._rates, powers)
        with self._on.stopwatch.part("vertical"):
            self._columns.pack((stage.w, stage.rho, stage.rho_theta, derived.exner), self._stage)
            derived.set_slope_velocity(self._vertical, "new")
        return derived

    def _advance(
        self, start: Dynamics, stage: Dynamics, span: float, count: int, out: Dynamics
    ) -> None:
        rates, here = self._rates, self._stage
        self._columns.pack((rates.w, rates.rho, rates.rho_theta), self._h)
        self._vertical.residual(here, here, here, self._v)  # which is Δt V(b, b)
        states, vectors = (start, stage, rates), (self._start, here, self._h)
        self._sound.begin(span / count, states, vectors, self._v, 1 / self._vertical.dt)
        self._sound.advance(count)
        self._sound.finish(stage, here, out)
