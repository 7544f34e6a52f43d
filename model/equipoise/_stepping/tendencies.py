"""H(a), the explicit part, put together from its terms: see `_equations/horizontal.py`."""

from collections.abc import Callable
from dataclasses import dataclass

from equipoise._equations import energy, horizontal, thermodynamics
from equipoise._equations.horizontal import divergence, flux, gradient, kinetic, vector_laplacian
from equipoise._equations.terms import Terms
from equipoise._experiment.settings import Settings
from equipoise._geometry.field import in_space
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.mass import MassSolver
from equipoise._stepping.diffusion import Diffusion


@dataclass
class ExplicitPowers:
    """In W, over this rank's cells."""

    pressure: float = 0.0  # from internal to horizontal kinetic energy
    viscosity: float = 0.0  # into the total
    forcing: float = 0.0


class Tendencies:
    """After an evaluation, the attributes hold the diagnosed fields of that state."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: MassSolver,
        viscosity: float,
        settings: Settings,
        stopwatch: Stopwatch,
    ) -> None:
        self._theta_of = thermodynamics.own_theta if settings.upwind else thermodynamics.layer_theta
        diffusivity = settings.diffusivity
        self._diffusion = Diffusion(grid, terms, mass, diffusivity) if diffusivity else None
        self._terms, self._solve, self._algebra = terms, mass.solve, Algebra(grid)
        self._viscosity, self._stopwatch = viscosity, stopwatch
        self.forcing: Callable[[State, float], State] | None = None
        self.exner, self.theta, self.kinetic, self._scalar = (grid.new("rho") for _ in range(4))
        self.mass_flux, self.pressure_gradient, self._vector, self._load = (
            grid.new("u") for _ in range(4)
        )
        self.vertical_flux, self.omega = grid.new("w"), grid.new("omega")
        self.zeta, self._nodal = grid.new("zeta"), grid.new("zeta")

    def evaluate(
        self,
        state: State,
        time: float,
        out: State,
        powers: ExplicitPowers | None = None,
        spread: State | None = None,
    ) -> None:
        """Write H(state) to `out`, and add the powers to `powers` if that is given.

        With `spread`, `state` is the middle of a straight path with that standard deviation, and
        the derivatives of the energy (U, W, K and Π) are their exact means along it.
        """
        with self._stopwatch.part("explicit"):
            self._diagnose(state, spread)
            forcing = self.forcing(state, time) if self.forcing else None
            diffusion = None
            if self._diffusion:
                diffusion = self._diffusion.evaluate(state, self.zeta, self.omega)
            sources = [source for source in (forcing, diffusion) if source]
            self._terms.set(out.rho, divergence, self.mass_flux)
            self._rho_theta_tendency(state, out, powers)
            self._wind_tendency(state, spread, sources, out, powers)
            for source in sources:
                out.w += source.w
                out.rho_theta += source.rho_theta
            if powers:
                powers.forcing += self._power(forcing)
                powers.viscosity += self._power(diffusion)

    def _diagnose(self, state: State, spread: State | None) -> None:
        terms, load = self._terms, self._load
        terms.set(self.theta, self._theta_of, state.rho, state.rho_theta)
        terms.set(in_space(load, "omega"), horizontal.horizontal_vorticity, state.u, state.w)
        self._solve(load, self.omega)
        terms.set(self.zeta, horizontal.vertical_vorticity, state.u)
        terms.set(self.vertical_flux, flux, state.rho, state.w)
        terms.set(self.kinetic, kinetic, state.u)
        terms.set(load, flux, state.rho, state.u)
        if spread:
            # The mean of a product is the product of the means plus the covariance.
            terms.add(load, flux, spread.rho, spread.u)
            terms.add(self.kinetic, kinetic, spread.u)
            terms.add(self.vertical_flux, flux, spread.rho, spread.w)
            terms.set(self.exner, thermodynamics.mean_exner, state.rho_theta, spread.rho_theta)
        else:
            terms.set(self.exner, thermodynamics.exner, state.rho_theta)
        self._solve(load, self.mass_flux)
        terms.set(load, gradient, self.exner)
        self._solve(load, self.pressure_gradient)

    def _power(self, source: State | None) -> float:
        """What a source, with its load in the place of u, puts into the total energy."""
        if source is None:
            return 0.0
        return (
            self._terms.integral(energy.vertical_power, source.w, self.vertical_flux)
            + self._terms.integral(energy.heating_power, source.rho_theta, self.exner)
            - self._algebra.pairing(self.mass_flux, source.u)
        )

    def _rho_theta_tendency(self, state: State, out: State, powers: ExplicitPowers | None) -> None:
        """∇·(θU + ν₄ ∇∇·(ρ∇θ)). The two fluxes share one mass solve."""
        terms, load, vector = self._terms, self._load, self._vector
        if self._viscosity:
            terms.set(load, gradient, self.theta)
            self._solve(load, vector)
            terms.set(load, flux, state.rho, vector)
            self._solve(load, vector)
            terms.set(self._scalar, divergence, vector)
            terms.set(load, gradient, self._scalar, scale=self._viscosity)
            if powers:
                powers.viscosity += self._algebra.pairing(self.pressure_gradient, load)
        (terms.add if self._viscosity else terms.set)(load, flux, self.theta, self.mass_flux)
        self._solve(load, vector)
        terms.set(out.rho_theta, divergence, vector)

    def _wind_tendency(
        self,
        state: State,
        spread: State | None,
        sources: list[State],
        out: State,
        powers: ExplicitPowers | None,
    ) -> None:
        """All the forces on u go into one load, and share one mass solve."""
        terms, load, viscous_work = self._terms, self._load, 0.0
        if self._viscosity:
            terms.set(self._scalar, divergence, state.u)
            terms.set(load, vector_laplacian, self._scalar, self.zeta)
            self._solve(load, self._vector)
            terms.set(self._scalar, divergence, self._vector)
            terms.set(self._nodal, horizontal.vertical_vorticity, self._vector)
            terms.set(load, vector_laplacian, self._scalar, self._nodal, scale=self._viscosity)
            if powers:
                viscous_work = self._algebra.pairing(self.mass_flux, load)
        (terms.add if self._viscosity else terms.set)(
            load, flux, self.theta, self.pressure_gradient
        )
        if powers:
            powers.viscosity -= viscous_work
            powers.pressure -= self._algebra.pairing(self.mass_flux, load) - viscous_work
        terms.set(out.w, gradient, self.kinetic)  # of Kₕ alone: Kᵥ's is part of V
        vorticities, fluxes = (self.zeta, self.omega), (self.mass_flux, self.vertical_flux)
        terms.add((load, out.w), horizontal.vortex_force, state.rho, *vorticities, *fluxes)
        terms.add(self.kinetic, kinetic, state.w)
        if spread:
            terms.add(self.kinetic, kinetic, spread.w)
        terms.add(load, gradient, self.kinetic)
        for source in sources:
            load += source.u
        self._solve(load, out.u)
