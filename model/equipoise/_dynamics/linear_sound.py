"""Sound, as the semi-implicit step linearises it: a pressure force, and the outflows of Θ and ρ.

    L y = (θ∇ₕΠ′, θ ∂Π′/∂z + μw, ∇·(ρy), ∇·(Θy))     with y = (u, w, ρ′, Θ′) and Π′ = κΠΘ′/Θ

In a long step the w equation also has the buoyancy θ′ ∂Π/∂z. Like a Jacobian, L need only be
close: the equations are in R, which takes all that L leaves out.
"""

from typing import Protocol

import numpy as np
from ufl import Form, max_value
from ufl.core.expr import Expr

from equipoise._equations import instant, transport
from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._equations.thermodynamics import projection
from equipoise._experiment.thermodynamics import exner_from, kappa_of
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._geometry.levels import Levels
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation


class LinearSound(Protocol):
    @property
    def compressibility(self) -> np.ndarray:
        """Θ′/Π′."""

    def linearise(self, stage: Derived) -> None: ...

    def push(self, exner: Field, out: Dynamics, scale: float) -> None:
        """Write the pressure force to u and w."""

    def flow(self, y: Dynamics, scale: float, rho_theta: Field, rho: Field | None = None) -> None:
        """Add the outflows that y's wind makes."""

    def mass_flux(self, y: Dynamics) -> np.ndarray:
        """The U of the last `flow`."""


class LevelSound:
    """Of air that is the same all along each level of a flat box, for which the solve is direct."""

    def __init__(self, on: Discretisation, rho: np.ndarray, theta: np.ndarray) -> None:
        def in_layers_and_on_floors(*profiles: np.ndarray) -> tuple[Field, Field]:
            fields = on.grid.new("rho"), on.grid.new("w")
            fields[0][:], fields[1][:] = levels.padded(np.array(profiles))
            return fields

        self._terms, self._solve, levels = on.generated, on.mass.solve, on.grid.levels
        self.compressibility = levels.padded(helmholtz_coefficients(on, rho, theta)[0])
        floor_rho, floor_theta = _on_floors(levels, rho, theta)
        self._rho = in_layers_and_on_floors(rho, floor_rho)
        self._theta = in_layers_and_on_floors(theta, floor_theta)
        self._rho_theta = in_layers_and_on_floors(rho * theta, floor_rho * floor_theta)
        self._misfit = on.grid.new("rho")

    def linearise(self, stage: Derived) -> None:
        """The profiles stay."""

    def departure(self, stage: Derived) -> float:
        """The largest on this rank, of θ or Θ from its profile, and relative to that."""
        pairs = stage.theta, self._theta[0], stage.state.rho_theta, self._rho_theta[0]
        self._terms.set(self._misfit, _squared_departure, *pairs)
        return float(self._misfit.max()) ** 0.5

    def push(self, exner: Field, out: Dynamics, scale: float) -> None:
        self._terms.set(out.u, _level_force, self._theta[0], exner, scale=scale)
        self._solve(out.u, out.u)
        self._terms.set(out.w, _upward_force, self._theta[1], exner, scale=scale)

    def flow(self, y: Dynamics, scale: float, rho_theta: Field, rho: Field | None = None) -> None:
        self._terms.add(rho_theta, _level_outflow, *self._rho_theta, y.u, y.w, scale=scale)
        if rho is not None:
            self._terms.add(rho, _level_outflow, *self._rho, y.u, y.w, scale=scale)

    def mass_flux(self, y: Dynamics) -> np.ndarray:
        return self._rho[0][0] * y.u


