"""The split-explicit step of Klemp and others (2007): each stage takes substeps for sound."""

import math
from collections.abc import Sequence

import numpy as np

from equipoise._components.process import Process
from equipoise._dynamics.tendencies import Tendencies
from equipoise._geometry.dynamics import Dynamics
from equipoise._kernels.columns import Columns
from equipoise._solvers.sound import FEW_SUBSTEPS_MARGIN, AcousticSubsteps, substep_limit
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, fastest_sound, time_for
from equipoise._stepping.staged import Staged

_SUBSTEP_MARGIN = 0.97  # by which a substep keeps under its limit


class SplitExplicit(Staged):
    def __init__(
        self,
        on: Discretisation,
        explicit: Tendencies,
        columns: Columns,
        processes: Sequence[Process],
    ) -> None:
        super().__init__(on, explicit, columns.damping, processes)
        self._columns, self._substeps = columns, 0
        self._sound = AcousticSubsteps(columns, on.mass, keeps_flux=bool(on.state.tracers))
        self._start, self._stage, self._h, self._v = (columns.new_vector() for _ in range(4))

    def advance(self, start: Dynamics, stage: Derived, dt: float, part: int, out: Dynamics) -> None:
        rates, here, state = self.rates, self._stage, stage.state
        self._columns.pack((state.w, state.rho, state.rho_theta, stage.exner), here)
        if part == 3:
            np.copyto(self._start, here)
            self._substeps = self.on.settings.substeps or self._needed_substeps(stage, dt)
        count = math.ceil(self._substeps / part)
        self._columns.pack((rates.w, rates.rho, rates.rho_theta), self._h)
        states, vectors = (start, state, rates), (self._start, here, self._h)
        self._sound.begin(dt / part / count, states, vectors, self._v, 0.0)
        self._sound.advance(count)
        self._sound.finish(state, here, out)
        if part == 1 and self.mean_flux is not None and self._sound.flux_sum is not None:
            np.add(stage.mass_flux, self._sound.flux_sum / count, out=self.mean_flux)

    def stable_dt(self, fastest: Frequencies) -> float:
        """With a count of substeps, sound sets a limit too."""
        if not (substeps := self.on.settings.substeps):
            return super().stable_dt(fastest)
        most = substep_limit(self.on.grid.steepest) * substeps
        most *= FEW_SUBSTEPS_MARGIN if substeps < 3 else 1
        return min(super().stable_dt(fastest), time_for(fastest.sound / most))

    def _needed_substeps(self, derived: Derived, dt: float) -> int:
        on = self.on
        needed = on.wavenumber * fastest_sound(on, derived) * dt
        needed /= _SUBSTEP_MARGIN * substep_limit(on.grid.steepest)
        return 1 if needed < FEW_SUBSTEPS_MARGIN else max(math.ceil(needed), 3)
