"""The flux of a tracer q: upwind discontinuous Galerkin along levels, and third order upward."""

import numpy as np
from ufl import Form, avg, conditional, inner, sign
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._equations.thermodynamics import projection


@weak_form("gauss", field="face")
def face_value(q: Expr, mass_flux: Expr, mu: Expr, m: Metric) -> Form:
    """⟨q*, μ⟩: that of the cell which the air leaves."""
    return m.face_integral(avg((1 + sign(m.outflow(mass_flux))) * q * m.on_face(mu)))


@weak_form("gauss", field="w")
def interface_value(q: Expr, vertical_flux: Expr, v: Expr, m: Metric) -> Form:
    """⟨q*, v⟩, from the parabola through the layer that the air leaves and its two neighbours."""
    layer = np.arange(m.levels.count)
    is_lowest, is_highest = (
        m.in_layers(name, 1.0 * (layer == end))
        for name, end in (("is_lowest", 0), ("is_highest", layer[-1]))
    )
    below, above = unexpanded(q - m.shifted(q, -1)), unexpanded(m.shifted(q, 1) - q)
    below, above = (
        conditional(is_lowest > 0, above, below),
        conditional(is_highest > 0, below, above),
    )
    side = sign(m.on_interfaces("interfaces", m.levels.interfaces) - m.level)  # +1 on the ceiling
    value = q + side * (above + below) / 4 + (above - below) / 12
    is_leaving = conditional(vertical_flux[2] > 0, 1 + side, 1 - side)  # 2 or 0
    return m.integral(unexpanded(is_leaving * value) * m.gap / m.thickness * v[2])


@weak_form("gauss", field="rho")
def horizontal_outflow(q: Expr, on_faces: Expr, mass_flux: Expr, phi: Expr, m: Metric) -> Form:
    """⟨∇ₕ·(qU), φ⟩ = −∫ q U·∇φ + ∮ q* U·n [φ]."""
    within = m.integral(-q * inner(m.vector(mass_flux), m.grad(phi)))
    return within + m.face_integral(2 * avg(m.on_face(on_faces) * m.outflow(mass_flux) * phi))


def whole_outflow(horizontal: Expr, on_interfaces: Expr, vertical_flux: Expr, m: Metric) -> Expr:
    """∇ₕ·(qU) + ∂(q*W)/∂z."""
    upward = m.diagnose("w", projection, on_interfaces[2] * vertical_flux[2])
    return unexpanded(horizontal + m.div(upward))


@weak_form("gauss", field="rho")
def advanced(
    q: Expr,
    horizontal: Expr,
    on_interfaces: Expr,
    vertical_flux: Expr,
    rho: Expr,
    rate: Expr,
    span: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    """q after this span of time, in which ρ changes at this rate."""
    outflow = whole_outflow(horizontal, on_interfaces, vertical_flux, m)
    return m.integral((rho * q - span * outflow) / (rho + span * rate) * phi)


@weak_form("gauss", field="rho")
def diffused(outflow: Expr, rho: Expr, phi: Expr, m: Metric) -> Form:
    """How fast q changes by a flux that moves no air."""
    return m.integral(-outflow / rho * phi)
