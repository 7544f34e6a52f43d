"""H(a), the explicit part, put together from its terms: see `_equations/horizontal.py`."""

from collections.abc import Callable
from dataclasses import dataclass

from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._settings import Settings
from equipoise._solvers.mass import MassSolver
from equipoise._stepping.diffusion import Diffusion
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
        self,
        grid: Grid,
        terms: Terms,
        mass: MassSolver,
        viscosity: float,
        settings: Settings,
        stopwatch: Stopwatch,
    ) -> None:
        self._theta_of = terms.own_theta if settings.upwind else terms.layer_theta
        diffusivity = settings.diffusivity
        self._diffusion = Diffusion(grid, terms, mass, diffusivity) if diffusivity else None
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
            self._terms.divergence(self.mass_flux, out.rho)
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
        self._theta_of(state.rho, state.rho_theta, self.theta)
        terms.horizontal_vorticity(state.u, state.w, load)
        self._solve(load, self.omega)
        terms.vertical_vorticity(state.u, self.zeta)
        terms.vertical_flux(state.rho, state.w, self.vertical_flux)
        terms.horizontal_kinetic(state.u, self.kinetic)
        terms.flux(state.rho, state.u, load)
        if spread:
            # The mean of a product is the product of the means plus the covariance.
            terms.flux(spread.rho, spread.u, load, add=True)
            terms.horizontal_kinetic(spread.u, self._scalar)
            self.kinetic += self._scalar
            terms.vertical_flux(spread.rho, spread.w, self._scalar)
            self.vertical_flux += self._scalar
            terms.mean_exner(state.rho_theta, spread.rho_theta, self.exner)
        else:
            terms.exner(state.rho_theta, self.exner)
        self._solve(load, self.mass_flux)
        terms.gradient(self.exner, load)
        self._solve(load, self.pressure_gradient)

    def _power(self, source: State | None) -> float:
        """What a source, with its load in the place of u, puts into the total energy."""
        if source is None:
            return 0.0
        return -(
            self._algebra.pairing(self.mass_flux, source.u)
            + self._algebra.on_interfaces(self.vertical_flux, source.w)
            + self._algebra.in_layers(self.exner, source.rho_theta)
        )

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
        if spread:
            terms.add_vertical_kinetic(spread.w, self.kinetic)
        terms.gradient(self.kinetic, load, add=True)
        for source in sources:
            load += source.u
        self._solve(load, out.u)
