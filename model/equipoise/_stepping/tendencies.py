"""H(a), the explicit part, put together from its terms: see `_equations/horizontal.py`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._solvers.mass import MassSolver
from equipoise._stopwatch import Stopwatch
from equipoise._terms import Terms


@dataclass
class ExplicitPowers:
    """In W, over this rank's cells."""

    pressure: float = 0.0  # from internal to horizontal kinetic energy
    viscosity: float = 0.0  # into the total
    forcing: float = 0.0


class Tendencies:
    """After an evaluation, the attributes hold the diagnosed fields of that state."""

    def __init__(
        self, grid: Grid, terms: Terms, mass: MassSolver, viscosity: float, stopwatch: Stopwatch
    ) -> None:
        self._terms, self._solve, self._algebra = terms, mass.solve, Algebra(grid)
        self._viscosity, self._stopwatch = viscosity, stopwatch
        self.forcing: Callable[[State, float], State] | None = None
        self.exner, self.theta, self.kinetic, self.vertical_flux, self._scalar = (
            grid.new_scalar() for _ in range(5)
        )
        self.mass_flux, self.pressure_gradient, self.omega, self._vector, self._load = (
            grid.new_vector() for _ in range(5)
        )
        self.zeta, self._nodal = grid.new_nodal(), grid.new_nodal()

    def evaluate(
        self, state: State, time: float, out: State, powers: ExplicitPowers | None = None
    ) -> None:
        """Write H(state) to `out`, and add the powers to `powers` if that is given."""
        with self._stopwatch.part("explicit"):
            self._diagnose(state)
            forcing = self.forcing(state, time) if self.forcing else None
            self._terms.divergence(self.mass_flux, out.rho)
            self._rho_theta_tendency(state, out, powers)
            self._wind_tendency(state, forcing, out, powers)
            if forcing:
                out.w += forcing.w
                out.rho_theta += forcing.rho_theta
                if powers:
                    powers.forcing -= (
                        self._algebra.pairing(self.mass_flux, forcing.u)
                        + self._algebra.on_interfaces(self.vertical_flux, forcing.w)
                        + self._algebra.in_layers(self.exner, forcing.rho_theta)
                    )

    def _diagnose(self, state: State) -> None:
        terms, load = self._terms, self._load
        terms.exner(state.rho_theta, self.exner)
        terms.layer_theta(state.rho, state.rho_theta, self.theta)
        terms.vertical_flux(state.rho, state.w, self.vertical_flux)
        terms.gradient(self.exner, load)
        self._solve(load, self.pressure_gradient)
        terms.horizontal_vorticity(state.u, state.w, load)
        self._solve(load, self.omega)
        terms.vertical_vorticity(state.u, self.zeta)
        terms.horizontal_kinetic(state.u, self.kinetic)
        terms.flux(state.rho, state.u, load)
        self._solve(load, self.mass_flux)

    def _rho_theta_tendency(self, state: State, out: State, powers: ExplicitPowers | None) -> None:
        """∇·(θU + ν₄ ∇∇·(ρ∇θ)). The two fluxes share one mass solve."""
        terms, load, vector = self._terms, self._load, self._vector
        if self._viscosity:
            terms.gradient(self.theta, load)
            self._solve(load, vector)
            terms.flux(state.rho, vector, load)
            self._solve(load, vector)
            terms.divergence(vector, self._scalar)
            terms.gradient(self._scalar, load, self._viscosity)
            if powers:
                powers.viscosity += self._algebra.pairing(self.pressure_gradient, load)
        terms.flux(self.theta, self.mass_flux, load, add=bool(self._viscosity))
        self._solve(load, vector)
        terms.divergence(vector, out.rho_theta)

    def _wind_tendency(
        self, state: State, forcing: State | None, out: State, powers: ExplicitPowers | None
    ) -> None:
        """All the forces on u go into one load, and share one mass solve."""
        terms, load, viscous_work = self._terms, self._load, 0.0
        if self._viscosity:
            terms.divergence(state.u, self._scalar)
            terms.vector_laplacian(self._scalar, self.zeta, load)
            self._solve(load, self._vector)
            terms.divergence(self._vector, self._scalar)
            terms.vertical_vorticity(self._vector, self._nodal)
            terms.vector_laplacian(self._scalar, self._nodal, load, self._viscosity)
            if powers:
                viscous_work = self._algebra.pairing(self.mass_flux, load)
        terms.flux(self.theta, self.pressure_gradient, load, add=bool(self._viscosity))
        if powers:
            powers.viscosity -= viscous_work
            powers.pressure -= self._algebra.pairing(self.mass_flux, load) - viscous_work
        terms.vortex_force(
            state.rho, self.zeta, self.omega, self.mass_flux, self.vertical_flux, load, out.w
        )
        terms.add_vertical_gradient(self.kinetic, out.w)
        terms.add_vertical_kinetic(state.w, self.kinetic)
        terms.gradient(self.kinetic, load, add=True)
        if forcing:
            np.add(load, forcing.u, out=load)
        self._solve(load, out.u)