class LocalSound:
    """Of the air of a stage, with the model's own terms. So it holds over slopes too."""

    def __init__(self, on: Discretisation) -> None:
        grid, self._planet, self._background = on.grid, on.planet, on.background.theta
        self._terms, self._solve = on.generated, on.mass.solve
        self._fluxes, self._layers = Derived(on), np.s_[:, : grid.levels.count]
        self._rho, self._theta, self.compressibility = (grid.new("rho") for _ in range(3))
        self._face_theta, self._interface_theta, self._lift = map(grid.new, ("face", "w", "w"))

    def linearise(self, stage: Derived) -> None:
        terms, state, theta, layers = self._terms, stage.state, self._theta, self._layers
        np.copyto(self._rho, state.rho)
        np.copyto(theta, stage.theta)
        terms.set(self._face_theta, transport.upwind_theta, theta, self._background, state.u)
        terms.set(self._interface_theta, instant.centred_theta, theta)
        self._exner, kappa = stage.exner, kappa_of(self._planet)
        self.compressibility[layers] = state.rho_theta[layers] / (kappa * stage.exner[layers])

    def buoyancy(self, y: Dynamics) -> Field:
        """θ′ ∂Π/∂z."""
        self._terms.set(
            self._lift, _buoyancy, y.rho, y.rho_theta, self._rho, self._theta, self._exner
        )
        return self._lift

    def push(self, exner: Field, out: Dynamics, scale: float) -> None:
        terms, thetas = self._terms, (self._theta, self._face_theta)
        terms.set(out.u, transport.pressure_force, *thetas, exner, scale=scale)
        self._solve(out.u, out.u)
        terms.set(out.w, _upward_force, self._interface_theta, exner, scale=scale)

    def flow(self, y: Dynamics, scale: float, rho_theta: Field, rho: Field | None = None) -> None:
        np.copyto(y.rho, self._rho)
        add, fluxes, thetas = self._terms.add, self._fluxes.of(y), (self._theta, self._face_theta)
        across, upward = fluxes.mass_flux, fluxes.vertical_flux
        add(rho_theta, transport.theta_flux_divergence, *thetas, across, scale=scale)
        add(rho_theta, instant.heat_divergence, self._interface_theta, upward, scale=scale)
        if rho is not None:
            add(rho, divergence, across, scale=scale)
            add(rho, divergence, upward, scale=scale)

    def mass_flux(self, y: Dynamics) -> np.ndarray:
        return self._fluxes.mass_flux


def helmholtz_coefficients(
    on: Discretisation, rho: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The a, b and s of `Helmholtz` for this air and τ = 1."""
    rho_theta, levels, jacobian = rho * theta, on.grid.levels, on.grid.heights.volume_jacobian
    compressibility = rho_theta / (
        kappa_of(on.planet) * exner_from(rho_theta / jacobian, on.planet)
    )
    floor_rho, floor_theta = _on_floors(levels, rho, theta)
    return compressibility, floor_rho * floor_theta**2, theta * np.sqrt(rho)


def _on_floors(levels: Levels, rho: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return levels.is_interior * levels.interface_mean(rho), (theta + np.roll(theta, 1, axis=-1)) / 2


@weak_form("gauss", field="w")
def _buoyancy(
    more_rho: Expr, more_rho_theta: Expr, rho: Expr, theta: Expr, exner: Expr, v: Expr, m: Metric
) -> Form:
    warming = (more_rho_theta - theta * more_rho) / rho
    return projection(warming * m.diagnose("w", gradient, exner)[2], v, m)


@weak_form("gauss", field="rho")
def _squared_departure(a: Expr, mean_a: Expr, b: Expr, mean_b: Expr, phi: Expr, m: Metric) -> Form:
    squares = (unexpanded(value / mean - 1) ** 2 for value, mean in ((a, mean_a), (b, mean_b)))
    return m.integral(max_value(*squares) * phi)


@weak_form("gauss", load="u")
def _level_force(theta: Expr, exner: Expr, v: Expr, m: Metric) -> Form:
    """⟨θ∇ₕΠ, v⟩, for a θ that changes only upward."""
    return gradient(theta * exner, v, m)


@weak_form("gauss", field="w")
def _upward_force(theta: Expr, exner: Expr, v: Expr, m: Metric) -> Form:
    return projection(theta[2] * m.diagnose("w", gradient, exner)[2], v, m)


@weak_form("gauss", field="rho")
def _level_outflow(content: Expr, on_floors: Expr, u: Expr, w: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(content * m.div(u) * phi) + instant.heat_divergence(on_floors, w, phi, m)
