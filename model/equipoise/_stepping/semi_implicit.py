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
from equipoise._equations.instant import stratification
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
from equipoise._stepping.staged import Staged

_WEIGHT = 1 / 4  # τ/Δt
_RUNGS = 12  # values of τ as an adaptive step doubles, so that the solver is rarely set up anew
_LEVEL = 0.12  # by which θ and Θ may depart from the profiles of `LevelSound`
_EXPLICIT_BUOYANCY = 1.1  # NΔt, up to which buoyancy is left to R, where it is more accurate
# Θ is taken from fluxes, so the solve's error comes back in it (c k τ)² times as large.
_FEEDBACK, _SINGLE_PRECISION = 0.02, 1e-6


class _Reduced:
    """I + τL, reduced to an equation for Π′, and times each node's volume."""

    sound: LinearSound
    mobility: np.ndarray | None = None  # 1/(1 + τμ + τ²N²) for w, unless that is 1
    tau = math.nan

    def __init__(self, volume: np.ndarray, scratch: Dynamics) -> None:
        self.volume, self.force = volume, scratch

    def push(self, exner: Field) -> None:
        """Write to `force` what Π′ takes from the wind."""
        self.sound.push(exner, self.force, self.tau)
        if self.mobility is not None:
            self.force.w *= self.mobility

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        self.push(exner := in_space(x.reshape(self.volume.shape), "rho"))
        rho_theta = np.multiply(self.sound.compressibility, exner, out=self.force.rho_theta)
        self.sound.flow(self.force, -self.tau, rho_theta)
        np.multiply(rho_theta, self.volume, out=out.reshape(exner.shape))


class SemiImplicit(Staged):
    sound_courant = 300.0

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
        self._reduced, self._is_buoyant = _Reduced(self._helmholtz.volume, self.rates), False
        # The solver is made for the initial air, which a resumed run has too.
        first, layers = explicit.derived.of(on.state), np.s_[:, : grid.levels.count]
        rho, theta = np.array(on.state.rho[layers]), np.array(first.theta[layers])
        self._stratification, self._level = grid.new("w"), None
        self._first_stratification = self._stratify(first)[layers].copy()
        if isinstance(grid.domain, Box) and grid.heights.is_flat:
            rho, theta = grid.level_means(rho), grid.level_means(theta)
            self._level = LevelSound(on, rho, theta)
        a, b, s = helmholtz_coefficients(on, rho, theta)
        self._coefficients = a, b * columns.conductance, s / grid.heights.radius_ratio
        sound_squared = on.comm.allreduce(float(np.max(s**2 / a)), MPI.MAX)
        self._stiffness = sound_squared * (on.wavenumber**2 + (2 / grid.thinnest) ** 2)
        self.options = helmholtz_options("semi_implicit_", on.options, 1e-8, not self._level)
        self._solver = HelmholtzSolver(self._helmholtz, self.options, self._reduced)
        self._is_tuned = tunes_helmholtz(self.options)

    def advance(self, start: Dynamics, stage: Derived, dt: float, part: int, out: Dynamics) -> None:
        if part == 3:
            self._begin_step(stage, dt)
        y, force, reduced = self._y, self.rates, self._reduced
        sound, tau = reduced.sound, reduced.tau
        sound.linearise(stage)
        states = start.values, stage.state.values, self.rates.values, out.values, y.values
        self._kernels.predict(y.values.size // LANES, 1 / part, dt / part, *states)
        if reduced.mobility is not None:
            np.multiply(y.w, 1 - reduced.mobility, out=force.w)
            if self._is_buoyant:
                force.w += tau * reduced.mobility * self._local.buoyancy(y)
            self._subtract("w", out)
        sound.flow(y, -tau, y.rho_theta)
        np.multiply(y.rho_theta, reduced.volume, out=self._load)
        self._solver.solve(self._load, self._exner)
        self.statistics.linear_iterations += self._solver.iterations
        reduced.push(self._exner)
        self._subtract("u", out)
        self._subtract("w", out)
        sound.flow(y, -tau, out.rho_theta, out.rho)
        if part == 1 and self.mean_flux is not None:
            np.add(stage.mass_flux, tau / dt * sound.mass_flux(y), out=self.mean_flux)

    @cached_property
    def _local(self) -> LocalSound:
        return LocalSound(self.on)

    def _begin_step(self, start: Derived, dt: float) -> None:
        reduced, tau, squared = self._reduced, _WEIGHT * dt, self._stratify(start)
        if is_adaptive(self.on.settings):
            tau = 2 ** (round(_RUNGS * math.log2(tau)) / _RUNGS)
        largest = np.array([squared.max(), self._level.departure(start) if self._level else 1])
        self.on.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        is_buoyant = bool(largest[0] * dt**2 > _EXPLICIT_BUOYANCY**2)
        if (tau, is_buoyant) != (reduced.tau, self._is_buoyant):
            reduced.tau, self._is_buoyant = tau, is_buoyant
            self._set_coefficients()
        inertia = 1 + tau * self._damping + (tau**2 * squared if is_buoyant else 0)
        reduced.mobility = 1 / inertia if is_buoyant or self._damping.any() else None
        is_level = largest[1] < _LEVEL and not is_buoyant
        reduced.sound = self._level if self._level and is_level else self._local
        self._solver.set_rtol(rtol := max(_FEEDBACK / (1 + self._stiffness * tau**2), 1e-13))
        if not self._is_tuned:
            self._solver.ksp.setType(
                "preonly" if is_level and rtol > _SINGLE_PRECISION else "fgmres"
            )

    def _set_coefficients(self) -> None:
        (a, b, s), tau, grid = self._coefficients, self._reduced.tau, self.on.grid
        inertia = 1 + tau * self._damping[: grid.levels.count]
        if self._is_buoyant:
            inertia = inertia + tau**2 * self._first_stratification
        shape, coefficients = self._first_stratification.shape, (a, tau**2 * b / inertia, tau * s)
        self._helmholtz.set_coefficients(*(np.broadcast_to(c, shape) for c in coefficients))
        self._helmholtz.keep_profiles()

    def _stratify(self, air: Derived) -> Field:
        self.on.generated.set(self._stratification, stratification, air.theta)
        return self._stratification

    def _subtract(self, name: str, out: Dynamics) -> None:
        fields = [state.fields[name] for state in (self.rates, self._y, out)]
        self._kernels.subtract(fields[0].size // LANES, *fields)
