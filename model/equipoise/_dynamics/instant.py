"""V(b, b), put together from its terms: see `_equations/instant.py`."""

import numpy as np

from equipoise._equations import energy, instant
from equipoise._equations.column import VerticalPowers
from equipoise._equations.horizontal import divergence
from equipoise._geometry.dynamics import Dynamics
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation


class InstantVertical:
    def __init__(self, on: Discretisation, damping: np.ndarray) -> None:
        self._on, self._terms = on, on.terms
        self.theta, self._drag = on.grid.new("w"), on.grid.new("w")  # θ̂ and μw
        self._damping = on.grid.levels.padded(damping) if damping.any() else None

    def add(self, derived: Derived, out: Dynamics) -> None:
        on, terms, state, theta = self._on, self._terms, derived.state, self.theta
        if on.settings.transport == "upwind":
            terms.set(theta, instant.centred_theta, derived.theta)
        else:
            terms.set(theta, instant.weighted_theta, state.rho, state.rho_theta)
        if on.settings.upwind and on.is_stirred:
            terms.add(theta, instant.monotone_bias, derived.theta, derived.zeta_dot)
        elif on.settings.upwind:
            upstream = on.upwind_reference, derived.zeta_dot, on.grid.spacing
            terms.add(theta, instant.upwind_bias, derived.theta, *upstream)
        slope_velocity = derived.slope_velocity if on.grid.heights.has_ground else 0.0
        terms.add(out.w, instant.upward_force, state.w, slope_velocity, theta, derived.exner)
        if self._damping is not None:
            out.w += np.multiply(state.w, self._damping, out=self._drag)
        terms.add(out.rho, divergence, derived.vertical_flux)
        terms.add(out.rho_theta, instant.heat_divergence, theta, derived.vertical_flux)

    def powers(self, derived: Derived) -> VerticalPowers:
        """Of what was last added."""
        integral, flux = self._terms.integral, derived.vertical_flux
        return VerticalPowers(
            integral(instant.gravity_power, flux),
            integral(instant.pressure_power, self.theta, derived.exner, flux),
            0.0 if self._damping is None else integral(energy.vertical_power, self._drag, flux),
        )
