"""A step in which the wind is given, and only carries the tracers."""

from collections.abc import Callable

import numpy as np

from equipoise._equations import horizontal
from equipoise._equations.terms import Terms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.statistics import SolverStatistics
from equipoise._stepping.stepper import Powers

_NO_POWER = Powers(*[0.0] * len(Powers._fields))


class Prescribed:
    """θ stays as it is. So does ρ, but for the little by which whole columns converge."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: MassSolver,
        wind: Callable[[float, Field], None],
        dt: float,
        mean_flux: Field,
        rho: Field,
    ) -> None:
        self._levels, self._terms, self._solve = grid.levels, terms, mass.solve
        self._wind, self._dt, self._mean_flux = wind, dt, mean_flux
        self._middle, self._outflow = grid.new("u"), grid.new("rho")
        self._rho = grid.new("rho")  # the first, since a flux of the latest would be unstable
        np.copyto(self._rho, rho)
        self.statistics = SolverStatistics()

    def step(self, state: State, time: float, out: State) -> Powers:
        levels, flux, dt = self._levels, self._mean_flux, self._dt
        self._wind(time + dt, out.u)
        np.add(state.u, out.u, out=self._middle)
        self._terms.set(flux, horizontal.mass_flux, self._rho, self._middle, scale=1 / 2)
        self._solve(flux, flux)
        self._terms.set(self._outflow, horizontal.divergence, flux)

        rho, outflow = state.rho[:, : levels.count], self._outflow[:, : levels.count]
        thinning = ((outflow @ levels.thickness) / (rho @ levels.thickness))[:, None]
        np.multiply(state.rho, 1 - dt * thinning, out=out.rho)
        np.multiply(state.rho_theta, 1 - dt * thinning, out=out.rho_theta)
        rising = np.cumsum((thinning * rho - outflow) * levels.thickness, axis=1)
        out.w[:, 1 : levels.count] = rising[:, :-1] / levels.interface_mean(rho)[:, 1:]
        return _NO_POWER

    def powers_at(self, state: State, time: float) -> Powers:
        return _NO_POWER
