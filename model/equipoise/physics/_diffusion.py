"""Laplacian diffusion. Nothing passes through the ground or the lid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._equations import energy, horizontal, mixing
from equipoise._equations.horizontal import divergence, gradient, vector_laplacian
from equipoise._equations.tracers import diffused
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation


@dataclass(frozen=True)
class Diffusion(BuiltIn):
    """−ν (∇∇·v − ∇×∇×v) for the whole wind v, and −∇·(ρκ∇s) for θ or a tracer."""

    viscosity: float  # ν in m²/s
    diffusivity: float | None = None  # κ; by default ν
    of_departures: bool = False  # from the background

    name, flags = "viscosity", ("diffusivity", "scalar_diffusivity", "diffuse_departures")

    def bind(self, on: Discretisation) -> Process:
        return _Diffusion(self, on)


class ScalarMixing(Process):
    """Along a sloping level only the departure diffuses, or air at rest would not stay so."""

    def __init__(self, component: BuiltIn, on: Discretisation) -> None:
        super().__init__(component, on)
        self.vector, self.scalar, self._slope, self._flux = map(on.grid.new, ("u", "rho", "w", "w"))

    def departure(self, q: Field, background: Field | None, is_wanted: bool = False) -> Field:
        if background is None or not (is_wanted or self.on.grid.heights.has_ground):
            return q
        np.subtract(q, background, out=self.scalar)
        return self.scalar

    def add_fluxes(
        self, scalars: tuple[Field, Field], weights: tuple[Field, Field], scale: float, out: Field
    ) -> None:
        """Each pair is for along the levels and for upward."""
        terms, solve, vector, flux = self.on.terms, self.on.mass.solve, self.vector, self._second
        terms.set(vector, gradient, scalars[0])
        solve(vector, vector)
        terms.set(flux, horizontal.mass_flux, weights[0], vector)
        solve(flux, flux)
        terms.add(out, divergence, flux, scale=scale)
        terms.set(self._slope, gradient, scalars[1])
        terms.set(self._flux, mixing.upward_flux, weights[1], self._slope)
        terms.add(out, divergence, self._flux, scale=scale)

    @cached_property
    def _second(self) -> Field:
        return self.on.grid.new("u")


class _Diffusion(ScalarMixing):
    def __init__(self, component: Diffusion, on: Discretisation) -> None:
        super().__init__(component, on)
        self._nu, self._of_departures = component.viscosity, component.of_departures
        self._kappa = self._nu if component.diffusivity is None else component.diffusivity
        self.pushes = self.lifts = self.dissipates = bool(self._nu)
        self.heats = self.mixes_tracers = bool(self._kappa)

    def add_dissipation(
        self, derived: Derived, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        if self._kappa:
            self._diffuse(derived.theta, self.on.background.theta, derived.state.rho, rho_theta)
        if self._kappa and self.on.settings.dissipative_heating:  # the work of buoyancy
            self.scalar.fill(0)
            self.add_flux_work(derived.exner, 1.0, self.scalar)
            self.on.terms.add(rho_theta, diffused, self.scalar, derived.exner)
        if self._nu:
            self._diffuse_wind(derived, load, w)
        if self._nu and self._of_departures:
            load -= self._of_background[0]
            w -= self._of_background[1]

    def add_tracer_flux(self, name: str, q: Field, rho: Field, out: Field) -> None:
        self._diffuse(q, self.on.background.water.get(name), rho, out)

    def add_flux_work(self, potential: Field, scale: float, out: Field) -> None:
        terms, scale = self.on.terms, scale * self._kappa
        terms.set(self.vector, gradient, potential)
        self.on.mass.solve(self.vector, self.vector)
        terms.add(out, energy.work, self._second, self.vector, scale=scale)
        terms.set(self._slope, gradient, potential)
        terms.add(out, energy.vertical_power, self._slope, self._flux, scale=-scale)

    def decay_rates(self, across: np.ndarray | float, upward: float) -> tuple:
        return self._nu * (across + upward), self._kappa * (across + upward)

    def _diffuse(self, q: Field, background: Field | None, rho: Field, out: Field) -> None:
        departure = self.departure(q, background, self._of_departures)
        scalars = departure, departure if self._of_departures else q
        self.add_fluxes(scalars, (rho, rho), -self._kappa, out)

    def _diffuse_wind(self, derived: Derived, load: Field, w: Field) -> None:
        terms, div, nu = self.on.terms, self.scalar, self._nu
        terms.set(div, divergence, derived.state.u)
        terms.add(div, divergence, derived.state.w)
        terms.add((load, w), horizontal.vorticity_curl, derived.omega, scale=nu)
        terms.add(load, vector_laplacian, div, derived.zeta, scale=-nu)
        terms.add(w, gradient, div, scale=-nu)

    @cached_property
    def _of_background(self) -> tuple[Field, Field]:
        grid = self.on.grid
        state, load, w = Dynamics(grid), grid.new("u"), grid.new("w")
        state.u[:] = self.on.background.u()
        self._diffuse_wind(Derived(self.on).of(state), load, w)
        return load, w
