"""The two ways to carry Θ across: each is a flux, and the pressure force that goes with it."""

from typing import NamedTuple, Protocol

from equipoise._equations import thermodynamics, transport
from equipoise._equations.horizontal import divergence, flux, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._solvers.mass import MassSolver


class Scratch(NamedTuple):
    """Fields that hold nothing from one term to the next."""

    load: Field
    vector: Field
    scalar: Field


class Transport(Protocol):
    def diagnose(self, state: State, exner: Field) -> None:
        """This comes first."""

    def rho_theta_tendency(self, state: State, mass_flux: Field, out: Field, books: bool) -> float:
        """Returns the power of any viscosity in it, if it `books` that."""

    def pressure_force(self, exner: Field, load: Field) -> None: ...


class UpwindTransport:
    def __init__(self, grid: Grid, terms: Terms, background_theta: Field) -> None:
        self._terms, self._background = terms, background_theta
        self._theta, self._face_theta = grid.new("rho"), grid.new("face")

    def diagnose(self, state: State, exner: Field) -> None:
        terms, theta = self._terms, self._theta
        terms.set(theta, thermodynamics.own_theta, state.rho, state.rho_theta)
        terms.set(self._face_theta, transport.upwind_theta, theta, self._background, state.u)

    def rho_theta_tendency(self, state: State, mass_flux: Field, out: Field, books: bool) -> float:
        thetas = self._theta, self._face_theta
        self._terms.set(out, transport.theta_flux_divergence, *thetas, mass_flux)
        return 0.0

    def pressure_force(self, exner: Field, load: Field) -> None:
        self._terms.set(load, transport.pressure_force, self._theta, self._face_theta, exner)


class PaperTransport:
    """F = Proj(θU) and θP, with P = ∇ₕΠ. In a wind this needs its viscosity on Θ."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: MassSolver,
        scratch: Scratch,
        viscosity: float,
        has_own_theta: bool,
    ) -> None:
        self._terms, self._solve, self._algebra = terms, mass.solve, Algebra(grid)
        self._scratch, self._viscosity = scratch, viscosity
        self._theta_of = thermodynamics.own_theta if has_own_theta else thermodynamics.layer_theta
        self._theta, self._pressure_gradient = grid.new("rho"), grid.new("u")

    def diagnose(self, state: State, exner: Field) -> None:
        self._terms.set(self._theta, self._theta_of, state.rho, state.rho_theta)
        self._terms.set(self._scratch.load, gradient, exner)
        self._solve(self._scratch.load, self._pressure_gradient)

    def rho_theta_tendency(self, state: State, mass_flux: Field, out: Field, books: bool) -> float:
        """∇·(θU + ν₄ ∇∇·(ρ∇θ)). The two fluxes share one mass solve."""
        terms, (load, vector, scalar), power = self._terms, self._scratch, 0.0
        if self._viscosity:
            terms.set(load, gradient, self._theta)
            self._solve(load, vector)
            terms.set(load, flux, state.rho, vector)
            self._solve(load, vector)
            terms.set(scalar, divergence, vector)
            terms.set(load, gradient, scalar, scale=self._viscosity)
            if books:
                power = self._algebra.pairing(self._pressure_gradient, load)
        (terms.add if self._viscosity else terms.set)(load, flux, self._theta, mass_flux)
        self._solve(load, vector)
        terms.set(out, divergence, vector)
        return power

    def pressure_force(self, exner: Field, load: Field) -> None:
        self._terms.set(load, flux, self._theta, self._pressure_gradient)
