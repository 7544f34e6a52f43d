"""What the scheme conserves, and the power that passes between the kinds of energy.

    H = ∫ ρ|u|²/2 + ρw²/2 + ρgz + (c_v/c_p) ΘΠ

Each form is tested against φ, so that it gives one number per column and layer. Those are summed
pairwise: a running sum would lose more to round-off than the integrator does.
"""

from ufl import Form, inner
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric
from equipoise._thermodynamics import exner_from
from equipoise.constants import CP, CV, GRAVITY


def kinetic(rho: Expr, velocity: Expr, phi: Expr, m: Metric) -> Form:
    u = m.vector(velocity)
    return m.integral(rho * inner(u, u) / 2 * phi)


def potential(rho: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(rho * GRAVITY * m.z * phi)


def internal(rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(CV / CP * rho_theta * exner_from(rho_theta) * phi)


def potential_to_kinetic(vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    """−∫ g W̄."""
    return m.integral(-GRAVITY * vertical_flux[2] * phi)


def vertical_power(force: Expr, vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    """−∫ W̄ force: what a term of V gives to the vertical kinetic energy."""
    return m.integral(-vertical_flux[2] * force * phi)
