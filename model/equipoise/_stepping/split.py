"""The split-explicit step of Klemp and others (2007): each stage takes substeps for sound."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._components.dissipation import write_vertical_flux
from equipoise._components.process import Process
from equipoise._dynamics.tendencies import Tendencies
from equipoise._equations.horizontal import vortex_force
from equipoise._experiment.domains import Sphere
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._kernels.columns import Columns
from equipoise._solvers.sound import FEW_SUBSTEPS_MARGIN, AcousticSubsteps, substep_limit
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, fastest_sound, time_for
from equipoise._stepping.staged import Staged

_SUBSTEP_MARGIN = 0.97  # by which a substep keeps under its limit
_WAVE_COURANT = 3  # the most of Δt times the frequency of gravity waves
_CLIMATE_COURANT = 0.75  # that in a moist climate, whose fronts blow up with half as much again
# With fewer substeps, storms as wide as the cells drive a wave that flips in every step. Their heat
# comes a step late, so their updraughts must cross less than a layer in that time.
_STORM_SUBSTEPS, _STORM_COURANT = 8, 0.6
_HELD_COURANT = 2  # of the fastest of them. From 2.4 on, strong viscosity that is held drives them.


class SplitExplicit(Staged):
    def __init__(
        self,
        on: Discretisation,
        explicit: Tendencies,
        columns: Columns,
        processes: Sequence[Process],
    ) -> None:
        super().__init__(on, explicit, columns.damping, processes)
        self._sound = AcousticSubsteps(columns, on.mass, on.settings.off_centring)
        self._substeps, self._fed_by = 0, processes
        # Of the waves in weather. Storms that the grid resolves need all their waves resolved too.
        is_climate = any(process.conserves and process.on_subcells for process in processes)
        self._weather_courant = _CLIMATE_COURANT * is_climate if on.state.water else _WAVE_COURANT

    def advance(self, start: Dynamics, stage: Derived, dt: float, part: int, out: Dynamics) -> None:
        if part == 3:
            self._substeps = self.on.settings.substeps or self._needed_substeps(stage, dt)
        states, count = (start, stage.state, self.rates), math.ceil(self._substeps / part)
        self._sound.advance(states, stage.exner, dt / part, count, out, is_last=part == 1)
        if part == 1 and self.mean_flux is not None:
            self._sound.add_mean_flux(stage.mass_flux, self.mean_flux)
            if self.on.settings.dissipative_heating:
                self._lift_by_mean_flux(start, stage, dt, out)

    def stable_dt(self, fastest: Frequencies) -> float:
        """With a count of substeps, sound sets a limit too."""
        if not (substeps := self.on.settings.substeps):
            return super().stable_dt(fastest)
        most = substep_limit(self.on.grid.steepest) * substeps
        most *= FEW_SUBSTEPS_MARGIN if substeps < 3 else 1
        return min(super().stable_dt(fastest), time_for(fastest.sound / most))

    def advised_dt(self, fastest: Frequencies) -> float:
        rising = fastest.vertical / _STORM_COURANT * self._has_wide_storms
        return min(super().advised_dt(fastest), time_for(rising))

    @property
    def _has_wide_storms(self) -> bool:
        return any(process.has_wide_storms for process in self._fed_by)

    def wave_frequency(self, fastest: Frequencies) -> float:
        """A rotating planet's weather is nearly balanced, and needs no more than stable waves.

        The substeps resolve gravity waves in still air. A longer step errs in their Doppler shift.
        """
        on = self.on
        is_weather = (
            isinstance(on.grid.domain, Sphere) and fastest.rotation and self._weather_courant
        )
        if not is_weather or on.settings.off_centring == "all":
            return fastest.waves
        return max(fastest.deep_waves / self._weather_courant, fastest.rotation)

    def may_hold(self, dt: float) -> bool:
        """Held from the step's start, dissipation would drive waves that turn far in a step."""
        return super().may_hold(dt) and self._fastest_gravity_wave * dt < _HELD_COURANT

    @cached_property
    def _fastest_gravity_wave(self) -> float:
        """Its frequency, in the background's mean N."""
        on, levels = self.on, self.on.grid.levels
        growth = np.diff(np.log(np.asarray(on.background.theta)[:, : levels.count]))
        rises = np.sqrt(on.planet.gravity * np.maximum(growth, 0) * levels.gap[1:])
        buoyancy = on.comm.allreduce(rises.sum(axis=1).max(), MPI.MAX) / levels.gap[1:].sum()
        return buoyancy * on.wavenumber / math.hypot(on.wavenumber, math.pi / on.grid.domain.height)

    def _lift_by_mean_flux(self, start: Dynamics, stage: Derived, dt: float, out: Dynamics) -> None:
        """R's vortex force has the W of b. Make it the W that moved the mass.

        Each heating rings a column, alike in every step, and b catches it in mid-swing. The wind
        would then be carried through its shear by air that never moved, and gain or lose energy.
        """
        on, (zero, upward, load, unused) = self.on, self._scratch
        assert self.mean_flux is not None
        write_vertical_flux(on, (out.rho - start.rho) / dt, self.mean_flux, upward)
        upward -= stage.vertical_flux
        on.terms.set((load, unused), vortex_force, out.rho, stage.zeta, stage.omega, zero, upward)
        on.mass.solve(load, load)
        out.u -= dt * load

    @cached_property
    def _scratch(self) -> list[Field]:
        return [self.on.grid.new(space) for space in ("u", "w", "u", "w")]

    def _needed_substeps(self, derived: Derived, dt: float) -> int:
        on = self.on
        needed = on.wavenumber * fastest_sound(on, derived) * dt
        needed /= _SUBSTEP_MARGIN * substep_limit(on.grid.steepest)
        if on.settings.off_centring == "all" and needed < FEW_SUBSTEPS_MARGIN:
            return 1
        return max(math.ceil(needed), _STORM_SUBSTEPS if self._has_wide_storms else 3)
