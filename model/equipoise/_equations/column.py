"""The vertical step's residuals and powers, put together from the terms of `vertical.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations import energy, terrain, vertical
from equipoise._equations.horizontal import gradient
from equipoise._equations.instant import gravity
from equipoise._equations.metric import UP, Metric
from equipoise._equations.thermodynamics import (
    interface_theta,
    mean_theta,
    projection,
    state_residual,
    upwind_bias,
)
from equipoise._experiment.settings import Settings

# With their spaces. The functions of the forms are named as in "old_rho", "star_w" and "new_exner".
UNKNOWNS = {"w": "w", "rho": "rho", "rho_theta": "rho", "exner": "rho"}


class VerticalPowers(NamedTuple):
    """What each force of V gives to the kinetic energy in this rank's cells, in W."""

    gravity: float
    pressure: float
    damping: float


class VerticalTerms(ABC):
    """Evaluates `column_forms`. The arguments are vectors of `Columns`."""

    dt = 1.0  # which the stepper sets

    @abstractmethod
    def residual(self, old: np.ndarray, star: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
        """(F_w, F_ρ, F_Θ, F_Π) per unit area, where F_w is w itself on the ground.

        `star` is the old level plus the explicit terms.
        """

    @abstractmethod
    def set_slope_velocity(self, level: str, slope_velocity: np.ndarray) -> None:
        """Over terrain, V needs the slope velocity of the "old" and of the "new" wind."""

    @abstractmethod
    def powers(self, old: np.ndarray, new: np.ndarray) -> VerticalPowers: ...


def column_forms(
    settings: Settings, damping_rates: np.ndarray, spacing: float, m: Metric
) -> tuple[list[Form], list[Form]]:
    """The residuals and the powers. They also take the number "dt", and "background_theta".

    The metric's rule is Gauss's, for these forms and all their parts: each column stands alone.
    """
    v, phi, dt = m.test("w"), m.test("rho"), m.number("dt")
    theta_of = mean_theta if settings.transport == "upwind" else interface_theta
    old, star, new = (_level(name, theta_of, m) for name in ("old", "star", "new"))
    if settings.upwind:
        side = _side(old, m)
        old, new = _upwinded(old, side, spacing, m), _upwinded(new, side, spacing, m)
    means = vertical.INTEGRATORS[settings.integrator](old, new, m.planet)

    kinetic = m.diagnose("rho", projection, means.kinetic())
    mass_flux = m.diagnose("w", projection, means.mass_flux())
    heat_flux = m.diagnose("w", projection, means.rho_theta_flux(mass_flux[2]))
    pressure = m.diagnose("w", _pressure_force, means)
    rate = m.on_interfaces("damping", np.append(damping_rates, 0))
    damping = vertical.damping_force(rate, old, new)

    residuals = [
        vertical.momentum_residual(new.w, star.w, kinetic, pressure[2] + damping, dt, v, m),
        vertical.transport_residual(new.rho, star.rho, mass_flux, dt, phi, m),
        vertical.transport_residual(new.rho_theta, star.rho_theta, heat_flux, dt, phi, m),
        state_residual(new.exner, new.rho_theta, phi, m),
    ]
    forces = gravity(m), pressure, damping * UP
    return residuals, [energy.vertical_power(force, mass_flux, phi, m) for force in forces]


def _level(name: str, theta_of: Callable[..., Expr], m: Metric) -> vertical.Level:
    w, rho, rho_theta, exner = (
        m.function(f"{name}_{unknown}", space) for unknown, space in UNKNOWNS.items()
    )
    slope_velocity = m.function(f"{name}_slope_velocity", "rho") if m.heights.has_ground else 0
    motion = terrain.upward(w[2], slope_velocity, m)
    return vertical.Level(w[2], rho, rho_theta, exner, theta_of(rho, rho_theta, m), motion)


def _side(level: vertical.Level, m: Metric) -> Expr:
    """The speed whose sign says which layer is upstream."""
    if not m.heights.has_ground:
        return level.w
    return m.diagnose("w", projection, level.motion.zeta_dot)[2]


def _pressure_force(means: vertical.Balanced, v: Expr, m: Metric) -> Form:
    """⟨θ̂ ∂Π̄/∂z, v⟩."""
    force = sum(
        theta * m.diagnose("w", gradient, m.diagnose("rho", projection, exner))[2]
        for theta, exner in means.pressure_terms()
    )
    return projection(force, v, m)


def _upwinded(level: vertical.Level, w: Expr, spacing: float, m: Metric) -> vertical.Level:
    departure = level.rho_theta / level.rho - m.function("background_theta", "rho")
    return level._replace(theta=level.theta + upwind_bias(departure, w, spacing, m))
