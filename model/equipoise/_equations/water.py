"""Between the state and what physics sees. Water is per kg of dry air."""

from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._equations.tracers import whole_outflow
from equipoise._experiment.thermodynamics import pressure_from
from equipoise._experiment.water import gas_constant_of, heat_capacity_of


@weak_form("gauss", field="rho")
def specific_volume(rho: Expr, new_rho: Expr, phi: Expr, m: Metric) -> Form:
    """In the middle of a step. Its outflow, with the step's mass flux, is Jσ² ∇·u."""
    return m.integral(2 * m.volume_jacobian / (rho + new_rho) * phi)


@weak_form("gauss", field="rho")
def expanded(
    rho_theta: Expr,
    horizontal: Expr,
    on_interfaces: Expr,
    vertical_flux: Expr,
    vapour: Expr,
    condensed: Expr,
    liquid: Expr,
    dt: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    """Θ once moist air has expanded: D log θ_ρ/Dt = (1 − γ_m/γ) ∇·u, with γ = c_p/c_v.

    Here alone, the amounts of water are parts of the whole air.
    """
    planet, total = m.planet, vapour + condensed
    gas_constant = gas_constant_of(vapour, planet) - planet.gas_constant * total
    moist = 1 + gas_constant / (heat_capacity_of(vapour, liquid, planet) - planet.cv * total)
    outflow = whole_outflow(horizontal, on_interfaces, vertical_flux, m)
    growth = (1 - moist * planet.cv / planet.cp) * dt * outflow / m.volume_jacobian
    factor = 1
    for n in range(6, 0, -1):  # exp of so small a number, at a third of the cost
        factor = 1 + growth / n * factor
    return m.integral(rho_theta * factor * phi)


@weak_form("gauss", field="rho")
def strayed_heat(rho_theta: Expr, heating: Expr, carried: Expr, phi: Expr, m: Metric) -> Form:
    """The rate at which Θ gained by a heating that the wind carried, beyond one that stayed."""
    return m.integral(rho_theta * unexpanded(carried - heating) * phi)


@weak_form("gauss", field="rho")
def temperature(rho_theta: Expr, dry_density: Expr, vapour: Expr, phi: Expr, m: Metric) -> Form:
    pressure = pressure_from(rho_theta / m.volume_jacobian, m.planet)
    return m.integral(pressure / (dry_density * gas_constant_of(vapour, m.planet)) * phi)


@weak_form("gauss", field="rho")
def rho_theta(temperature: Expr, dry_density: Expr, vapour: Expr, phi: Expr, m: Metric) -> Form:
    """The inverse of `temperature`."""
    planet = m.planet
    ratio = dry_density * gas_constant_of(vapour, planet) * temperature / planet.reference_pressure
    true = planet.reference_pressure / planet.gas_constant * ratio ** (planet.cv / planet.cp)
    return m.integral(true * m.volume_jacobian * phi)
