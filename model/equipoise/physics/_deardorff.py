"""Mixing by eddies too small for the grid, whose kinetic energy e the air carries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.process import BuiltIn, Process
from equipoise._equations import mixing
from equipoise._experiment.tracer import Tracer
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise.physics._eddies import Eddies, Pair

TKE = "tke"


@dataclass(frozen=True)
class Deardorff(BuiltIn):
    """For large-eddy simulation. It takes the place of `Smagorinsky`."""

    flags = ("smagorinsky",)

    def tracers(self) -> Sequence[Tracer]:
        return [Tracer(TKE, "m2 s-2", mixing.LEAST_TKE)]

    def bind(self, on: Discretisation) -> Process:
        return _Deardorff(self, on)


class _Deardorff(Eddies):
    def __init__(self, component: Deardorff, on: Discretisation) -> None:
        super().__init__(component, on)
        self._size = self.on_floors(np.minimum(self.cube_root(), 1.8 * self.above_ground()))
        self._length, self._viscosity, self._diffusivity, self._of_tke, self._tke_weight = (
            on.grid.new("w") for _ in range(5)
        )
        self._tke = on.grid.new("rho")

    def close(self, air: MixedAir, most: float) -> tuple[Pair, Pair]:
        terms, tke, length = self.on.terms, air.state.tracers[TKE], self._length
        terms.set(length, mixing.eddy_length, tke, self.stability, self._size)
        terms.set(self._viscosity, mixing.eddy_viscosity, tke, length, most / 3)
        terms.set(self._diffusivity, mixing.eddy_diffusivity, self._viscosity, length, self._size)
        coefficients = self._viscosity, self._diffusivity, length, self._size
        given = self.deformation, self.stability, *coefficients
        terms.set(self._tke, mixing.fed_tke, tke, *given, air.dt)
        np.copyto(tke, self._tke)
        np.multiply(self._viscosity, 2, out=self._of_tke)
        return (self._viscosity, self._viscosity), (self._diffusivity, self._diffusivity)

    def offer(self, air: MixedAir) -> Offer:
        offer = super().offer(air)
        offer.own_diffusivities[TKE] = air.weight_of(self._of_tke, self._tke_weight)
        return offer

    def own_diffusivities(self) -> dict[str, Field]:
        return {TKE: self._of_tke}
