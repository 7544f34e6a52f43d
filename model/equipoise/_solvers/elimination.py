"""The preconditioner of the implicit step: the vertical step's elimination, in three dimensions.

It keeps the terms that make sound and buoyancy stiff, about the old state, with τ = Δt/2:

    u′ + τ θ ∇ₕΠ′ = r_u                          Θ′ + τ ∇ₕ·(Θu′) + τ ∂(Θw′)/∂z = r_Θ
    (1 + τμ) w′ + τ θ ∂Π′/∂z + τ θ′ ∂Π/∂z = r_w    ρθ′ + τ ρ w′ ∂θ/∂z = r_Θ − θ r_ρ

With Θ′ = ΘΠ′/(κΠ), they reduce to one Helmholtz equation for Π′. Advection, rotation and
viscosity are left to the Krylov method.
"""

import numpy as np
from petsc4py import PETSc

from equipoise._equations.horizontal import divergence, flux, gradient
from equipoise._equations.terms import Terms
from equipoise._experiment.thermodynamics import exner_from, kappa_of, sound_speed_from
from equipoise._geometry.field import Field, in_space
from equipoise._geometry.state import State
from equipoise._kernels.columns import Columns
from equipoise._solvers.helmholtz import ColumnPC, Helmholtz
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.scaling import Scaling


class Elimination:
    """A PETSc Python matrix that stands for that system, and can only be solved with."""

    def __init__(self, columns: Columns, terms: Terms, mass: MassSolver, dt: float) -> None:
        self._grid = grid = columns.grid
        self._planet = columns.planet
        self._terms = terms
        self._solve = mass.solve
        self._tau = dt / 2
        self._damping = columns.damping
        self.scaling, self.helmholtz = Scaling(grid), Helmholtz(grid, terms, mass)
        self._state, self._load, self._vector = State(grid), grid.new("u"), grid.new("u")
        self._scalar, self._heating, self._flux = map(grid.new, ("rho", "rho", "w"))

    def linearise(self, state: State) -> None:
        grid, levels, tau = self._grid, self._grid.levels, self._tau
        rho, rho_theta = state.rho[:, : levels.count], state.rho_theta[:, : levels.count]
        theta, exner = rho_theta / rho, exner_from(rho_theta, self._planet)
        weight = levels.interface_mean(rho_theta)
        exner_slope, theta_slope = (levels.jump(field) / levels.gap for field in (exner, theta))
        # In unstable air the stratification must not take all of the inertia.
        inertia = np.maximum(1 + tau * self._damping - tau**2 * exner_slope * theta_slope, 1 / 2)
        pressure = tau * weight / levels.interface_mean(rho) / inertia
        compressibility = rho_theta / (kappa_of(self._planet) * exner)
        self.helmholtz.set_coefficients(
            compressibility, tau * weight * pressure, tau * theta * rho**0.5
        )

        self._theta = in_space(levels.padded(theta), "rho")
        self._rho_theta = in_space(levels.padded(tau * rho_theta), "rho")
        self._inverse_rho, self._inverse_theta = levels.padded(1 / rho), levels.padded(1 / theta)
        self._compressibility = levels.padded(compressibility)
        self._volume = levels.padded(self.helmholtz.volume)
        self._mobility = levels.padded(1 / inertia)
        self._buoyancy = in_space(levels.padded(-tau * exner_slope), "w")
        self._pressure = levels.padded(pressure)
        self._lifting = levels.padded(tau / 2 * levels.interface_mean(rho) * levels.jump(theta))
        self._inverse_thickness = levels.padded(1 / levels.thickness)

        columns = grid.chart.cell_count * grid.degree**2
        profiles = sound_speed_from(rho, rho_theta, self._planet), rho, rho_theta
        self.scaling.update(grid.comm.allreduce(np.sum(profiles, axis=1)) / columns, tau)

    def solve(
        self,
        right: np.ndarray,
        out: np.ndarray,
        ksp: PETSc.KSP,
        solution: PETSc.Vec,
        load: PETSc.Vec,
    ) -> None:
        """`ksp` solves the Helmholtz equation, with the two vectors that follow it."""
        x = self._state
        self.scaling.residuals.read(right, x)
        self._reduce(x, load.array_w.reshape(self._scalar.shape))
        ksp.solve(load, solution)
        self._substitute(x, in_space(solution.array_r.reshape(self._scalar.shape), "rho"))
        self.scaling.unknowns.write(x, out)

    def _reduce(self, r: State, load: np.ndarray) -> None:
        """Write the Helmholtz equation's right side. This leaves in r.w what w′ is without Π′."""
        terms, scalar, upward = self._terms, self._scalar, self._flux
        np.subtract(r.rho_theta, np.multiply(self._theta, r.rho, out=scalar), out=self._heating)
        np.multiply(self._heating, self._inverse_rho, out=scalar)
        terms.add(r.w, flux, scalar, self._buoyancy)  # an interface mean, times a factor
        r.w *= self._mobility
        terms.set(self._load, flux, self._rho_theta, r.u)
        self._solve(self._load, self._vector)
        terms.set(scalar, divergence, self._vector)
        terms.set(upward, flux, self._rho_theta, r.w)
        terms.add(scalar, divergence, upward)
        np.multiply(np.subtract(r.rho_theta, scalar, out=scalar), self._volume, out=load)

    def _substitute(self, x: State, exner: Field) -> None:
        terms, scalar, upward = self._terms, self._scalar, self._flux
        terms.set(self._load, gradient, exner, scale=self._tau)
        self._solve(self._load, self._vector)
        terms.set(self._load, flux, self._theta, self._vector)
        self._solve(self._load, self._vector)
        x.u -= self._vector
        terms.set(upward, gradient, exner)
        x.w -= np.multiply(upward, self._pressure, out=upward)
        np.multiply(exner, self._compressibility, out=x.rho_theta)
        # ρ′ follows from θ′, which an inexact Π′ cannot spoil.
        np.multiply(x.w, self._lifting, out=upward)
        np.copyto(scalar, upward)
        scalar[:, :-1] += upward[:, 1:]
        self._heating -= np.multiply(scalar, self._inverse_thickness, out=scalar)
        np.subtract(x.rho_theta, self._heating, out=x.rho)
        x.rho *= self._inverse_theta


class EliminationPC:
    """A PETSc Python preconditioner for the implicit step, with an inner KSP under `helmholtz_`."""

    def __init__(self) -> None:
        self._ksp = PETSc.KSP()

    def setUp(self, pc: PETSc.PC) -> None:
        self._elimination = pc.getOperators()[1].getPythonContext()
        if not self._ksp:
            helmholtz = self._elimination.helmholtz
            sizes = (helmholtz.size, None)
            self._ksp.create(pc.comm)
            self._ksp.setOptionsPrefix(f"{pc.getOptionsPrefix()}helmholtz_")
            self._ksp.incrementTabLevel(1, parent=pc)
            self._ksp.setOperators(
                PETSc.Mat().createPython((sizes, sizes), helmholtz, comm=pc.comm)
            )
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(ColumnPC())
            self._ksp.setFromOptions()
            self._vectors = self._ksp.getOperators()[0].createVecs()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._elimination.solve(x.array_r, y.array_w, self._ksp, *self._vectors)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("elimination to a Helmholtz equation for the Exner pressure\n")
        self._ksp.view(viewer)
