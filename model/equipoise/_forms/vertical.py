"""The residuals of the vertical step, assembled from their forms."""

import firedrake as fd
import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations import energy, horizontal, thermodynamics, vertical
from equipoise._forms.assembler import Assembler
from equipoise._forms.terms import diagnose_theta
from equipoise._kernels.columns import Columns
from equipoise._settings import Settings
from equipoise._terms import VerticalPowers


class FormVerticalTerms:
    """Implements `VerticalTerms`."""

    def __init__(
        self,
        assembler: Assembler,
        columns: Columns,
        settings: Settings,
        background_theta: np.ndarray,
    ) -> None:
        self._assembler, self._columns = assembler, columns
        spaces, m = assembler.grid.spaces, assembler.gauss
        v, phi, step = assembler.test("w"), assembler.test("rho"), fd.Constant(settings.dt)
        self._old, self._star, self._new = (
            [fd.Function(spaces[name]) for name in ("w", "rho", "rho", "rho", "theta")]
            for _ in range(3)
        )
        old, star, new = (
            vertical.Level(w[2], *scalars) for w, *scalars in (self._old, self._star, self._new)
        )
        self._projections: list[tuple[Form, fd.Function]] = []

        def diagnosed(form: Form) -> fd.Function:
            self._projections.append((form, fd.Function(form.arguments()[0].function_space())))
            return self._projections[-1][1]

        def upwinded(level: vertical.Level, w: Expr) -> vertical.Level:
            levels = assembler.grid.levels
            background = assembler.coefficient(
                "rho", assembler.grid.scalar_by_cell(background_theta)
            )
            slope = diagnosed(horizontal.gradient(level.rho_theta / level.rho - background, v, m))
            curvature = diagnosed(horizontal.divergence(slope, phi, m))
            curvature = curvature * assembler.coefficient("rho", levels.has_two_neighbours)
            bias = thermodynamics.upwind_bias(
                diagnosed(thermodynamics.projection(curvature, v[2], m))[2],
                diagnosed(horizontal.gradient(curvature, v, m))[2],
                w,
                assembler.coefficient("theta", levels.gap),
            )
            return level._replace(theta=level.theta + bias)

        if settings.upwind:
            old, new = upwinded(old, old.w), upwinded(new, old.w)
        means = vertical.INTEGRATORS[settings.integrator](old, new)
        mass_flux = diagnosed(thermodynamics.projection(means.mass_flux(), v[2], m))
        heat_flux = diagnosed(
            thermodynamics.projection(means.rho_theta_flux(mass_flux[2]), v[2], m)
        )
        pressure = sum(
            theta * diagnosed(horizontal.gradient(exner, v, m))[2]
            for theta, exner in means.pressure_terms()
        )
        damping = vertical.damping_force(assembler.coefficient("theta", columns.damping), old, new)
        self._residuals = [
            vertical.momentum_residual(
                new.w, star.w, means.kinetic(), pressure + damping, step, v, m
            ),
            vertical.transport_residual(new.rho, star.rho, mass_flux, step, phi, m),
            vertical.transport_residual(new.rho_theta, star.rho_theta, heat_flux, step, phi, m),
            thermodynamics.state_residual(new.exner, new.rho_theta, phi, m),
        ]
        self._powers = [
            energy.potential_to_kinetic(mass_flux, phi, m),
            energy.vertical_power(pressure, mass_flux, phi, m),
            energy.vertical_power(damping, mass_flux, phi, m),
        ]
        self._fields = [assembler.grid.new_scalar() for _ in self._residuals]

    def residual(self, old: np.ndarray, star: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
        self._read(star, self._star)
        self._diagnose(old, new)
        grid = self._assembler.grid
        for form, field in zip(self._residuals, self._fields, strict=True):
            field[:, : grid.levels.count] = self._assembler.rows(form) / grid.column_area[:, None]
        self._columns.pack(self._fields, out)

    def powers(self, old: np.ndarray, new: np.ndarray) -> VerticalPowers:
        self._diagnose(old, new)
        return VerticalPowers(*(self._assembler.rows(form).sum() for form in self._powers))

    def _diagnose(self, old: np.ndarray, new: np.ndarray) -> None:
        for vector, functions in (old, self._old), (new, self._new):
            self._read(vector, functions)
            _, rho, rho_theta, _, theta = functions
            diagnose_theta(self._assembler, rho, rho_theta, theta)
        for form, function in self._projections:
            self._assembler.project(form, function)

    def _read(self, vector: np.ndarray, functions: list[fd.Function]) -> None:
        self._columns.unpack(vector, self._fields)
        for field, function in zip(self._fields, functions, strict=False):
            self._assembler.transfer.to_function(field, function)
