"""Smagorinsky's closure, with Lilly's allowance for stability, and fluxes with a diffusivity.

Gradients are taken along the levels and up the columns, which over terrain are not at right angles.
"""

from ufl import Form, cross, inner, max_value, min_value, sqrt
from ufl.core.expr import Expr

from equipoise._equations.horizontal import gradient
from equipoise._equations.metric import UP, Metric, unexpanded
from equipoise._equations.terms import weak_form

PRANDTL = 1 / 3  # heat and tracers mix so much faster than momentum
_LARGEST_DECAY = 0.6  # of the shortest wave in a step, in each direction, since mixing is explicit


@weak_form("gauss", field="rho")
def strain_minus_buoyancy(u: Expr, w: Expr, omega: Expr, theta: Expr, phi: Expr, m: Metric) -> Form:
    """⟨D² − N²/Pr, φ⟩, with D the deformation and N the buoyancy frequency."""
    (u_x, u_y), (v_x, v_y) = m.wind_gradient(u)
    shear = cross(m.vector(omega), UP) + 2 * m.grad(w)  # ω holds ∂u/∂z − ∇w
    stretching = [unexpanded(u_x), unexpanded(v_y), unexpanded(m.div(w)) / m.dz_dzeta**2]
    shearing = [unexpanded(u_y + v_x), *(unexpanded(shear[n]) / m.dz_dzeta for n in (0, 1))]
    deformation = 2 * sum(s**2 for s in stretching) + sum(s**2 for s in shearing)
    stability = m.planet.gravity / theta * m.diagnose("w", gradient, theta)[2] / m.dz_dzeta
    return m.integral((deformation - stability / PRANDTL) * phi)


@weak_form("gauss", field="rho")
def horizontal_viscosity(excess: Expr, length: Expr, most: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Kₕ, φ⟩, for a mixing length. `excess` is `strain_minus_buoyancy`."""
    return m.integral(min_value(length**2 * sqrt(max_value(excess, 0)), most) * phi)


@weak_form("gauss", field="rho")
def vertical_viscosity(
    excess: Expr, factor: Expr, most: Expr, dt: Expr, phi: Expr, m: Metric
) -> Form:
    """⟨Kᵥ, φ⟩, whose mixing length is that factor of the layer's thickness."""
    rate = min_value(factor**2 * sqrt(max_value(excess, 0)), largest_diffusivity(4, dt))
    return m.integral(min_value((m.thickness * m.dz_dzeta) ** 2 * rate, most) * phi)


def largest_diffusivity(wavenumber_squared: Expr, dt: Expr) -> Expr:
    return PRANDTL * _LARGEST_DECAY / (wavenumber_squared * dt)


@weak_form("gauss", field="w")
def upward_flux(weight: Expr, slope: Expr, v: Expr, m: Metric) -> Form:
    """⟨ρK ∂s/∂ζ / J², v⟩."""
    return m.integral(weight * slope[2] / m.interface_dz_dzeta**2 * v[2])


@weak_form("lobatto", load="omega")
def stress(weight: Expr, omega: Expr, psi: Expr, m: Metric) -> Form:
    """⟨ρKᵥ ω/J², ψ⟩."""
    return m.integral(weight / m.dz_dzeta**2 * inner(m.vector(omega), m.vector(psi)))


@weak_form("lobatto", load="u", field="w")
def stress_curl(rho: Expr, stress: Expr, v: Expr, m: Metric) -> Form:
    return m.integral(inner(m.curl(stress), m.vector(v)) / rho)
