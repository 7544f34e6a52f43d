"""The two ways to carry Θ across: each is a flux, and the pressure force that goes with it."""

from typing import Protocol

from equipoise._equations import thermodynamics, transport
from equipoise._equations.horizontal import divergence, flux, gradient
from equipoise._geometry.field import Field
from equipoise._kernels.algebra import Algebra
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation


class Transport(Protocol):
    def begin(self, derived: Derived, load: Field) -> None:
        """Choose θ, and write the pressure force."""

    def add_heat_flux(self, derived: Derived, out: Field, adds: bool, books: bool) -> float:
        """Its divergence, with that θ. Returns the power of any viscosity, if it `books` that."""


class UpwindTransport:
    def __init__(self, on: Discretisation) -> None:
        self._terms, self._background = on.terms, on.background.theta
        self._face_theta = on.grid.new("face")

    def begin(self, derived: Derived, load: Field) -> None:
        terms, theta = self._terms, derived.theta
        terms.set(
            self._face_theta, transport.upwind_theta, theta, self._background, derived.state.u
        )
        terms.set(load, transport.pressure_force, theta, self._face_theta, derived.exner)

    def add_heat_flux(self, derived: Derived, out: Field, adds: bool, books: bool) -> float:
        put = self._terms.add if adds else self._terms.set
        put(
            out, transport.theta_flux_divergence, derived.theta, self._face_theta, derived.mass_flux
        )
        return 0.0


class PaperTransport:
    """F = Proj(θU) and θP, with P = ∇ₕΠ. In a wind this needs its viscosity on Θ."""

    def __init__(self, on: Discretisation, viscosity: float) -> None:
        self._terms, self._solve, self._algebra = on.terms, on.mass.solve, Algebra(on.grid)
        self._viscosity, is_own = viscosity, on.settings.upwind
        self._theta_of = thermodynamics.own_theta if is_own else thermodynamics.layer_theta
        self._theta, self._scalar = on.grid.new("rho"), on.grid.new("rho")
        self._pressure_gradient, self._slope, self._flux = (on.grid.new("u") for _ in range(3))

    def begin(self, derived: Derived, load: Field) -> None:
        self._terms.set(self._theta, self._theta_of, derived.state.rho, derived.state.rho_theta)
        self._terms.set(load, gradient, derived.exner)
        self._solve(load, self._pressure_gradient)
        self._terms.set(load, flux, self._theta, self._pressure_gradient)

    def add_heat_flux(self, derived: Derived, out: Field, adds: bool, books: bool) -> float:
        """∇·(θU + ν₄ ∇∇·(ρ∇θ)). The two fluxes share one mass solve."""
        terms, load, vector, power = self._terms, self._flux, self._slope, 0.0
        if self._viscosity:
            terms.set(load, gradient, self._theta)
            self._solve(load, vector)
            terms.set(load, flux, derived.state.rho, vector)
            self._solve(load, vector)
            terms.set(self._scalar, divergence, vector)
            terms.set(load, gradient, self._scalar, scale=self._viscosity)
            if books:
                power = self._algebra.pairing(self._pressure_gradient, load)
        (terms.add if self._viscosity else terms.set)(load, flux, self._theta, derived.mass_flux)
        self._solve(load, vector)
        (terms.add if adds else terms.set)(out, divergence, vector)
        return power
