"""The preconditioner of the implicit step: the vertical step's elimination, in three dimensions.

It keeps the terms that make sound and buoyancy stiff, about the old state, with τ = Δt/2:

    u′ + τ θ ∇ₕΠ′ = r_u                          Θ′ + τ ∇ₕ·(Θu′) + τ ∂(Θw′)/∂z = r_Θ
    (1 + τμ) w′ + τ θ ∂Π′/∂z + τ θ′ ∂Π/∂z = r_w    ρθ′ + τ ρ w′ ∂θ/∂z = r_Θ − θ r_ρ

With Θ′ = ΘΠ′/(κΠ), they reduce to one Helmholtz equation for Π′. The horizontal gradients of θ and
Θ, advection, rotation and viscosity are left to the iteration around it. Over terrain, w′ stands
for the part of it that crosses the levels.
"""

import math

import numpy as np
from petsc4py import PETSc
from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations import terrain, thermodynamics
from equipoise._equations.horizontal import flux, gradient
from equipoise._equations.metric import Metric
from equipoise._equations.terms import Terms, weak_form
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._kernels.columns import Columns
from equipoise._solvers.helmholtz import Helmholtz
from equipoise._solvers.helmholtz_solver import HelmholtzKSP
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.scaling import Scaling

_RUNGS = 6  # factorisations, as an adaptive step doubles


class Elimination:
    """A PETSc Python matrix that stands for that system, and can only be solved with."""

    def __init__(
        self,
        columns: Columns,
        terms: Terms,
        mass: MassSolver,
        dt: float,
        wavenumber: float,
        first: Dynamics,
        is_adaptive: bool,
    ) -> None:
        self._grid = grid = columns.grid
        self._planet, self._terms, self._solve = columns.planet, terms, mass.solve
        self._damping = grid.levels.padded(columns.damping)
        self.scaling, self.helmholtz = Scaling(grid), Helmholtz(grid, terms, mass, wavenumber)
        self._right, self._load = Dynamics(grid), grid.new("u")
        self._theta, self._compressibility, self._scalar = (grid.new("rho") for _ in range(3))
        self._reduced, self._exner = grid.new("rho"), grid.new("rho")
        self._exner_slope, self._theta_slope, self._mobility, self._w, self._flux = (
            grid.new("w") for _ in range(5)
        )
        self._conductance = None
        if grid.heights.has_ground:
            self._conductance, self._slope_velocity = (
                grid.levels.padded(columns.conductance),
                grid.new("rho"),
            )
        # The modes are those of the initial air, which a resumed run has too.
        self._first = Dynamics(grid) if is_adaptive else None
        if self._first:
            np.copyto(self._first.values, first.values)
        self._rung = math.nan
        self._linearise(first, dt / 2)
        self.helmholtz.keep_profiles()

    def linearise(self, state: Dynamics, dt: float) -> None:
        """`state` must stay as it is for as long as this is used."""
        # The modes serve a range of steps. It depends on Δt alone, so that resuming is exact.
        rung = 2 ** (round(_RUNGS * math.log2(dt)) / _RUNGS)
        if self._first and rung != self._rung:
            self._rung = rung
            self._linearise(self._first, rung / 2)
            self.helmholtz.keep_profiles()
        self._linearise(state, dt / 2)

    def _linearise(self, state: Dynamics, tau: float) -> None:
        grid, terms, count = self._grid, self._terms, self._grid.levels.count
        self._state, self._tau, weight = state, tau, self._w
        terms.set(self._scalar, thermodynamics.exner, state.rho_theta)
        terms.set(self._theta, thermodynamics.own_theta, state.rho, state.rho_theta)
        terms.set(self._exner_slope, gradient, self._scalar)
        terms.set(self._theta_slope, gradient, self._theta)
        if self._conductance is not None:
            self._theta_slope *= self._conductance
        # In unstable air the stratification must not take all of the inertia.
        inertia = 1 + tau * self._damping - tau**2 * self._exner_slope * self._theta_slope
        np.reciprocal(np.maximum(inertia, 1 / 2), out=self._mobility)
        rho, rho_theta, theta, exner = (
            field[:, :count] for field in (state.rho, state.rho_theta, self._theta, self._scalar)
        )
        kappa = kappa_of(self._planet)
        self._compressibility[:, :count] = rho_theta / (kappa * exner)
        terms.set(weight, _conductance, state.rho, state.rho_theta, self._mobility, scale=tau**2)
        if self._conductance is not None:
            weight *= self._conductance
        speed = tau * theta * np.sqrt(rho) / grid.heights.radius_ratio
        self.helmholtz.set_coefficients(self._compressibility[:, :count], weight[:, :count], speed)
        profiles = (np.sqrt(kappa * exner * theta), rho, rho_theta)
        self.scaling.update(np.array([grid.level_means(field) for field in profiles]), tau)

    def solve(self, right: np.ndarray, out: np.ndarray, inner: HelmholtzKSP) -> None:
        x = self._right
        self.scaling.residuals.read(right, x)
        self._reduce(x, self._reduced)
        inner.solve(self._reduced, self._exner)
        self._substitute(x, self._exner)
        self.scaling.unknowns.write(x, out)

    def _reduce(self, r: Dynamics, load: np.ndarray) -> None:
        """Write the Helmholtz equation's right side. This uses up r.rho_theta."""
        terms, state, tau, warming = self._terms, self._state, self._tau, self._scalar
        terms.set(warming, _warming, r.rho, r.rho_theta, self._theta, state.rho)
        self._follow_levels(r, -1.0)
        terms.set(self._w, _buoyant_w, r.w, warming, self._exner_slope, self._mobility, tau)
        terms.set(self._flux, flux, state.rho_theta, self._w)
        if self._conductance is not None:
            self._flux *= self._conductance
        terms.add(r.rho_theta, _compression, state.rho_theta, r.u, self._flux, scale=tau)
        np.multiply(r.rho_theta, self.helmholtz.volume, out=load)

    def _substitute(self, x: Dynamics, exner: Field) -> None:
        terms, state, tau = self._terms, self._state, self._tau
        np.multiply(exner, self._theta, out=x.rho)
        terms.set(self._load, gradient, x.rho, scale=tau)
        self._solve(self._load, self._load)
        x.u -= self._load
        terms.set(x.w, _pressed_w, self._w, exner, state.rho, state.rho_theta, self._mobility, tau)
        np.multiply(exner, self._compressibility, out=x.rho_theta)
        # ρ′ follows from θ′, which an inexact Π′ cannot spoil.
        lifting = x.w, self._theta_slope, tau
        terms.set(x.rho, _density, x.rho_theta, self._scalar, self._theta, state.rho, *lifting)
        self._follow_levels(x, 1.0)

    def _follow_levels(self, x: Dynamics, sign: float) -> None:
        if self._conductance is not None:
            self._terms.set(self._slope_velocity, terrain.slope_velocity, x.u)
            self._terms.add(x.w, terrain.along_levels, self._slope_velocity, scale=sign)


