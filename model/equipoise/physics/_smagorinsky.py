"""Mixing by eddies too small for the grid: see `_equations/mixing.py`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._equations import horizontal, mixing
from equipoise._equations.horizontal import divergence, vector_laplacian
from equipoise._geometry.field import Field, in_space
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.physics._diffusion import ScalarMixing


@dataclass(frozen=True)
class Smagorinsky(BuiltIn):
    """The mixing length is `coefficient` times the distance between nodes."""

    coefficient: float = 0.2

    name, flags = "viscosity", ("smagorinsky",)

    def bind(self, on: Discretisation) -> Process:
        return _Smagorinsky(self, on)


class _Smagorinsky(ScalarMixing):
    """Its diffusivities are those of the step's start."""

    pushes = lifts = heats = mixes_tracers = True

    def __init__(self, component: Smagorinsky, on: Discretisation) -> None:
        super().__init__(component, on)
        new, self._factor = on.grid.new, component.coefficient
        self._horizontal, self._rest, self._zeta = map(new, ("rho", "rho", "zeta"))  # Kₕ, Kₕ − Kᵥ
        self._weights = new("rho"), new("rho")  # ρKₕ and ρKᵥ

    def begin_step(self, dt: float, state: State, tracers: Mapping[str, Field]) -> None:
        self._dt, self._is_stale = dt, True

    def add_terms(
        self, derived: Derived, time: float, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        if self._is_stale:
            self._close(derived)
        self._mix(derived.theta, self.on.background.theta, rho_theta)
        terms, state, div = self.on.terms, derived.state, self.scalar
        stress = in_space(self.vector, "omega")
        terms.set(stress, mixing.stress, self._weights[1], derived.omega)
        self.on.mass.solve(stress, stress)
        terms.add((load, w), mixing.stress_curl, state.rho, stress)
        terms.set(div, divergence, state.u)
        div *= self._rest
        terms.set(self._zeta, horizontal.flux, self._horizontal, derived.zeta)
        terms.add(load, vector_laplacian, div, self._zeta, scale=-1.0)

    def add_tracer_flux(self, name: str, q: Field, rho: Field, out: Field) -> None:
        self._mix(q, self.on.background.water.get(name), out)

    def _mix(self, q: Field, background: Field | None, out: Field) -> None:
        self.add_fluxes((self.departure(q, background), q), self._weights, -1 / mixing.PRANDTL, out)

    def _close(self, derived: Derived) -> None:
        terms, state, excess, vertical = self.on.terms, derived.state, self.scalar, self._weights[1]
        length, dt = self._factor * self.on.grid.spacing, self._dt
        most = mixing.largest_diffusivity(self.on.wavenumber**2, dt)
        terms.set(
            excess, mixing.strain_minus_buoyancy, state.u, state.w, derived.omega, derived.theta
        )
        terms.set(self._horizontal, mixing.horizontal_viscosity, excess, length, most)
        terms.set(vertical, mixing.vertical_viscosity, excess, self._factor, most, dt)
        # What the curl of the stress has mixed, the divergence need not.
        np.maximum(self._horizontal - vertical, 0, out=self._rest)
        np.multiply(self._horizontal, state.rho, out=self._weights[0])
        vertical *= state.rho
        self._is_stale = False
