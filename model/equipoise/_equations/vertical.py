"""The implicit part V, between the old time level and the Newton iterate.

    w:  ∂Φ̄/∂z + θ̂ ∂Π̄/∂z + μ w̄        ρ:  ∂W̄/∂z        Θ:  ∂(θ̂W̄)/∂z

An integrator is a choice of the time means. The paper misprints the signs of ρⁿ, of Θⁿ and of the
weak gradients in its residuals.
"""

from typing import NamedTuple

from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations.horizontal import gradient
from equipoise._equations.metric import Metric
from equipoise._equations.terrain import Upward
from equipoise._equations.thermodynamics import end_mean, path_mean
from equipoise._experiment.planet import Planet


class Level(NamedTuple):
    """One time level, with the upward component of w."""

    w: Expr
    rho: Expr
    rho_theta: Expr
    exner: Expr
    theta: Expr
    motion: Upward  # over flat ground, this is w


class Balanced:
    """The paper's integrator: means along the straight path from `old` to `new`."""

    def __init__(self, old: Level, new: Level, planet: Planet) -> None:
        self.old, self.new, self.planet = old, new, planet

    def mass_flux(self) -> Expr:
        old, new = self.old, self.new
        before, after = old.motion.zeta_dot, new.motion.zeta_dot
        return (old.rho * (2 * before + after) + new.rho * (before + 2 * after)) / 6

    def kinetic(self) -> Expr:
        old, new = self.old.motion, self.new.motion
        return (old.product(old) + old.product(new) + new.product(new)) / 6

    def exner(self) -> Expr:
        return (self.old.exner + self.new.exner) / 2

    def rho_theta_flux(self, mass_flux: Expr) -> Expr:
        return (self.old.theta + self.new.theta) / 2 * mass_flux

    def pressure_terms(self) -> list[tuple[Expr, Expr]]:
        """The pairs (θ, Π) whose θ ∂Π/∂z add up to the pressure force."""
        return [((self.old.theta + self.new.theta) / 2, self.exner())]


class Exact(Balanced):
    """Ours. Π is not linear in Θ, so the mean of its two ends is not its mean along the path."""

    def exner(self) -> Expr:
        # The true mean is the divided difference of the internal energy, which would cancel
        # badly as a quotient. Both means are Π(Θ̂) times a series in s.
        old, new = self.old, self.new
        s = (new.rho_theta - old.rho_theta) / (new.rho_theta + old.rho_theta)
        return super().exner() * path_mean(s**2, self.planet) / end_mean(s**2, self.planet)


class CrankNicolson(Balanced):
    """The control: each product is taken at both levels, then averaged."""

    def mass_flux(self) -> Expr:
        return sum(level.rho * level.motion.zeta_dot for level in (self.old, self.new)) / 2

    def kinetic(self) -> Expr:
        return sum(level.motion.product(level.motion) for level in (self.old, self.new)) / 4

    def rho_theta_flux(self, mass_flux: Expr) -> Expr:
        ends = self.old, self.new
        return sum(level.theta * level.rho * level.motion.zeta_dot for level in ends) / 2

    def pressure_terms(self) -> list[tuple[Expr, Expr]]:
        return [(level.theta / 2, level.exner) for level in (self.old, self.new)]


INTEGRATORS = {"exact": Exact, "balanced": Balanced, "crank-nicolson": CrankNicolson}


def damping_force(rate: Expr, old: Level, new: Level) -> Expr:
    """Rayleigh damping, μ w̄."""
    return rate * (old.w + new.w) / 2


def momentum_residual(
    w: Expr, w_star: Expr, kinetic: Expr, force: Expr, dt: Expr, v: Expr, m: Metric
) -> Form:
    """F_w = ⟨w − w* + Δt force, v⟩ − Δt ⟨K̄ᵥ + gz, ∇·v⟩. The force is θ̂ ∂Π̄/∂z + μ w̄."""
    return (
        m.integral((w - w_star + dt * force) * v[2])
        + gradient(dt * kinetic, v, m)  # apart from gz, in a sum with which it would lose digits
        + gradient(dt * m.geopotential, v, m)
    )


def transport_residual(value: Expr, star: Expr, flux: Expr, dt: Expr, phi: Expr, m: Metric) -> Form:
    """F_ρ or F_Θ = ⟨a − a* + Δt ∂(flux)/∂z, φ⟩."""
    return m.integral((value - star + dt * m.div(flux)) * phi)