@weak_form("gauss", field="w")
def _conductance(rho: Expr, rho_theta: Expr, mobility: Expr, v: Expr, m: Metric) -> Form:
    theta = thermodynamics.interface_theta(rho, rho_theta, m)
    return m.integral(theta * rho_theta * mobility[2] * v[2])


@weak_form("gauss", field="rho")
def _warming(r_rho: Expr, r_rho_theta: Expr, theta: Expr, rho: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral((r_rho_theta - theta * r_rho) / rho * phi)


@weak_form("gauss", field="w")
def _buoyant_w(
    r_w: Expr, warming: Expr, exner_slope: Expr, mobility: Expr, tau: Expr, v: Expr, m: Metric
) -> Form:
    """What w′ is without Π′."""
    return m.integral(mobility[2] * (r_w[2] - tau * warming * exner_slope[2]) * v[2])


@weak_form("gauss", field="rho")
def _compression(rho_theta: Expr, u: Expr, upward: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(-(rho_theta * m.div(u) / m.radius_ratio**2 + m.div(upward)) * phi)


@weak_form("gauss", field="w")
def _pressed_w(
    w: Expr, exner: Expr, rho: Expr, rho_theta: Expr, mobility: Expr, tau: Expr, v: Expr, m: Metric
) -> Form:
    force = thermodynamics.interface_theta(rho, rho_theta, m) * m.diagnose("w", gradient, exner)[2]
    return m.integral((w[2] - tau * mobility[2] * force) * v[2])


@weak_form("gauss", field="rho")
def _density(
    rho_theta: Expr,
    warming: Expr,
    theta: Expr,
    rho: Expr,
    w: Expr,
    theta_slope: Expr,
    tau: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    return m.integral((rho_theta - rho * (warming - tau * w[2] * theta_slope[2])) / theta * phi)


class EliminationPC:
    """A PETSc Python preconditioner for the implicit step, with an inner KSP under `helmholtz_`."""

    def setUp(self, pc: PETSc.PC) -> None:
        self._elimination = pc.getOperators()[1].getPythonContext()
        if not hasattr(self, "inner"):
            self.inner = HelmholtzKSP(self._elimination.helmholtz, pc.getOptionsPrefix())
            self.inner.ksp.incrementTabLevel(1, parent=pc)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._elimination.solve(x.array_r, y.array_w, self.inner)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("elimination to a Helmholtz equation for the Exner pressure\n")
        self.inner.ksp.view(viewer)
