"""The terms of the explicit part H, and the diagnostic equations that feed them.

    u:  ((ζ + f)/ρ) k×U + (ω/ρ)×W + ∇ₕ(Kₕ + Kᵥ) + θP        ρ:  ∇ₕ·U
    w:  (ω/ρ)×U + ∂Kₕ/∂z                                     Θ:  ∇ₕ·F

with U = Proj(ρu), W = Proj(ρw), F = Proj(θU) and P = ∇ₕΠ. `_dynamics/tendencies.py` adds them up.
"""

from ufl import Form, as_vector, avg, cos, cross, inner
from ufl.core.expr import Expr

from equipoise._equations.metric import UP, Metric, space_of
from equipoise._equations.terms import weak_form


@weak_form({"rho": "gauss", "u": "lobatto", "omega": "lobatto"}, load="u omega", field="rho")
def mass(field: Expr, test: Expr, m: Metric) -> Form:
    """⟨a, v⟩: the left side of every projection."""
    if space_of(test) == "face":
        return m.face_integral(avg(m.on_face(field) * m.on_face(test)))
    if test.ufl_shape:
        return m.integral(inner(m.vector(field), m.vector(test)))
    return m.integral(field * test)


@weak_form({"u": "lobatto", "w": "gauss"}, load="u", field="w")
def flux(scalar: Expr, velocity: Expr, v: Expr, m: Metric) -> Form:
    """⟨s u, v⟩: the fluxes ρw and θU, and the pressure force θP."""
    return m.integral(scalar * inner(m.vector(velocity), m.vector(v)))


@weak_form("lobatto", load="u")
def mass_flux(scalar: Expr, velocity: Expr, v: Expr, m: Metric) -> Form:
    """⟨ρu/σ², v⟩."""
    return flux(scalar / m.radius_ratio**2, velocity, v, m)


@weak_form({"u": "lobatto", "w": "gauss"}, load="u", field="w")
def gradient(scalar: Expr, v: Expr, m: Metric) -> Form:
    """⟨∇s, v⟩ = −⟨s, ∇·v⟩, horizontal or vertical as v is."""
    return m.integral(-scalar * m.div(v))


@weak_form("gauss", field="rho")
def divergence(velocity: Expr, phi: Expr, m: Metric) -> Form:
    """⟨∇·u, φ⟩, horizontal or vertical as u is."""
    return m.integral(m.div(velocity) * phi)


@weak_form({"u": "lobatto", "w": "gauss"}, field="rho")
def kinetic(velocity: Expr, phi: Expr, m: Metric) -> Form:
    """⟨|u|²/2σ², φ⟩ or ⟨w²/2, φ⟩: Kₕ or Kᵥ."""
    u, radius_ratio = m.vector(velocity), m.radius_ratio if space_of(velocity) == "u" else 1
    return m.integral(inner(u, u) / 2 / radius_ratio**2 * phi)


@weak_form("lobatto", field="zeta")
def vertical_vorticity(u: Expr, psi: Expr, m: Metric) -> Form:
    """⟨ζ, ψ⟩ = ⟨u, ∇×ψ⟩."""
    return m.integral(inner(m.vector(u), m.curl(psi)))


@weak_form("gauss", field="rho")
def upward_part(field: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(m.vector(field)[2] * phi)


@weak_form("lobatto", load="omega")
def horizontal_vorticity(u: Expr, w: Expr, psi: Expr, m: Metric) -> Form:
    """⟨ω, ψ⟩ = ⟨u + w, ∇×ψ⟩. No term needs ω on the ground or the lid, where W = 0."""
    return m.integral(inner(m.vector(u) + m.vector(w), m.curl(psi)))


def planetary_vorticity(m: Metric) -> Expr:
    """f k. In a deep atmosphere, the curl of the planet's covariant wind Ω a σ² cos(latitude)."""
    if not m.heights.radius:
        return m.coriolis * UP
    northward = m.on_surface("spin") * cos(m.on_surface("y")) * m.radius_ratio
    slope = m.layer_decay * m.ground_slope[1] if m.heights.has_ground else 0
    upward = m.coriolis * m.radius_ratio**2 - northward * slope
    return as_vector([0, northward * m.dz_dzeta, upward])


@weak_form("lobatto", load="u", field="w")
def vortex_force(
    rho: Expr, zeta: Expr, omega: Expr, mass_flux: Expr, vertical_flux: Expr, v: Expr, m: Metric
) -> Form:
    """⟨q × (U + W), v⟩, with the potential vorticity q = (ζ + f + ω)/ρ. It does no work."""
    q = (m.vector(zeta) + planetary_vorticity(m) + m.vector(omega)) / rho
    return m.integral(inner(cross(q, m.vector(mass_flux) + m.vector(vertical_flux)), m.vector(v)))


@weak_form("lobatto", load="u", field="w")
def vorticity_curl(omega: Expr, v: Expr, m: Metric) -> Form:
    """⟨∇×ω, v⟩. With ω = 0 on the ground and the lid, they exert no stress."""
    dz_dzeta = m.dz_dzeta if space_of(v) == "u" else 1  # its two derivatives are along ζ, not z
    return m.integral(inner(m.curl(omega), m.vector(v)) / dz_dzeta**2)


@weak_form("lobatto", load="u")
def vector_laplacian(div: Expr, zeta: Expr, v: Expr, m: Metric) -> Form:
    """⟨∇ₕ(∇ₕ·u) − ∇×ζ, v⟩, from the divergence and vorticity of u."""
    return m.integral(-div * m.div(v) - inner(m.curl(zeta), m.vector(v)))
