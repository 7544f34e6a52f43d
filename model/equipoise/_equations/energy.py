"""What the scheme conserves, and the power that passes between the kinds of energy.

    H = ∫ ρ|u|²/2 + ρw²/2 + ρgz + (c_v/c_p) ΘΠ

Each form is tested against φ, so that it gives many small shares, which can be summed pairwise.
"""

from ufl import Form, inner
from ufl.core.expr import Expr

from equipoise._equations import horizontal, terrain
from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._experiment.thermodynamics import exner_from, pressure_from
from equipoise._experiment.water import (
    LATENT_ENERGY,
    VAPOUR_GAS_CONSTANT,
    WARM_WATER,
    surplus_capacity,
)


@weak_form({"u": "lobatto", "w": "gauss"}, field="rho")
def kinetic(rho: Expr, velocity: Expr, phi: Expr, m: Metric) -> Form:
    return horizontal.kinetic(velocity, rho * phi, m)


@weak_form("gauss", field="rho")
def upward_kinetic(rho: Expr, w: Expr, slope_velocity: Expr, phi: Expr, m: Metric) -> Form:
    """ρKᵥ over terrain."""
    return terrain.upward_kinetic(w, slope_velocity, rho * phi, m)


@weak_form("gauss", field="rho")
def true_upward_kinetic(rho: Expr, w: Expr, slope_velocity: Expr, phi: Expr, m: Metric) -> Form:
    """The part ρw²/2 of that."""
    return m.integral(rho * terrain.upward(w[2], slope_velocity, m).w ** 2 / 2 * phi)


@weak_form("gauss", field="rho")
def content(rho: Expr, amount: Expr, phi: Expr, m: Metric) -> Form:
    """Of something that the air carries."""
    return m.integral(rho * amount * phi)


@weak_form("gauss", field="rho")
def potential(rho: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(rho * m.geopotential * phi)


@weak_form("gauss", field="rho")
def internal(rho_theta: Expr, phi: Expr, m: Metric) -> Form:
    planet, exner = m.planet, exner_from(rho_theta / m.volume_jacobian, m.planet)
    return m.integral(planet.cv / planet.cp * rho_theta * exner * phi)


@weak_form("gauss", field="rho")
def of_water(
    rho: Expr,
    rho_theta: Expr,
    vapour: Expr,
    cloud: Expr,
    rain: Expr,
    other: Expr,
    other_capacity: Expr,
    other_latent: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    """The latent energy and Σ aᵢmᵢT, which `internal` leaves out. `other` kinds come summed."""
    planet, amounts = m.planet, zip(WARM_WATER, (vapour, cloud, rain), strict=True)
    capacity = unexpanded(sum(surplus_capacity(k, planet) * q for k, q in amounts) + other_capacity)
    gas = planet.gas_constant * (1 - vapour - cloud - rain - other) + VAPOUR_GAS_CONSTANT * vapour
    pressure = pressure_from(rho_theta / m.volume_jacobian, planet) * m.volume_jacobian
    latent = rho * (LATENT_ENERGY * vapour + other_latent)
    return m.integral((pressure * capacity / gas + latent) * phi)


@weak_form("lobatto", field="rho")
def work(flux: Expr, force: Expr, phi: Expr, m: Metric) -> Form:
    """∫ U·force, by the rule of the mass matrix."""
    return m.integral(inner(m.vector(flux), m.vector(force)) * phi)


@weak_form("gauss", field="rho")
def vertical_power(force: Expr, vertical_flux: Expr, phi: Expr, m: Metric) -> Form:
    """−∫ W·force: what a term of the w equation gives to the kinetic energy."""
    return m.integral(-vertical_flux[2] * force[2] * phi)


@weak_form("gauss", field="rho")
def heating_power(term: Expr, exner: Expr, phi: Expr, m: Metric) -> Form:
    """−∫ Π term: what a term of the Θ equation gives to the internal energy."""
    return m.integral(-exner * term * phi)
