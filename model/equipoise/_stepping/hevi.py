"""The horizontally explicit steppers. They know H, V, and no meteorology."""

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._geometry.dynamics import Dynamics
from equipoise._kernels.algebra import Algebra
from equipoise._solvers.vertical_solver import VerticalSolver
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._stepping.stability import Frequencies, fastest_sound, time_for
from equipoise._stepping.stepper import Powers, Stepper, powers_from

_MARGIN, _VERTICAL_COURANT = 0.85, 0.7  # of an adaptive step; beyond the second Newton slows down


class Trap232(Stepper):
    """TRAP(2,3,2), horizontally explicit and vertically implicit:

        a¹   + Δt V(aⁿ, a¹)   = aⁿ − Δt H(aⁿ)
        a²   + Δt V(aⁿ, a²)   = aⁿ − Δt/2 (H(aⁿ) + H(a¹))
        aⁿ⁺¹ + Δt V(aⁿ, aⁿ⁺¹) = aⁿ − Δt/2 (H(aⁿ) + H(a²))

    The paper's first stage has no V and keeps wⁿ. It sees horizontal convergence without the
    vertical flow that balances it, and so damps overturning motion. Ours takes one Newton
    iteration with V. Taking V explicitly there, as the original scheme does, blows up.

    a² serves only H(a²). So a step well within its limits leaves the viscosity of H(aⁿ) in H(a¹),
    which keeps the order, and does not spend an iteration on confirming a².
    """

    def __init__(
        self, on: Discretisation, explicit: Tendencies, implicit: VerticalSolver, viscosity: float
    ) -> None:
        self._on, self._explicit, self._implicit = on, explicit, implicit
        self._advance, self.statistics = Algebra(on.grid).advance, implicit.statistics
        self._first, self._later = Dynamics(on.grid), Dynamics(on.grid)
        self._viscosity = viscosity if on.settings.transport == "upwind" else 0
        self._first_sound = fastest_sound(on, explicit.derived.of(on.state))

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        first, later, powers, mean = self._first, self._later, ExplicitPowers(), self.mean_flux
        derived, lags = self._begin(state, time, dt, powers), self._lags_viscosity(dt)
        if mean is not None:
            np.copyto(mean, derived.mass_flux)
        if self._on.settings.predictor == "paper":
            self._advance(state.values, -dt / 2, first.values, first.values, out.values)
            np.copyto(out.w, state.w)
        else:
            self._set_right_side(state, first, dt, out)
            self._implicit.predict(out)
        for is_last in (False, True):  # only H(a²) is part of the result
            is_passing, booked = lags and not is_last, powers if is_last else None
            derived = self._explicit.evaluate(out, time + dt, later, booked, may_lag=is_passing)
            if is_last and mean is not None:
                mean += derived.mass_flux
                mean /= 2
            self._set_right_side(state, later, dt, out)
            self._implicit.solve(out, is_passing)
        return powers_from(self._implicit.powers(), powers, weight=1 / 2)

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        self._begin(state, time, dt, powers := ExplicitPowers())
        return powers_from(self._implicit.powers(), powers)

    def stable_dt(self, fastest: Frequencies, more_viscosity: float = 0.0) -> float:
        """The longest Δt that amplifies no wave of air at rest.

        Without dissipation that is c k Δt = 2. Viscosity gives sound a little more room, which the
        paper's bubble needs, and has a limit of its own.
        """
        share = np.linspace(0.5, 1, 101)
        added = more_viscosity * (k := fastest.wavenumber * share) ** 4
        decay = (fastest.wind_decay(k) + added) / 2  # since the wind is half of a sound wave
        rates = -decay + np.emath.sqrt(decay**2 - (fastest.sound * share) ** 2)
        rates = np.append(rates, -fastest.decay - added[-1])

        stable, change = 0.0, 4 / abs(rates).max()
        for _ in range(30):  # bisection, since SciPy's takes a tenth of a second to import
            change /= 2
            z = (dt := stable + change) * rates
            if abs(1 + z + z**2 / 2 + z**3 / 4).max() <= 1 + 1e-12:
                stable = dt
        return float(dt)

    def advised_dt(self, fastest: Frequencies) -> float:
        carried = fastest.horizontal * self._on.grid.spacing * fastest.wavenumber / 2  # sound is
        sound = 1 / self.stable_dt(fastest) + carried
        return time_for(sound / _MARGIN, fastest.vertical / _VERTICAL_COURANT)

    def _lags_viscosity(self, dt: float) -> bool:
        """Only well within the limits of sound and of viscosity, which then stay as they are."""
        if not self._viscosity:
            return False
        k = self._on.wavenumber
        return self._first_sound * k * dt < 1.6 and self._viscosity * k**4 * dt < 0.5

    def _set_right_side(self, state: Dynamics, later: Dynamics, dt: float, out: Dynamics) -> None:
        """aⁿ − Δt/2 (H(aⁿ) + `later`) is the new u, and the right side of the vertical step."""
        self._advance(state.u, -dt / 2, self._first.u, later.u, out.u)
        self._implicit.set_right_side(state, -dt / 2, self._first, later)
        self._explicit.derived.of(out).set_slope_velocity(self._implicit.problem.terms, "new")

    def _begin(self, state: Dynamics, time: float, dt: float, powers: ExplicitPowers) -> Derived:
        derived = self._explicit.evaluate(state, time, self._first, powers)
        _begin_columns(self._implicit, derived, dt)
        return derived


class VerticalOnly(Stepper):
    """aⁿ⁺¹ + Δt V(aⁿ, aⁿ⁺¹) = aⁿ."""

    def __init__(self, derived: Derived, implicit: VerticalSolver) -> None:
        self._derived, self._implicit, self.statistics = derived, implicit, implicit.statistics

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        _begin_columns(self._implicit, self._derived.of(state), dt)
        np.copyto(out.u, state.u)
        self._implicit.set_right_side(state, 0.0, state, state)
        self._implicit.solve(out)
        return powers_from(self._implicit.powers(), ExplicitPowers())

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        _begin_columns(self._implicit, self._derived.of(state), dt)
        return powers_from(self._implicit.powers(), ExplicitPowers())

    def advised_dt(self, fastest: Frequencies) -> float:
        return time_for(fastest.sound / 2, fastest.vertical / _VERTICAL_COURANT)


def _begin_columns(implicit: VerticalSolver, derived: Derived, dt: float) -> None:
    implicit.begin(derived.state, derived.exner, dt)
    derived.set_slope_velocity(implicit.problem.terms, "old", "new")
