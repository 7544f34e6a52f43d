"""The strain of the wind, the force of its stress, and what the closures make of it.

With S the strain, the stress is 2ρKS. Each force is the transpose of a strain, so it can only take
kinetic energy. Gradients are taken along the levels and up the columns, which over terrain are
not at right angles. A *weight* is ρ̃K, and for a flux through the levels ρ̃K/J².
"""

import numpy as np
from ufl import Form, as_vector, conditional, cos, cross, inner, max_value, min_value, sin, sqrt
from ufl.core.expr import Expr

from equipoise._equations.horizontal import gradient
from equipoise._equations.metric import UP, Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._equations.thermodynamics import projection
from equipoise.constants import (
    FREEZING,
    LATENT_HEAT,
    LIQUID_CAPACITY,
    VAPOUR_CP,
    VAPOUR_GAS_CONSTANT,
)

KARMAN = 0.4
PRANDTL = 1 / 3  # in Smagorinsky's closure, heat and tracers mix so much faster than momentum
LEAST_TKE = 1e-6  # m²/s², from which turbulence can grow
_CLOUDY = 1e-6  # kg/kg


@weak_form("gauss", field="rho")
def wind_along(u: Expr, east: Expr, north: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(inner(m.vector(u), as_vector([east, north, 0])) * phi)


# In a box, each part of the strain lies where a C grid has it.


@weak_form("lobatto", field="zeta")
def shear(u: Expr, psi: Expr, m: Metric) -> Form:
    """⟨∂u/∂y + ∂v/∂x, ψ⟩, which is the vorticity's form with one sign changed."""
    wind, curl = m.vector(u), m.curl(psi)
    return m.integral(wind[1] * curl[1] - wind[0] * curl[0])


@weak_form("lobatto", load="u")
def shear_force(stress: Expr, v: Expr, m: Metric) -> Form:
    return shear(v, stress, m)


@weak_form("gauss", load="u")
def stretching_force(weight: Expr, u: Expr, v: Expr, m: Metric) -> Form:
    own, test = m.wind_gradient(u), m.wind_gradient(v)
    return m.integral(2 * weight * sum(own[n][n] * test[n][n] for n in (0, 1)))


@weak_form("gauss", field="rho")
def box_deformation(u: Expr, shear: Expr, phi: Expr, m: Metric) -> Form:
    """The horizontal wind's part of D² = 2 S:S."""
    (u_x, _), (_, v_y) = m.wind_gradient(u)
    stretching = unexpanded(u_x) ** 2 + unexpanded(v_y) ** 2
    return m.integral((2 * stretching + unexpanded(m.vector(shear)[2]) ** 2) * phi)


# On the sphere, east and north turn. So the strain comes from the gradients of the wind's parts
# along the three fixed axes of space, and lies with ρ. Each axis is given as (x, y, z).


def _tangent(x: Expr, y: Expr, z: Expr, m: Metric) -> tuple[Expr, Expr]:
    lon, lat = m.on_surface("x"), m.on_surface("y")
    return y * cos(lon) - x * sin(lon), z * cos(lat) - (x * cos(lon) + y * sin(lon)) * sin(lat)


@weak_form("gauss", field="rho")
def wind_along_axis(u: Expr, x: Expr, y: Expr, z: Expr, phi: Expr, m: Metric) -> Form:
    return wind_along(u, *_tangent(x, y, z, m), phi, m)


@weak_form("gauss", load="u")
def force_along_axis(force: Expr, x: Expr, y: Expr, z: Expr, v: Expr, m: Metric) -> Form:
    return wind_along_axis(v, x, y, z, force, m)


@weak_form("gauss", field="rho")
def axis_tension(slope: Expr, x: Expr, y: Expr, z: Expr, phi: Expr, m: Metric) -> Form:
    """One axis's part of ∂u/∂x − ∂v/∂y."""
    east, north = _tangent(x, y, z, m)
    return wind_along(slope, east, -north, phi, m)


@weak_form("gauss", field="rho")
def axis_shear(slope: Expr, x: Expr, y: Expr, z: Expr, phi: Expr, m: Metric) -> Form:
    """And of ∂u/∂y + ∂v/∂x."""
    east, north = _tangent(x, y, z, m)
    return wind_along(slope, north, east, phi, m)


@weak_form("gauss", load="u")
def axis_stress(tension: Expr, shear: Expr, x: Expr, y: Expr, z: Expr, v: Expr, m: Metric) -> Form:
    return axis_tension(v, x, y, z, tension, m) + axis_shear(v, x, y, z, shear, m)


# The closures work on the interfaces, where the vertical shear and the stability lie.


def _rise(scalar: Expr, m: Metric) -> Expr:
    return m.diagnose("w", gradient, scalar)[2]


def _on_floors(scalar: Expr, m: Metric) -> Expr:
    return m.diagnose("w", projection, scalar)[2]


@weak_form("gauss", field="w")
def deformation(
    planar: Expr, east: Expr, north: Expr, w: Expr, tilt: Expr, v: Expr, m: Metric
) -> Form:
    """⟨D², v⟩. `planar` is the horizontal wind's part, and `tilt` holds J∇ₕw as ω holds a shear."""
    w_slope = cross(m.vector(tilt), UP)
    shearing = sum(unexpanded(_rise(u, m) + w_slope[n]) ** 2 for n, u in enumerate((east, north)))
    stretching = 2 * unexpanded(m.div(w) / m.dz_dzeta) ** 2
    in_layers = unexpanded(planar / m.radius_ratio**4 + stretching)
    return m.integral((in_layers + shearing / m.interface_dz_dzeta**2) * v[2])


def _stability(theta: Expr, m: Metric) -> Expr:
    return m.planet.gravity * _rise(theta, m) / _on_floors(theta, m)


@weak_form("gauss", field="w")
def stability(theta: Expr, v: Expr, m: Metric) -> Form:
    """⟨N², v⟩, from θ_ρ."""
    return m.integral(_stability(theta, m) / m.interface_dz_dzeta * v[2])


@weak_form("gauss", field="w")
def cloudy_stability(
    theta: Expr, exner: Expr, vapour: Expr, cloud: Expr, dry: Expr, v: Expr, m: Metric
) -> Form:
    """Between two cloudy layers, N² is that of air that stays saturated as it moves.

    It follows from the rise of the entropy, which condensation leaves as it is, and of the water's
    weight. Here the dry air and the water are parts of the whole air.
    """
    planet, lightness = m.planet, VAPOUR_GAS_CONSTANT / m.planet.gas_constant
    true_theta, ratio = unexpanded(theta / unexpanded(dry + lightness * vapour)), vapour / dry

    def growth(scalar: Expr) -> Expr:
        return _rise(scalar, m) / _on_floors(scalar, m)

    temperature, r = _on_floors(true_theta * exner / planet.cp, m), _on_floors(ratio, m)
    liquid = _on_floors(unexpanded(1 - dry - vapour) / dry, m)
    capacity = unexpanded(planet.cp + VAPOUR_CP * r + LIQUID_CAPACITY * liquid)
    latent = unexpanded(LATENT_HEAT - (LIQUID_CAPACITY - VAPOUR_CP) * (temperature - FREEZING))
    latent, gas = latent / temperature, unexpanded(1 + lightness * r)
    entropy = capacity * growth(true_theta) + (capacity - planet.cp * gas) * growth(exner)
    entropy = unexpanded(entropy + latent * _rise(ratio, m))
    saturated_capacity = unexpanded(capacity + latent**2 * r * gas / VAPOUR_GAS_CONSTANT)
    expansion = unexpanded(1 + latent * r / planet.gas_constant) / saturated_capacity
    saturated = planet.gravity * (expansion * entropy + growth(dry))
    is_cloudy = _on_floors(conditional(cloud > _CLOUDY, 1, 0), m) > 0.999
    either = conditional(is_cloudy, saturated, _stability(theta, m))
    return m.integral(either / m.interface_dz_dzeta * v[2])


@weak_form("gauss", field="w")
def smagorinsky(
    deformation: Expr, stability: Expr, length: Expr, most: Expr, v: Expr, m: Metric
) -> Form:
    """⟨K, v⟩ = ℓ² √(D² − N²/Pr), with Lilly's allowance for stability."""
    rate = sqrt(max_value(deformation[2] - stability[2] / PRANDTL, 0))
    return m.integral(min_value(length[2] ** 2 * rate, most) * v[2])


@weak_form("gauss", field="w")
def floor_weight(rho: Expr, diffusivity: Expr, v: Expr, m: Metric) -> Form:
    return m.integral(rho * diffusivity[2] / m.interface_dz_dzeta**2 * v[2])


def _in_layers(on_floors: Expr, m: Metric) -> Expr:
    """The lowest and the highest layer have a value on just one side."""
    return on_floors[2] * m.in_layers("one_sided", np.where(m.levels.has_two_neighbours, 1.0, 2.0))


@weak_form("gauss", field="rho")
def layer_weight(rho: Expr, diffusivity: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(rho * _in_layers(diffusivity, m) / m.radius_ratio**2 * phi)


# Deardorff's closure. `size` is the grid's length Δ, and is zero on the ground and the lid.


def _eddy_speed(tke: Expr, m: Metric) -> Expr:
    return sqrt(max_value(_on_floors(tke, m), LEAST_TKE))


@weak_form("gauss", field="w")
def eddy_length(tke: Expr, stability: Expr, size: Expr, v: Expr, m: Metric) -> Form:
    """⟨ℓ, v⟩: in stable air, about as far as an eddy can rise."""
    reach = 0.76 * _eddy_speed(tke, m) / sqrt(max_value(stability[2], 1e-30))
    return m.integral(min_value(size[2], reach) * v[2])


@weak_form("gauss", field="w")
def eddy_viscosity(tke: Expr, length: Expr, most: Expr, v: Expr, m: Metric) -> Form:
    return m.integral(min_value(0.1 * length[2] * _eddy_speed(tke, m), most) * v[2])


@weak_form("gauss", field="w")
def eddy_diffusivity(viscosity: Expr, length: Expr, size: Expr, v: Expr, m: Metric) -> Form:
    return m.integral((1 + 2 * length[2] / max_value(size[2], 1e-30)) * viscosity[2] * v[2])


@weak_form("gauss", field="rho")
def fed_tke(
    tke: Expr,
    deformation: Expr,
    stability: Expr,
    viscosity: Expr,
    diffusivity: Expr,
    length: Expr,
    size: Expr,
    dt: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    """e after de/dt = Kₘ D² − Kₕ N² − (0.19/ℓ + 0.51/Δ) e^(3/2). Its losses are implicit."""

    def in_layers(value: Expr) -> Expr:
        return m.diagnose("rho", projection, _in_layers(value * UP, m))

    made = in_layers(viscosity[2] * deformation[2] - diffusivity[2] * stability[2])
    per_length = 0.19 / max_value(length[2], 1e-30) + 0.51 / max_value(size[2], 1e-30)
    old = max_value(tke, LEAST_TKE)
    loss = in_layers(conditional(size[2] > 0, per_length, 0)) * sqrt(old) - min_value(made, 0) / old
    return m.integral(max_value((old + dt * max_value(made, 0)) / (1 + dt * loss), LEAST_TKE) * phi)


@weak_form("gauss", field="w")
def upward_flux(weight: Expr, slope: Expr, v: Expr, m: Metric) -> Form:
    """⟨ρK ∂s/∂ζ / J², v⟩."""
    return m.integral(weight * slope[2] / m.interface_dz_dzeta**2 * v[2])
