"""The diagnosis of θ and Π from ρ and Θ."""

from ufl import Form, ln
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric
from equipoise._thermodynamics import exner_from


def potential_temperature(rho: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> tuple[Form, Form]:
    """⟨ρθ, φ⟩ = ⟨Θ, φ⟩ for θ on the interfaces: the diagonal of its left side, and its right."""
    return m.integral(rho * phi), m.integral(rho_theta * phi)


def projection(value: Expr, test: Expr, m: Metric) -> Form:
    """⟨s, φ⟩. Of θ, this gives the layer mean that the horizontal terms see."""
    return m.integral(value * test)


def exner(rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Π(Θ), φ⟩."""
    return m.integral(exner_from(rho_theta) * phi)


def state_residual(exner: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """F_Π = ⟨log Π − log Π(Θ), φ⟩. The paper misprints the place of κ in it."""
    return m.integral(ln(exner / exner_from(rho_theta)) * phi)
