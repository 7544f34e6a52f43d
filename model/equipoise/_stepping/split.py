"""The split-explicit step of Wicker and Skamarock (2002) and Klemp and others (2007).

Three stages go from aⁿ over Δt/3, Δt/2 and Δt. Each evaluates H + V once, at the result of the
stage before, and takes substeps for sound alone: see `_solvers/sound.py`.
"""

import math

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._equations.column import VerticalTerms
from equipoise._experiment.settings import Settings
from equipoise._geometry.field import Field
from equipoise._geometry.state import State
from equipoise._kernels.columns import Columns
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.sound import FEW_SUBSTEPS_MARGIN, AcousticSubsteps, substep_limit
from equipoise._solvers.statistics import SolverStatistics
from equipoise._stepping.stability import fastest_sound
from equipoise._stepping.stepper import Powers, powers_from

_MARGIN = 0.97  # by which the substep stays under its limit


class SplitExplicit:
    def __init__(
        self,
        columns: Columns,
        explicit: Tendencies,
        vertical: VerticalTerms,
        sound: AcousticSubsteps,
        settings: Settings,
        wavenumber: float,
        mean_flux: Field | None,
        stopwatch: Stopwatch,
    ) -> None:
        self._columns, self._explicit, self._vertical = columns, explicit, vertical
        self._sound, self._stopwatch, self._wavenumber = sound, stopwatch, wavenumber
        self._dt, self._substeps = settings.dt, settings.substeps
        self._rates, self._mean_flux = State(columns.grid), mean_flux
        self._start, self._stage, self._h, self._v = (columns.new_vector() for _ in range(4))
        self.statistics = SolverStatistics()

    def step(self, state: State, time: float, out: State) -> Powers:
        dt, stage, reached = self._dt, state, 0.0
        substeps = self._substeps
        for fraction in (3, 2, 1):
            powers = ExplicitPowers() if fraction == 1 else None  # those in the middle of the step
            self._evaluate(stage, time + reached, powers)
            with self._stopwatch.part("vertical"):
                if stage is state:
                    np.copyto(self._start, self._stage)
                    substeps = substeps or self._needed_substeps(state)
                if powers:
                    means = powers_from(self._vertical.powers(self._stage, self._stage), powers)
                self._advance(state, stage, dt / fraction, math.ceil(substeps / fraction), out)
            stage, reached = out, dt / fraction
        if self._mean_flux is not None and self._sound.flux_sum is not None:
            np.add(self._explicit.mass_flux, self._sound.flux_sum / substeps, out=self._mean_flux)
        return means

    def powers_at(self, state: State, time: float) -> Powers:
        self._evaluate(state, time, powers := ExplicitPowers())
        return powers_from(self._vertical.powers(self._stage, self._stage), powers)

    def _needed_substeps(self, state: State) -> int:
        """For the state that has just been evaluated."""
        grid, planet = self._columns.grid, self._columns.planet
        sound = fastest_sound(grid, planet, state, self._explicit.exner)
        needed = self._wavenumber * sound * self._dt / (_MARGIN * substep_limit(grid.steepest))
        return 1 if needed < FEW_SUBSTEPS_MARGIN else max(math.ceil(needed), 3)

    def _evaluate(self, stage: State, time: float, powers: ExplicitPowers | None) -> None:
        self._explicit.evaluate(stage, time, self._rates, powers)
        with self._stopwatch.part("vertical"):
            fields = stage.w, stage.rho, stage.rho_theta, self._explicit.exner
            self._columns.pack(fields, self._stage)
            self._explicit.motion.set_slope_velocity(self._vertical, "new")

    def _advance(self, start: State, stage: State, span: float, count: int, out: State) -> None:
        rates, here = self._rates, self._stage
        self._columns.pack((rates.w, rates.rho, rates.rho_theta), self._h)
        self._vertical.residual(here, here, here, self._v)  # which is Δt V(b, b)
        vectors = self._start, here, self._h
        self._sound.begin(span / count, (start, stage, rates), vectors, self._v, 1 / self._dt)
        self._sound.advance(count)
        self._sound.finish(stage, here, out)
