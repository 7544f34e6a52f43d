"""The diagnosis of θ and Π from ρ and Θ."""

import numpy as np
from scipy.special import binom
from ufl import Form, inner, ln
from ufl.core.expr import Expr

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import exner_from, kappa_of

_POWERS = 2 * np.arange(8)  # which reach round-off even if Θ changes by a quarter in one step
UPWIND_BLEND = 0.01  # 1/s: where |w|/h is below this, the vertical upwinding is centred
_LEVEL = 0.03  # a level that rises by less of a layer from node to node is as good as flat


@weak_form("gauss", field="rho w")
def projection(value: Expr, test: Expr, m: Metric) -> Form:
    """⟨s, φ⟩, where φ may be the upward component of a test function of w."""
    return m.integral(value * (test[2] if test.ufl_shape else test))


def interface_theta(rho: Expr, rho_theta: Expr, m: Metric) -> Expr:
    """θ on the interfaces, from ⟨ρθ, φ⟩ = ⟨Θ, φ⟩, whose left side is diagonal."""
    return m.diagnose("theta", projection, rho_theta) / m.diagnose("theta", projection, rho)


def mean_theta(rho: Expr, rho_theta: Expr, m: Metric) -> Expr:
    """θ on the interfaces, as the plain mean of the two layers' own.

    Only its flux leaves ∫ρθ² unchanged. With `interface_theta`, turbulence can feed on the error.
    """
    return m.diagnose("theta", projection, rho_theta / rho / m.thickness) * m.gap


@weak_form("gauss", field="rho")
def layer_theta(rho: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨θ, φ⟩: the layer mean that the horizontal terms see."""
    return m.integral(interface_theta(rho, rho_theta, m) * phi)


@weak_form("gauss", field="rho")
def own_theta(rho: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Θ/ρ, φ⟩. Unlike the layer mean of θ, this shows a zigzag from one layer to the next."""
    return m.integral(rho_theta / rho * phi)


@weak_form("gauss", field="rho")
def exner(rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Π(Θ), φ⟩."""
    return m.integral(exner_from(rho_theta / m.volume_jacobian, m.planet) * phi)


@weak_form("gauss", field="rho")
def mean_exner(rho_theta: Expr, spread: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Π̄, φ⟩: the mean of Π along a straight path, from Θ's mean and standard deviation."""
    correction = path_mean(3 * (spread / rho_theta) ** 2, m.planet)
    return m.integral(exner_from(rho_theta / m.volume_jacobian, m.planet) * correction * phi)


def path_mean(s_squared: Expr, planet: Planet) -> Expr:
    """The mean of Π as Θ goes from (1 − s) Θ̂ to (1 + s) Θ̂, over Π(Θ̂)."""
    return _series((binom(kappa_of(planet), _POWERS) / (_POWERS + 1)).tolist(), s_squared)


def end_mean(s_squared: Expr, planet: Planet) -> Expr:
    """The mean of Π at the two ends of that path, over Π(Θ̂)."""
    return _series(binom(kappa_of(planet), _POWERS).tolist(), s_squared)


def _series(coefficients: list[float], x: Expr) -> Expr:
    first, *rest = coefficients
    return first + x * _series(rest, x) if rest else first


def vertical_side(w: Expr, h: Expr) -> Expr:
    """The sign of w, which fades, as w², where air is slow to cross a layer.

    θ is in the pressure force too, and a force that followed a slight w would pump up the vertical
    sound waves of large-scale flow.
    """
    return w * abs(w) / (w**2 + (UPWIND_BLEND * h) ** 2)


def upwind_bias(departure: Expr, w: Expr, spacing: float, m: Metric) -> Expr:
    """What `--upwind` adds to θ on an interface: −h²/6 times ∂²θ′/∂z² of the layer upstream.

    θ′ is the `departure` from the case's background. On even levels its flux is then third order.
    The side is that of the old w, so Newton's method sees a smooth residual.

    The centred half makes buoyancy fourth order across the levels, but not along them. Over a
    slope the two nearly cancel, and what is left can amplify waves. So there it fades in slow air.
    """
    slope = m.diagnose("w", gradient, m.diagnose("rho", projection, departure))
    is_inner = m.in_layers("has_two_neighbours", m.levels.has_two_neighbours)
    in_layer = m.diagnose("rho", divergence, slope) * is_inner
    curvature = m.diagnose("w", projection, in_layer)[2]
    curvature_slope = m.diagnose("w", gradient, in_layer)[2]
    h, side = m.gap, vertical_side(w, m.gap)
    centred = 1
    if m.heights.has_ground:
        tilt = inner(m.ground_slope, m.ground_slope) * (m.decay * spacing / (_LEVEL * h)) ** 2
        centred = 1 - (1 - abs(side)) * unexpanded(tilt**2 / (1 + tilt**2))
    return -(h**2) / 6 * (centred * curvature - side * h / 2 * curvature_slope)


def state_residual(exner: Expr, rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    """F_Π = ⟨log Π − log Π(Θ), φ⟩. The paper misprints the place of κ in it."""
    planet = m.planet
    ratio = planet.gas_constant * rho_theta / m.volume_jacobian / planet.reference_pressure
    return m.integral((ln(exner / planet.cp) - kappa_of(planet) * ln(ratio)) * phi)
