"""The kinetic energy over terrain, and its derivatives.

The unknowns absorb the geometry. With s = b ∇h a level's slope, J = ∂z/∂ζ and σ = r/a, they are

    v = σu + ws        w̃ = Jw        ρ̃ = Jσ²ρ        Θ̃ = Jσ²Θ
    K = |v − ws|²/2σ² + w²/2  =  |v|²/2σ² + Kᵥ

Vorticity, divergence, gradient and transport keep their flat forms. v enters Kᵥ only through
the slope velocity ∇h·v/σ²: how fast air with that wind would rise if it followed the ground.
"""

from typing import NamedTuple

import numpy as np
from ufl import Form, inner
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, unexpanded
from equipoise._equations.terms import weak_form


class Upward(NamedTuple):
    """The true w on an interface, and the part of it that a wind along the level would have."""

    w: Expr
    along: Expr
    inertia: Expr  # 1 + |s|²/σ²
    dz_dzeta: Expr

    @property
    def zeta_dot(self) -> Expr:
        """∂K/∂w̃ = dζ/dt: how fast air passes through the levels."""
        return (self.inertia * self.w - self.along) / self.dz_dzeta

    def product(self, other: "Upward") -> Expr:
        """Of a motion with itself, this is 2Kᵥ."""
        return self.inertia * self.w * other.w - self.w * other.along - self.along * other.w


def upward(w: Expr, slope_velocity: Expr, m: Metric) -> Upward:
    """From w̃, which is stored as 0 on the ground. There w is what lets no air through."""
    if not m.heights.has_ground:
        return Upward(w, 0, 1, 1)
    steepness = inner(m.ground_slope, m.ground_slope)
    is_ground = m.on_interfaces("is_ground", 1.0 * (np.arange(m.levels.count + 1) == 0))
    on_ground = is_ground * slope_velocity / (1 + steepness / m.radius_ratio**2)
    inertia = 1 + m.decay**2 * steepness / m.radius_ratio**2
    dz_dzeta = m.interface_dz_dzeta
    return Upward(unexpanded(w / dz_dzeta + on_ground), m.decay * slope_velocity, inertia, dz_dzeta)


def slope_velocity_of(velocity: Expr, m: Metric) -> Expr:
    return inner(m.ground_slope, m.vector(velocity)) / m.radius_ratio**2


@weak_form("gauss", field="rho")
def slope_velocity(velocity: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(slope_velocity_of(velocity, m) * phi)


@weak_form("gauss", field="rho")
def upward_kinetic(w: Expr, slope_velocity: Expr, phi: Expr, m: Metric) -> Form:
    """⟨Kᵥ, φ⟩."""
    motion = upward(w[2], slope_velocity, m)
    return m.integral(motion.product(motion) / 2 * phi)


@weak_form("gauss", field="w")
def zeta_dot(w: Expr, slope_velocity: Expr, v: Expr, m: Metric) -> Form:
    return m.integral(upward(w[2], slope_velocity, m).zeta_dot * v[2])


@weak_form("gauss", field="w")
def along_levels(slope_velocity: Expr, v: Expr, m: Metric) -> Form:
    """The w̃ with which no air crosses the levels."""
    motion = upward(0, slope_velocity, m)
    return m.integral(motion.along * motion.dz_dzeta / motion.inertia * v[2])


@weak_form("gauss", field="w")
def vertical_mass_flux(rho: Expr, w: Expr, slope_velocity: Expr, v: Expr, m: Metric) -> Form:
    """⟨W, v⟩ = δE/δw̃."""
    return m.integral(rho * upward(w[2], slope_velocity, m).zeta_dot * v[2])


@weak_form("gauss", field="rho")
def lift(rho: Expr, w: Expr, slope_velocity: Expr, phi: Expr, m: Metric) -> Form:
    """⟨ρ̃ w b/σ², φ⟩, of which ∇h times is the part of ρ̃v/σ² that U leaves out."""
    return m.integral(rho * upward(w[2], slope_velocity, m).w * m.decay / m.radius_ratio**2 * phi)


@weak_form("gauss", load="u")
def uphill(scalar: Expr, v: Expr, m: Metric) -> Form:
    """⟨s ∇h, v⟩. With −`lift`, this completes U = δE/δv."""
    return m.integral(scalar * inner(m.ground_slope, m.vector(v)))


@weak_form("gauss", field="rho")
def raised_geopotential(phi: Expr, m: Metric) -> Form:
    """⟨Φ, φ⟩ less a part that is the same all along the level."""
    return m.integral((m.geopotential - m.planet.gravity * m.level) * phi)
