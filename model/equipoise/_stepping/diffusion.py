"""Laplacian viscosity and heat diffusion in all directions, put together from the terms."""

from equipoise._equations import horizontal, thermodynamics
from equipoise._equations.horizontal import divergence, flux, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver


class Diffusion:
    """−ν (∇∇·v − ∇×∇×v) for the whole wind v, and −ν ∇·(ρ∇θ) for Θ, which conserves it.

    Neither momentum nor heat passes through the ground or the lid.
    """

    def __init__(self, grid: Grid, terms: Terms, mass: MassSolver, diffusivity: float) -> None:
        self._terms, self._solve, self._diffusivity = terms, mass.solve, diffusivity
        self._out = State(grid)
        self._scalar, self._vector = grid.new("rho"), grid.new("u")
        self._slope, self._flux = grid.new("w"), grid.new("w")

    def evaluate(self, state: State, zeta: Field, omega: Field) -> State:
        """The terms of w and Θ, and in the place of u its load."""
        self._diffuse_heat(state)
        self._diffuse_wind(state, zeta, omega)
        return self._out

    def _diffuse_heat(self, state: State) -> None:
        terms, theta, load, out = self._terms, self._scalar, self._out.u, self._out.rho_theta
        terms.set(theta, thermodynamics.own_theta, state.rho, state.rho_theta)
        terms.set(load, gradient, theta)
        self._solve(load, self._vector)
        terms.set(load, flux, state.rho, self._vector)
        self._solve(load, self._vector)
        terms.set(out, divergence, self._vector, scale=-self._diffusivity)
        terms.set(self._slope, gradient, theta)
        terms.set(self._flux, flux, state.rho, self._slope)
        terms.add(out, divergence, self._flux, scale=-self._diffusivity)

    def _diffuse_wind(self, state: State, zeta: Field, omega: Field) -> None:
        terms, div, out, nu = self._terms, self._scalar, self._out, self._diffusivity
        terms.set(div, divergence, state.u)
        terms.add(div, divergence, state.w)
        terms.set((out.u, out.w), horizontal.vorticity_curl, omega, scale=nu)
        terms.add(out.u, horizontal.vector_laplacian, div, zeta, scale=-nu)
        terms.add(out.w, gradient, div, scale=-nu)
