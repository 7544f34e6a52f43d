"""Upwind transport of Θ and of momentum, and the pressure force that is its adjoint.

n is the normal out of the + side of a face, and [s] = s⁺ − s⁻. θ is each layer's own Θ/ρ.
"""

import numpy as np
from ufl import Form, avg, cross, inner, jump, max_value, sign, sqrt
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._equations.thermodynamics import UPWIND_BLEND

CALM = 0.1  # m/s: in a lighter wind the side fades out, which Newton's method needs to be smooth
SLOW_RISE = 0.002  # 1/s: below this |w|/h, as in all large-scale flow, momentum is not upwinded


def side(u: Expr, m: Metric) -> Expr:
    """σ: the sign of u·n, made smooth."""
    return m.outflow(u) / sqrt(m.outflow(u) ** 2 + CALM**2)


@weak_form("gauss", field="face")
def upwind_theta(theta: Expr, background: Expr, u: Expr, mu: Expr, m: Metric) -> Form:
    """⟨θ*, μ⟩ on the faces: the mean of θ, plus σ [θ − θ_background]/2."""
    return m.face_integral(avg((theta + side(u, m) * (theta - background)) * m.on_face(mu)))


@weak_form("gauss", field="rho")
def theta_flux_divergence(theta: Expr, face_theta: Expr, flux: Expr, phi: Expr, m: Metric) -> Form:
    """⟨∇·(θU), φ⟩ = −∫ θ U·∇φ + ∮ θ* U·n [φ].

    Half of the first term is integrated by parts, so that the quadrature cannot add to ∫ρθ².
    """
    u = m.vector(flux)
    slopes = inner(u, m.grad(theta)) + theta * m.div(flux)
    within = m.integral((slopes * phi - theta * inner(u, m.grad(phi))) / 2)
    on_faces = (2 * m.on_face(face_theta) - theta) * m.outflow(flux) * phi
    return within + m.face_integral(avg(on_faces))


@weak_form("gauss", load="u")
def pressure_force(theta: Expr, face_theta: Expr, exner: Expr, v: Expr, m: Metric) -> Form:
    """⟨θ∇Π, v⟩ = −⟨∇·(θv), Π⟩. So the two cancel in the energy, whatever θ* is."""
    return -theta_flux_divergence(theta, face_theta, v, exner, m)


@weak_form("gauss", field="w")
def jump_penalty(u: Expr, w: Expr, psi: Expr, m: Metric) -> Form:
    """∮ |u·n| [w][ψ]/2, which makes the centred transport of w upwind, and dissipates."""
    return m.face_integral(abs(m.outflow(u)("+")) / 2 * jump(w[2]) * jump(psi[2]))


@weak_form("gauss", load="u", field="w")
def vortex_sheet_force(
    rho: Expr, u: Expr, w: Expr, mass_flux: Expr, vertical_flux: Expr, v: Expr, m: Metric
) -> Form:
    """∮ σ[w]/2ρ (U·n [v·k] − v·n [W]): the vorticity in a jump of w acts on the downwind cell.

    It carries w upwind as the penalty does, but like any vortex force it does no work.
    """
    sheet = avg(side(u, m) * w[2]) / avg(rho)
    turning = 2 * avg(m.outflow(mass_flux) * v[2] - m.outflow(v) * vertical_flux[2])
    return m.face_integral(sheet * turning)


@weak_form("lobatto", load="u", field="w")
def vortex_upwinding(
    rho: Expr,
    omega: Expr,
    w: Expr,
    mass_flux: Expr,
    vertical_flux: Expr,
    dt: Expr,
    v: Expr,
    m: Metric,
) -> Form:
    """⟨(δω/ρ) × (U + W), v⟩, where δω is −1/3 of the second difference of ω, upstream.

    This carries momentum upwind in the vertical, and does no work. It is explicit, so it gives way
    where air crosses much of a layer in a step. It also does in flow that is nearly level, whose
    shear it would distort.
    """
    below, here, above = (m.rise(m.shifted(omega, by)) for by in (-1, 0, 1))
    rate = w[2] / m.gap
    excess = sign(rate) * max_value(rate**2 - SLOW_RISE**2, 0)
    rising = unexpanded(excess / ((rate**2 + UPWIND_BLEND**2) * (1 + (2 * dt * rate) ** 2)))
    upstream = max_value(rising, 0) * (here - below) + max_value(-rising, 0) * (above - here)
    layer = np.arange(m.levels.count)
    is_inner = m.in_layers("is_inner", 1.0 * (np.minimum(layer, layer[::-1]) > 1))  # ω has no ends
    horizontal, upward = m.vector(mass_flux), m.vector(vertical_flux)
    speed_squared = upward[2] ** 2 + inner(horizontal, horizontal) / 4 + 1e-30
    steepness = unexpanded(sqrt(upward[2] ** 2 / speed_squared))
    q = -is_inner * upstream / (3 * rho)
    return m.integral(steepness * inner(cross(q, horizontal + upward), m.vector(v)))
