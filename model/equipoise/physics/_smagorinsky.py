"""Mixing by eddies too small for the grid, which are in balance with the strain that makes them."""

from dataclasses import dataclass, field

import numpy as np

from equipoise._components.mixed_air import MixedAir
from equipoise._components.process import BuiltIn, Process
from equipoise._equations.mixing import KARMAN, PRANDTL, smagorinsky
from equipoise._experiment.component import LATER
from equipoise._state.discretisation import Discretisation
from equipoise.physics._eddies import Eddies, Pair


@dataclass(frozen=True)
class Smagorinsky(BuiltIn):
    """The mixing length is `coefficient` times the distance between nodes, in each direction.

    If it is `isotropic`, as in a large-eddy simulation, all have the cube root of a node's volume.
    """

    coefficient: float = 0.2
    isotropic: bool = field(default=False, metadata=LATER)

    name, flags = "viscosity", ("smagorinsky",)

    def bind(self, on: Discretisation) -> Process:
        return _Smagorinsky(self, on) if self.coefficient else Process(self, on)


class _Smagorinsky(Eddies):
    def __init__(self, component: Smagorinsky, on: Discretisation) -> None:
        super().__init__(component, on)
        grid, heights, factor = on.grid, on.grid.heights, component.coefficient
        size = self.cube_root() if component.isotropic else grid.levels.gap * heights.floor_dz_dzeta
        to_ground = KARMAN * self.above_ground()
        upward = factor * size * to_ground / np.hypot(factor * size, to_ground)
        lengths = [upward] if component.isotropic else [factor * grid.spacing, upward]
        self._lengths = [self.on_floors(length) for length in lengths]
        self._viscosities, self._diffusivities = ([grid.new("w") for _ in lengths] for _ in "12")

    def close(self, air: MixedAir, most: float) -> tuple[Pair, Pair]:
        given, viscosity, diffusivity = self.deformation, self._viscosities, self._diffusivities
        for n, length in enumerate(self._lengths):
            self.on.terms.set(
                viscosity[n], smagorinsky, given, self.stability, length, PRANDTL * most
            )
            np.multiply(viscosity[n], 1 / PRANDTL, out=diffusivity[n])
        return (viscosity[0], viscosity[-1]), (diffusivity[0], diffusivity[-1])
