"""H(a), the explicit part, put together from its terms: see `_equations/horizontal.py`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from equipoise._dynamics.diffusion import Diffusion
from equipoise._dynamics.transport import PaperTransport, Scratch, Transport, UpwindTransport
from equipoise._equations import energy, horizontal, thermodynamics, transport
from equipoise._equations.horizontal import divergence, gradient, kinetic, vector_laplacian
from equipoise._equations.terms import Terms
from equipoise._experiment.settings import Settings
from equipoise._geometry.field import Field, in_space
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.mass import MassSolver
from equipoise._state.motion import motion_on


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
        background_theta: Field,
        diffusion: Diffusion | None,
        stopwatch: Stopwatch,
    ) -> None:
        self._diffusion, self.motion = diffusion, motion_on(grid, terms)
        self._terms, self._solve, self._algebra = terms, mass.solve, Algebra(grid)
        self._viscosity, self._stopwatch = viscosity, stopwatch
        self.forcing: Callable[[State, float], State] | None = None
        self.exner, self.kinetic, self.mass_flux = map(grid.new, ("rho", "rho", "u"))
        self.vertical_flux, self.omega = grid.new("w"), grid.new("omega")
        self.zeta, self._of_laplacian = grid.new("zeta"), (grid.new("rho"), grid.new("zeta"))
        self._scratch = scratch = Scratch(*map(grid.new, ("u", "u", "rho")))
        self._transport: Transport
        if settings.transport == "upwind":
            self._transport = UpwindTransport(grid, terms, background_theta)
        else:
            self._transport = PaperTransport(grid, terms, mass, scratch, viscosity, settings.upwind)
        # Both carry w upwind. Without viscosity the energy must be exact, and only one keeps it so.
        self._has_penalty = settings.transport == "upwind" and viscosity > 0
        self._has_sheets = settings.transport == "upwind" and viscosity == 0
        self._upwinds_vertically = settings.transport == "upwind" and settings.upwind
        self._dt, self._is_together = settings.dt, True
        self._is_assembled = settings.kernels == "ufl"
        self._per_gap = grid.levels.padded(1 / grid.levels.gap)
        # By which w between its nodes can exceed w on them.
        self._overshoot = math.prod(
            abs(line.gauss_to_lobatto).sum(1).max() for line in grid.intervals
        )

    def evaluate(
        self,
        state: State,
        time: float,
        out: State,
        powers: ExplicitPowers | None = None,
        spread: State | None = None,
        holds_viscosity: bool = False,
    ) -> None:
        """Write H(state) to `out`, and add the powers to `powers` if that is given.

        With `spread`, `state` is the middle of a straight path with that standard deviation, and
        the derivatives of the energy (U, W, K and Π) are their exact means along it. With
        `holds_viscosity`, the viscosity on u is that of the evaluation before.
        """
        with self._stopwatch.part("explicit"):
            self._diagnose(state, spread)
            forcing = self.forcing(state, time) if self.forcing else None
            diffusion = None
            if self._diffusion:
                diffusion = self._diffusion.evaluate(state, self.zeta, self.omega)
            sources = [source for source in (forcing, diffusion) if source]
            self._terms.set(out.rho, divergence, self.mass_flux)
            heat_power = self._transport.rho_theta_tendency(
                state, self.mass_flux, out.rho_theta, books=bool(powers)
            )
            if self._viscosity and not holds_viscosity:
                self._diagnose_laplacian(state)
            self._wind_tendency(state, sources, out, powers)
            for source in sources:
                out.w += source.w
                out.rho_theta += source.rho_theta
            if powers:
                powers.forcing += self._power(forcing)
                powers.viscosity += heat_power + self._power(diffusion)

    def _diagnose(self, state: State, spread: State | None) -> None:
        terms, load = self._terms, self._scratch.load
        terms.set(in_space(load, "omega"), horizontal.horizontal_vorticity, state.u, state.w)
        self._solve(load, self.omega)
        terms.set(self.zeta, horizontal.vertical_vorticity, state.u)
        terms.set(self.kinetic, kinetic, state.u)
        terms.set(load, horizontal.mass_flux, state.rho, state.u)
        if spread:
            # The mean of a product is the product of the means plus the covariance.
            terms.add(load, horizontal.mass_flux, spread.rho, spread.u)
            terms.add(self.kinetic, kinetic, spread.u)
            terms.set(self.exner, thermodynamics.mean_exner, state.rho_theta, spread.rho_theta)
        else:
            terms.set(self.exner, thermodynamics.exner, state.rho_theta)
        self.motion.diagnose(*filter(None, (state, spread)))
        self.motion.fluxes(self.vertical_flux, load)
        self._solve(load, self.mass_flux)
        self._transport.diagnose(state, self.exner)

    def _power(self, source: State | None) -> float:
        """What a source, with its load in the place of u, puts into the total energy."""
        if source is None:
            return 0.0
        return (
            self._terms.integral(energy.vertical_power, source.w, self.vertical_flux)
            + self._terms.integral(energy.heating_power, source.rho_theta, self.exner)
            - self._algebra.pairing(self.mass_flux, source.u)
        )

    def _wind_tendency(
        self,
        state: State,
        sources: list[State],
        out: State,
        powers: ExplicitPowers | None,
    ) -> None:
        """All the forces on u go into one load, and share one mass solve."""
        terms, load = self._terms, self._scratch.load
        self._transport.pressure_force(self.exner, load)
        pressure_work = self._algebra.pairing(self.mass_flux, load) if powers else 0.0
        if self._viscosity:
            terms.add(load, vector_laplacian, *self._of_laplacian, scale=self._viscosity)
            if powers:
                powers.viscosity -= self._algebra.pairing(self.mass_flux, load) - pressure_work
        if powers:
            powers.pressure -= pressure_work
        if self._has_penalty:
            terms.set(out.w, transport.jump_penalty, state.u, state.w)
            if powers:
                powers.viscosity += terms.integral(energy.vertical_power, out.w, self.vertical_flux)
        # The gradient of Kₕ alone: Kᵥ's is part of V.
        (terms.add if self._has_penalty else terms.set)(out.w, gradient, self.kinetic)
        self._add_vortex_forces(state, (load, out.w))
        self.motion.add_potential(self.kinetic)
        terms.add(load, gradient, self.kinetic)
        for source in sources:
            load += source.u
        self._solve(load, out.u)

    def _add_vortex_forces(self, state: State, out: tuple[Field, Field]) -> None:
        """None of them does work."""
        add, rho, fluxes = self._terms.add, state.rho, (self.mass_flux, self.vertical_flux)
        add(out, horizontal.vortex_force, rho, self.zeta, self.omega, *fluxes)
        if self._has_sheets:
            add(out, transport.vortex_sheet_force, rho, state.u, state.w, *fluxes)
        if self._upwinds_vertically and self._may_rise_fast(crossing := self.motion.zeta_dot()):
            add(out, transport.vortex_upwinding, rho, self.omega, crossing, *fluxes, self._dt)

    def _may_rise_fast(self, w: Field) -> bool:
        """Ranks build a kernel together, and assemble together. Otherwise each may skip it."""
        is_together, self._is_together = self._is_together, self._is_assembled
        fastest = self._algebra.row_maxima(w, self._per_gap).max() * self._overshoot
        return is_together or fastest > transport.SLOW_RISE

    def _diagnose_laplacian(self, state: State) -> None:
        """The divergence and the vorticity of ∇ₕ²u."""
        terms, (load, laplacian, _), (div, zeta) = self._terms, self._scratch, self._of_laplacian
        terms.set(div, divergence, state.u)
        terms.set(load, vector_laplacian, div, self.zeta)
        self._solve(load, laplacian)
        terms.set(div, divergence, laplacian)
        terms.set(zeta, horizontal.vertical_vorticity, laplacian)
