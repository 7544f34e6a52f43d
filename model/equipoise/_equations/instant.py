"""V(b, b): the terms of `vertical.py` at one instant, for the staged steppers."""

from ufl import Form, max_value, sign
from ufl.core.expr import Expr

from equipoise._equations import energy, terrain, thermodynamics
from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.metric import UP, Metric
from equipoise._equations.terms import weak_form
from equipoise._equations.thermodynamics import projection
from equipoise._equations.transport import SLOW_RISE


@weak_form("gauss", field="w")
def centred_theta(theta: Expr, v: Expr, m: Metric) -> Form:
    """⟨θ̂, v⟩, the mean of two layers."""
    return projection(thermodynamics.mean_theta(1, theta, m), v, m)


@weak_form("gauss", field="w")
def weighted_theta(rho: Expr, rho_theta: Expr, v: Expr, m: Metric) -> Form:
    """The paper's θ̂."""
    return projection(thermodynamics.interface_theta(rho, rho_theta, m), v, m)


@weak_form("gauss", field="w")
def upwind_bias(
    theta: Expr, background: Expr, zeta_dot: Expr, spacing: Expr, v: Expr, m: Metric
) -> Form:
    return projection(thermodynamics.upwind_bias(theta - background, zeta_dot[2], spacing, m), v, m)


@weak_form("gauss", field="w")
def monotone_bias(theta: Expr, zeta_dot: Expr, v: Expr, m: Metric) -> Form:
    """In place of `upwind_bias`: van Leer's limited slope, which makes no new extrema of θ.

    Without it, waves on a sharp inversion pump heat upward, against the gradient.
    """
    slope = m.diagnose("w", gradient, theta)
    is_inner = m.in_layers("has_two_neighbours", m.levels.has_two_neighbours)
    bend = m.diagnose("rho", divergence, slope) * is_inner * m.thickness
    w, h, here = zeta_dot[2], m.gap, slope[2]
    above_less_below = h * m.diagnose("w", gradient, bend)[2]
    upstream = here - sign(w) * m.diagnose("w", projection, bend)[2] + above_less_below / 2
    limited = max_value(here * upstream, 0) * sign(here) / (abs(here) + abs(upstream) + 1e-30)
    side = w * abs(w) / (w**2 + (SLOW_RISE * h) ** 2)
    return projection(side * h * (limited - here / 2), v, m)


@weak_form("gauss", field="w")
def upward_force(
    w: Expr, slope_velocity: Expr, theta: Expr, exner: Expr, v: Expr, m: Metric
) -> Form:
    """⟨∂Kᵥ/∂z + ∂Φ/∂z + θ̂ ∂Π/∂z, v⟩."""
    kinetic = m.diagnose("rho", terrain.upward_kinetic, w, slope_velocity)
    force = gravity(m) + _pressure(theta, exner, m)
    return gradient(kinetic, v, m) + projection(force[2], v, m)


@weak_form("gauss", field="rho")
def heat_divergence(theta: Expr, vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    """⟨∂(θ̂W)/∂z, φ⟩."""
    return m.integral(m.div(m.diagnose("w", projection, theta[2] * vertical_flux[2])) * phi)


@weak_form("gauss", field="rho")
def gravity_power(vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    return energy.vertical_power(gravity(m), vertical_flux, phi, m)


@weak_form("gauss", field="rho")
def pressure_power(theta: Expr, exner: Expr, vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    return energy.vertical_power(_pressure(theta, exner, m), vertical_flux, phi, m)


@weak_form("gauss", field="w")
def stratification(theta: Expr, v: Expr, m: Metric) -> Form:
    """⟨N², v⟩, or 0 in unstable air."""
    rise = m.diagnose("w", gradient, theta)[2] / m.interface_dz_dzeta
    mean = m.diagnose("w", centred_theta, theta)[2]
    return projection(m.planet.gravity * max_value(rise, 0) / mean, v, m)


def gravity(m: Metric) -> Expr:
    if m.heights.is_flat:
        return m.planet.gravity * UP
    return m.diagnose("w", gradient, m.geopotential)


def _pressure(theta: Expr, exner: Expr, m: Metric) -> Expr:
    return theta[2] * m.diagnose("w", gradient, exner)
