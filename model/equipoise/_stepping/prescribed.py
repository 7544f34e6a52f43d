"""A step in which the wind is given, and only carries the tracers."""

from collections.abc import Callable

import numpy as np

from equipoise._equations import horizontal
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field, in_space
from equipoise._solvers.statistics import SolverStatistics
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import MEMORY
from equipoise._stepping.stability import Frequencies, time_for
from equipoise._stepping.stepper import Powers, Stepper

_NO_POWER = Powers((0.0, 0.0, 0.0), {})
# The ρ that was last given, since a flux of the latest would be unstable.
GIVEN_RHO = MEMORY + "rho"


class Prescribed(Stepper):
    """θ stays as it is. So does ρ, but for the little by which whole columns converge."""

    def __init__(self, on: Discretisation, wind: Callable[[float, Field], None]) -> None:
        self._on, self._levels, self._terms, self._wind = on, on.grid.levels, on.terms, wind
        self._middle, self._outflow = on.grid.new("u"), on.grid.new("rho")
        self.mean_flux: Field = on.grid.new("u")
        self.statistics = SolverStatistics()

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        levels, flux, given = self._levels, self.mean_flux, self._on.state.arrays[GIVEN_RHO]
        self._wind(time + dt, out.u)
        np.add(state.u, out.u, out=self._middle)
        self._terms.set(
            flux, horizontal.mass_flux, in_space(given, "rho"), self._middle, scale=1 / 2
        )
        self._on.mass.solve(flux, flux)
        self._terms.set(self._outflow, horizontal.divergence, flux)

        rho, outflow = state.rho[:, : levels.count], self._outflow[:, : levels.count]
        thinning = ((outflow @ levels.thickness) / (rho @ levels.thickness))[:, None]
        np.multiply(state.rho, 1 - dt * thinning, out=out.rho)
        np.multiply(state.rho_theta, 1 - dt * thinning, out=out.rho_theta)
        rising = np.cumsum((thinning * rho - outflow) * levels.thickness, axis=1)
        out.w[:, 1 : levels.count] = rising[:, :-1] / levels.interface_mean(rho)[:, 1:]
        return _NO_POWER

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        return _NO_POWER

    def advised_dt(self, fastest: Frequencies) -> float:
        """The tracers divide their own step, so this only keeps up with the wind's changes."""
        return time_for(fastest.horizontal, fastest.vertical, fastest.decay)
