"""The horizontally explicit steppers. They know H, V, and no meteorology."""

from collections.abc import Callable

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._equations import thermodynamics
from equipoise._equations.terms import Terms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._solvers.vertical_solver import VerticalSolver
from equipoise._state.motion import motion_on
from equipoise._stepping.stepper import Powers, powers_from


class Trap232:
    """TRAP(2,3,2), horizontally explicit and vertically implicit:

        a¹   + Δt V(aⁿ, a¹)   = aⁿ − Δt H(aⁿ)
        a²   + Δt V(aⁿ, a²)   = aⁿ − Δt/2 (H(aⁿ) + H(a¹))
        aⁿ⁺¹ + Δt V(aⁿ, aⁿ⁺¹) = aⁿ − Δt/2 (H(aⁿ) + H(a²))

    The paper's first stage has no V and keeps wⁿ. It sees horizontal convergence without the
    vertical flow that balances it, and so damps overturning motion. Ours takes one Newton
    iteration with V. Taking V explicitly there, as the original scheme does, blows up.

    a² serves only H(a²). So a thrifty step leaves the viscosity of H(aⁿ) in H(a¹), which keeps the
    order, and does not spend an iteration on confirming a².
    """

    def __init__(
        self,
        grid: Grid,
        explicit: Tendencies,
        implicit: VerticalSolver,
        dt: float,
        predictor: str,
        lags_viscosity: Callable[[], bool],
        mean_flux: Field | None,
    ) -> None:
        self._explicit, self._implicit, self._advance = explicit, implicit, Algebra(grid).advance
        self._dt, self._predictor, self._lags_viscosity = dt, predictor, lags_viscosity
        self._first, self._later, self._mean_flux = State(grid), State(grid), mean_flux
        self.statistics = implicit.statistics

    def step(self, state: State, time: float, out: State) -> Powers:
        dt, first, later, powers = self._dt, self._first, self._later, ExplicitPowers()
        self._begin(state, time, powers)
        if self._mean_flux is not None:
            np.copyto(self._mean_flux, self._explicit.mass_flux)
        if self._predictor == "paper":
            self._advance(state.values, -dt / 2, first.values, first.values, out.values)
            np.copyto(out.w, state.w)
        else:
            self._set_right_side(state, first, out)
            self._implicit.predict(out)
        for stage_powers in (None, powers):  # only H(a²) is part of the result
            holds = self._lags_viscosity() and not stage_powers
            self._explicit.evaluate(out, time + dt, later, stage_powers, None, holds)
            self._set_right_side(state, later, out)
            self._implicit.solve(out, is_passing=self._lags_viscosity() and not stage_powers)
        if (mean := self._mean_flux) is not None:
            mean += self._explicit.mass_flux
            mean /= 2
        return powers_from(self._implicit.powers(), powers, weight=1 / 2)

    def powers_at(self, state: State, time: float) -> Powers:
        powers = ExplicitPowers()
        self._begin(state, time, powers)
        return powers_from(self._implicit.powers(), powers)

    def _set_right_side(self, state: State, later: State, out: State) -> None:
        """aⁿ − Δt/2 (H(aⁿ) + `later`) is the new u, and the right side of the vertical step."""
        self._advance(state.u, -self._dt / 2, self._first.u, later.u, out.u)
        self._implicit.set_right_side(state, -self._dt / 2, self._first, later)
        self._explicit.motion.diagnose(out)
        self._explicit.motion.set_slope_velocity(self._implicit.problem.terms, "new")

    def _begin(self, state: State, time: float, powers: ExplicitPowers) -> None:
        self._explicit.evaluate(state, time, self._first, powers)
        self._implicit.begin(state, self._explicit.exner)
        self._explicit.motion.set_slope_velocity(self._implicit.problem.terms, "old", "new")


class VerticalOnly:
    """aⁿ⁺¹ + Δt V(aⁿ, aⁿ⁺¹) = aⁿ."""

    def __init__(self, grid: Grid, terms: Terms, implicit: VerticalSolver) -> None:
        self._terms, self._implicit, self._exner = terms, implicit, grid.new("rho")
        self.statistics, self._motion = implicit.statistics, motion_on(grid, terms)

    def step(self, state: State, time: float, out: State) -> Powers:
        self._begin(state)
        np.copyto(out.u, state.u)
        self._implicit.set_right_side(state, 0.0, state, state)
        self._implicit.solve(out)
        return powers_from(self._implicit.powers(), ExplicitPowers())

    def powers_at(self, state: State, time: float) -> Powers:
        self._begin(state)
        return powers_from(self._implicit.powers(), ExplicitPowers())

    def _begin(self, state: State) -> None:
        self._terms.set(self._exner, thermodynamics.exner, state.rho_theta)
        self._implicit.begin(state, self._exner)
        self._motion.diagnose(state)
        self._motion.set_slope_velocity(self._implicit.problem.terms, "old", "new")
