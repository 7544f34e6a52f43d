"""The semi-implicit step: each stage takes one three-dimensional solve for sound.

With L for sound (`_dynamics/linear_sound.py`), τ = Δt/4, and c the stage's part of the step:

    y + τLy = (1 + c)(aⁿ − b) − cΔt R        a = aⁿ − cΔt R − τLy

In the last stage y = aⁿ⁺¹ − 2b + aⁿ, which is of order Δt², so the step is second order whatever
L is. Sound that the step does not resolve loses over three quarters of its amplitude in each.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._components.process import Process
from equipoise._dynamics.linear_sound import (
    LevelSound,
    LinearSound,
    LocalSound,
    helmholtz_coefficients,
)
from equipoise._dynamics.tendencies import Tendencies
from equipoise._experiment.domains import Box
from equipoise._experiment.settings import is_adaptive
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field, in_space
from equipoise._geometry.levels import LANES
from equipoise._kernels.columns import Columns
from equipoise._kernels.library import Library, source
from equipoise._solvers.choices import tunes_helmholtz
from equipoise._solvers.helmholtz import Helmholtz
from equipoise._solvers.helmholtz_solver import HelmholtzSolver, helmholtz_options
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, time_for
from equipoise._stepping.staged import Staged

_WEIGHT = 1 / 4  # τ/Δt
_RUNGS = 12  # values of τ as an adaptive step doubles, so that the solver is rarely set up anew
_LEVEL = 0.12  # by which θ and Θ may depart from the profiles of `LevelSound`
_BUOYANCY_LIMIT = 1.5  # of a gravity wave's frequency times Δt
# Θ is taken from fluxes, so the solve's error comes back in it (c k τ)² times as large.
_FEEDBACK, _SINGLE_PRECISION = 0.02, 1e-6


class _Reduced:
    """I + τL, reduced to an equation for Π′, and times each node's volume."""

    sound: LinearSound
    tau = math.nan

    def __init__(self, volume: np.ndarray, scratch: Dynamics) -> None:
        self.volume, self._force, self.mobility = volume, scratch, np.ones(volume.shape[1])

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        exner, force = in_space(x.reshape(self.volume.shape), "rho"), self._force
        self.sound.push(exner, force, self.tau)
        force.w *= self.mobility
        np.multiply(self.sound.compressibility, exner, out=force.rho_theta)
        self.sound.flow(force, -self.tau, force.rho_theta)
        np.multiply(force.rho_theta, self.volume, out=out.reshape(exner.shape))


class SemiImplicit(Staged):
    def __init__(
        self,
        on: Discretisation,
        explicit: Tendencies,
        columns: Columns,
        processes: Sequence[Process],
    ) -> None:
        super().__init__(on, explicit, columns.damping, processes)
        grid, self._damping = on.grid, on.grid.levels.padded(columns.damping)
        self._kernels = Library(source("semi_implicit.c"), comm=grid.comm)
        self._y, self._exner, self._load = Dynamics(grid), grid.new("rho"), grid.new("rho")
        self._helmholtz = Helmholtz(grid, on.generated, on.mass, on.wavenumber)
        self._reduced, self._ones = (
            _Reduced(self._helmholtz.volume, self.rates),
            1 + 0 * self._damping,
        )
        # The solver is made for the initial air, which a resumed run has too.
        rho, rho_theta = (
            np.array(f[:, : grid.levels.count]) for f in (on.state.rho, on.state.rho_theta)
        )
        theta, self._level = rho_theta / rho, None
        if isinstance(grid.domain, Box) and grid.heights.is_flat:
            rho, theta = grid.level_means(rho), grid.level_means(theta)
            self._level = LevelSound(on, rho, theta)
        a, b, s = helmholtz_coefficients(on, rho, theta)
        self._coefficients = a, b * columns.conductance, s / grid.heights.radius_ratio
        sound_squared = on.comm.allreduce(float(np.max(s**2 / a)), MPI.MAX)
        self._stiffness = sound_squared * (on.wavenumber**2 + (2 / grid.thinnest) ** 2)
        self.options = helmholtz_options("semi_implicit_", on.options, 1e-8, not self._level)
        self._solver = HelmholtzSolver(self._helmholtz, self.options, self._reduced)

    def advance(self, start: Dynamics, stage: Derived, dt: float, part: int, out: Dynamics) -> None:
        if part == 3:
            self._begin_step(stage, dt)
        y, force, reduced = self._y, self.rates, self._reduced
        sound, tau, mobility = reduced.sound, reduced.tau, reduced.mobility
        sound.linearise(stage)
        states = start.values, stage.state.values, self.rates.values, out.values, y.values
        self._kernels.predict(y.values.size // LANES, 1 / part, dt / part, *states)
        if self._damping.any():
            self._subtract(1 - mobility, y.w, y.w, out.w)
        sound.flow(y, -tau, y.rho_theta)
        np.multiply(y.rho_theta, reduced.volume, out=self._load)
        self._solver.solve(self._load, self._exner)
        self.statistics.linear_iterations += self._solver.iterations
        sound.push(self._exner, force, tau)
        self._subtract(self._ones, force.u, y.u, out.u)
        self._subtract(mobility, force.w, y.w, out.w)
        sound.flow(y, -tau, out.rho_theta, out.rho)
        if part == 1 and self.mean_flux is not None:
            np.add(stage.mass_flux, tau / dt * sound.mass_flux(y), out=self.mean_flux)

    def stable_dt(self, fastest: Frequencies) -> float:
        """Buoyancy is explicit."""
        return min(super().stable_dt(fastest), time_for(fastest.gravity_waves / _BUOYANCY_LIMIT))

    @cached_property
    def _local(self) -> LocalSound:
        return LocalSound(self.on)

    def _begin_step(self, start: Derived, dt: float) -> None:
        reduced, tau = self._reduced, _WEIGHT * dt
        if is_adaptive(self.on.settings):
            tau = 2 ** (round(_RUNGS * math.log2(tau)) / _RUNGS)
        if tau != reduced.tau:
            reduced.tau, reduced.mobility = tau, 1 / (1 + tau * self._damping)
            (a, b, s), grid = self._coefficients, self.on.grid
            coefficients = a, tau**2 * b * reduced.mobility[: grid.levels.count], tau * s
            shape = grid.column_count, grid.levels.count
            self._helmholtz.set_coefficients(*(np.broadcast_to(c, shape) for c in coefficients))
            self._helmholtz.keep_profiles()
        is_level = self._level and self._level.departure(start) < _LEVEL
        reduced.sound = self._level if self._level and is_level else self._local
        rtol = max(_FEEDBACK / (1 + self._stiffness * tau**2), 1e-13)
        self._solver.set_rtol(rtol)
        if not tunes_helmholtz(self.options):
            self._solver.ksp.setType(
                "preonly" if is_level and rtol > _SINGLE_PRECISION else "fgmres"
            )

    def _subtract(self, weights: np.ndarray, force: Field, y: Field, out: Field) -> None:
        self._kernels.subtract(len(force), len(weights) // LANES, weights, force, y, out)
