"""Biharmonic viscosity, which removes the enstrophy that reaches the grid's scale."""

from dataclasses import dataclass

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._equations import horizontal, transport
from equipoise._equations.horizontal import divergence, vector_laplacian
from equipoise._geometry.field import Field
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation

_POWER = 3.2  # of the node spacing in m, after Guba and others (2014), as in the paper


@dataclass(frozen=True)
class Viscosity(BuiltIn):
    """ν₄ ∇ₕ⁴u with ν₄ = coefficient × Δx^3.2, and with upwind transport a penalty on jumps of w."""

    coefficient: float

    name, flags = "viscosity", ("viscosity",)

    def bind(self, on: Discretisation) -> Process:
        return _Viscosity(self, on) if self.coefficient else Process(self, on)


class _Viscosity(Process):
    pushes = dissipates = True

    def __init__(self, component: Viscosity, on: Discretisation) -> None:
        super().__init__(component, on)
        self.lifts = on.settings.transport == "upwind"
        self.biharmonic = component.coefficient * on.grid.spacing**_POWER
        self._laplacian, self._div, self._zeta = map(on.grid.new, ("u", "rho", "zeta"))

    def add_terms(
        self, derived: Derived, time: float, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        if self.lifts:  # which is as fast as the wind
            self.on.terms.add(w, transport.jump_penalty, derived.state.u, derived.state.w)

    def add_dissipation(
        self, derived: Derived, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        if not may_lag:
            self._diagnose_laplacian(derived)
        self.on.terms.add(load, vector_laplacian, self._div, self._zeta, scale=self.biharmonic)

    def decay_rates(self, across: np.ndarray | float, upward: float) -> tuple:
        return self.biharmonic * across**2, 0.0

    def _diagnose_laplacian(self, derived: Derived) -> None:
        """The divergence and the vorticity of ∇ₕ²u."""
        terms, laplacian = self.on.terms, self._laplacian
        terms.set(self._div, divergence, derived.state.u)
        terms.set(laplacian, vector_laplacian, self._div, derived.zeta)
        self.on.mass.solve(laplacian, laplacian)
        terms.set(self._div, divergence, laplacian)
        terms.set(self._zeta, horizontal.vertical_vorticity, laplacian)
