"""The diagnosis of θ and Π from ρ and Θ."""

from ufl import Form, ln
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric
from equipoise._thermodynamics import PATH_MEAN_SERIES, UPWIND_BLEND, exner_from


def potential_temperature(rho: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> tuple[Form, Form]:
    """⟨ρθ, φ⟩ = ⟨Θ, φ⟩ for θ on the interfaces: the diagonal of its left side, and its right."""
    return m.integral(rho * phi), m.integral(rho_theta * phi)


def projection(value: Expr, test: Expr, m: Metric) -> Form:
    """⟨s, φ⟩. Of θ, this gives the layer mean that the horizontal terms see."""
    return m.integral(value * test)


def own_theta(rho: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Θ/ρ, φ⟩. Unlike the layer mean of θ, this shows a zigzag from one layer to the next."""
    return m.integral(rho_theta / rho * phi)


def exner(rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Π(Θ), φ⟩."""
    return m.integral(exner_from(rho_theta) * phi)


def mean_exner(rho_theta: Expr, spread: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Π̄, φ⟩: the mean of Π along a straight path, from Θ's mean and standard deviation."""
    correction = series(PATH_MEAN_SERIES, 3 * (spread / rho_theta) ** 2)
    return m.integral(exner_from(rho_theta) * correction * phi)


def series(coefficients: list[float], x: Expr) -> Expr:
    first, *rest = coefficients
    return first + x * series(rest, x) if rest else first


def upwind_bias(curvature: Expr, curvature_slope: Expr, w: Expr, h: Expr) -> Expr:
    """What `--upwind` adds to θ on an interface: −h²/6 times ∂²θ′/∂z² of the layer upstream.

    θ′ is the departure from the case's background. On even levels its flux is then third order.
    The side is that of the old w, so Newton's method sees a smooth residual. It fades, as w²,
    where air is slow to cross a layer: θ is in the pressure force too, and a force that followed
    a slight w would pump up the vertical sound waves of large-scale flow.
    """
    side = w * abs(w) / (w**2 + (UPWIND_BLEND * h) ** 2)
    return -(h**2) / 6 * (curvature - side * h / 2 * curvature_slope)


def state_residual(exner: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """F_Π = ⟨log Π − log Π(Θ), φ⟩. The paper misprints the place of κ in it."""
    return m.integral(ln(exner / exner_from(rho_theta)) * phi)
