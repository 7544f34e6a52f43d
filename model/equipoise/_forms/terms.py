"""The explicit terms and the integrals, assembled from their forms at each use."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from ufl import Form

from equipoise._equations import energy, horizontal, thermodynamics
from equipoise._forms.assembler import Assembler
from equipoise._geometry.state import State
from equipoise._terms import Integrals

Input = tuple[str, np.ndarray]  # the name of a space, and a field in it


def diagnose_theta(
    assembler: Assembler, rho: fd.Function, rho_theta: fd.Function, theta: fd.Function
) -> None:
    sides = assembler.form(
        thermodynamics.potential_temperature, [rho, rho_theta], "theta", assembler.gauss
    )
    diagonal, right = (fd.assemble(side).dat.data_ro for side in sides)
    theta.dat.data[:] = right / diagonal


class FormTerms:
    """Implements `Terms`."""

    def __init__(self, assembler: Assembler) -> None:
        self._assembler, self._levels = assembler, assembler.grid.levels
        self._theta = fd.Function(assembler.grid.spaces["theta"])

    def exner(self, rho_theta: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(thermodynamics.exner, "rho", ("rho", rho_theta)), out)

    def mean_exner(self, rho_theta: np.ndarray, spread: np.ndarray, out: np.ndarray) -> None:
        inputs = ("rho", rho_theta), ("rho", spread)
        self._project(self._gauss(thermodynamics.mean_exner, "rho", *inputs), out)

    def layer_theta(self, rho: np.ndarray, rho_theta: np.ndarray, out: np.ndarray) -> None:
        assembler = self._assembler
        density, weighted = assembler.inputs(("rho", rho), ("rho", rho_theta))
        diagnose_theta(assembler, density, weighted, self._theta)
        mean = assembler.form(thermodynamics.projection, [self._theta], "rho", assembler.gauss)
        self._project(mean, out)

    def own_theta(self, rho: np.ndarray, rho_theta: np.ndarray, out: np.ndarray) -> None:
        inputs = ("rho", rho), ("rho", rho_theta)
        self._project(self._gauss(thermodynamics.own_theta, "rho", *inputs), out)

    def vertical_flux(self, rho: np.ndarray, w: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(horizontal.flux, "w", ("rho", rho), ("w", w)), out)

    def horizontal_kinetic(self, u: np.ndarray, out: np.ndarray) -> None:
        self._project(self._lobatto(horizontal.kinetic, "rho", ("u", u)), out)

    def add_vertical_kinetic(self, w: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(horizontal.kinetic, "rho", ("w", w)), out, add=True)

    def add_vertical_gradient(self, scalar: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(horizontal.gradient, "w", ("rho", scalar)), out, add=True)

    def add_vertical_divergence(self, w: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(horizontal.divergence, "rho", ("w", w)), out, add=True)

    def divergence(self, u: np.ndarray, out: np.ndarray) -> None:
        self._project(self._gauss(horizontal.divergence, "rho", ("u", u)), out)

    def vertical_vorticity(self, u: np.ndarray, out: np.ndarray) -> None:
        self._project(self._lobatto(horizontal.vertical_vorticity, "zeta", ("u", u)), out)

    def flux(self, scalar: np.ndarray, u: np.ndarray, load: np.ndarray, add: bool = False) -> None:
        self._load(self._lobatto(horizontal.flux, "u", ("rho", scalar), ("u", u)), load, add)

    def gradient(
        self, scalar: np.ndarray, load: np.ndarray, scale: float = 1.0, add: bool = False
    ) -> None:
        self._load(self._lobatto(horizontal.gradient, "u", ("rho", scalar)), load, add, scale)

    def vector_laplacian(
        self,
        div: np.ndarray,
        zeta: np.ndarray,
        load: np.ndarray,
        scale: float = 1.0,
        add: bool = False,
    ) -> None:
        form = self._lobatto(horizontal.vector_laplacian, "u", ("rho", div), ("zeta", zeta))
        self._load(form, load, add, scale)

    def horizontal_vorticity(self, u: np.ndarray, w: np.ndarray, load: np.ndarray) -> None:
        form = self._lobatto(horizontal.horizontal_vorticity, "omega", ("u", u), ("w", w))
        self._store(self._assembler.rows(form) / self._levels.gap, load, add=False)

    def vorticity_curl(self, omega: np.ndarray, load: np.ndarray, on_w: np.ndarray) -> None:
        self._load(self._lobatto(horizontal.vorticity_curl, "u", ("omega", omega)), load, add=False)
        self._project(self._lobatto(horizontal.vorticity_curl, "w", ("omega", omega)), on_w)

    def vortex_force(
        self,
        rho: np.ndarray,
        zeta: np.ndarray,
        omega: np.ndarray,
        mass_flux: np.ndarray,
        vertical_flux: np.ndarray,
        load: np.ndarray,
        on_w: np.ndarray,
    ) -> None:
        fields = ("rho", rho), ("zeta", zeta), ("omega", omega), ("u", mass_flux)
        inputs = (*fields, ("w", vertical_flux))
        self._load(self._lobatto(horizontal.vortex_force, "u", *inputs), load, add=True)
        self._project(self._lobatto(horizontal.vortex_force, "w", *inputs), on_w)

    def integrals(self, state: State) -> Integrals:
        def total(form: Form) -> float:
            return float(self._assembler.rows(form).sum())

        rho, rho_theta = ("rho", state.rho), ("rho", state.rho_theta)
        return Integrals(
            mass=total(self._gauss(horizontal.mass, "rho", rho)),
            rho_theta=total(self._gauss(horizontal.mass, "rho", rho_theta)),
            kinetic_horizontal=total(self._lobatto(energy.kinetic, "rho", rho, ("u", state.u))),
            kinetic_vertical=total(self._gauss(energy.kinetic, "rho", rho, ("w", state.w))),
            potential=total(self._gauss(energy.potential, "rho", rho)),
            internal=total(self._gauss(energy.internal, "rho", rho_theta)),
        )

    def _gauss(self, term: Callable[..., Form], space: str, *fields: Input) -> Form:
        assembler = self._assembler
        return assembler.form(term, assembler.inputs(*fields), space, assembler.gauss)

    def _lobatto(self, term: Callable[..., Form], space: str, *fields: Input) -> Form:
        assembler = self._assembler
        return assembler.form(term, assembler.inputs(*fields), space, assembler.lobatto)

    def _project(self, form: Form, out: np.ndarray, add: bool = False) -> None:
        self._store(self._assembler.projected(form), out, add)

    def _load(self, form: Form, load: np.ndarray, add: bool, scale: float = 1.0) -> None:
        self._store(scale * self._assembler.rows(form) / self._levels.thickness, load, add)

    def _store(self, rows: np.ndarray, out: np.ndarray, add: bool) -> None:
        levels = out[:, : self._levels.count]
        levels[:] = levels + rows if add else rows
