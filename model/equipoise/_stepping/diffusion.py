"""Laplacian viscosity and heat diffusion in all directions, put together from the terms."""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver
from equipoise._terms import Terms


class Diffusion:
    """−ν (∇∇·v − ∇×∇×v) for the whole wind v, and −ν ∇·(ρ∇θ) for Θ, which conserves it.

    Neither momentum nor heat passes through the ground or the lid.
    """

    def __init__(self, grid: Grid, terms: Terms, mass: MassSolver, diffusivity: float) -> None:
        self._terms, self._solve, self._diffusivity = terms, mass.solve, diffusivity
        self._out = State(grid)
        self._scalar, self._slope, self._flux = (grid.new_scalar() for _ in range(3))
        self._vector = grid.new_vector()

    def evaluate(self, state: State, zeta: np.ndarray, omega: np.ndarray) -> State:
        """The terms of w and Θ, and in the place of u its load."""
        self._negative_theta_laplacian(state)
        self._negative_wind_laplacian(state, zeta, omega)
        self._out.values *= self._diffusivity
        return self._out

    def _negative_theta_laplacian(self, state: State) -> None:
        terms, theta, load, out = self._terms, self._scalar, self._out.u, self._out.rho_theta
        terms.own_theta(state.rho, state.rho_theta, theta)
        np.negative(theta, out=theta)
        terms.gradient(theta, load)
        self._solve(load, self._vector)
        terms.flux(state.rho, self._vector, load)
        self._solve(load, self._vector)
        terms.divergence(self._vector, out)
        self._slope[:] = 0
        terms.add_vertical_gradient(theta, self._slope)
        terms.vertical_flux(state.rho, self._slope, self._flux)
        terms.add_vertical_divergence(self._flux, out)

    def _negative_wind_laplacian(self, state: State, zeta: np.ndarray, omega: np.ndarray) -> None:
        terms, div, out = self._terms, self._scalar, self._out
        terms.divergence(state.u, div)
        terms.add_vertical_divergence(state.w, div)
        terms.vorticity_curl(omega, out.u, out.w)
        terms.vector_laplacian(div, zeta, out.u, -1, add=True)
        terms.add_vertical_gradient(np.negative(div, out=div), out.w)
