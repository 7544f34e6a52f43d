"""The horizontal wind's strain along the levels, and its transpose: see `_equations/mixing.py`."""

import numpy as np

from equipoise._equations import mixing
from equipoise._equations.horizontal import divergence, gradient
from equipoise._geometry.field import Field
from equipoise._kernels.mixing import Carrier
from equipoise._state.discretisation import Discretisation


class BoxStrain:
    def __init__(self, on: Discretisation) -> None:
        self._on, self._to_nodes = on, Carrier(on.grid, "zeta", bounded=True)
        self._shear, self._weight = on.grid.new("zeta"), on.grid.new("zeta")

    def write_deformation(self, u: Field, out: Field) -> None:
        self._on.terms.set(self._shear, mixing.shear, u)
        self._on.terms.set(out, mixing.box_deformation, u, self._shear)

    def write_force(self, weight: Field, u: Field, out: Field) -> None:
        """−∇·(2ρKS), once after each `write_deformation`."""
        self._shear *= self._to_nodes.carry(weight, self._weight)
        self._on.terms.set(out, mixing.stretching_force, weight, u)
        self._on.terms.add(out, mixing.shear_force, self._shear)
        self._on.mass.solve(out, out)


class SphereStrain:
    def __init__(self, on: Discretisation) -> None:
        self._on, self._axes, self._vector = on, np.eye(3).tolist(), on.grid.new("u")
        self._parts = [on.grid.new("rho") for _ in range(3)]  # divergence, tension and shear
        self._scalar = on.grid.new("rho")

    def write_deformation(self, u: Field, out: Field) -> None:
        terms, slope, (div, tension, shear) = self._on.terms, self._vector, self._parts
        terms.set(div, divergence, u)
        for put, axis in zip((terms.set, terms.add, terms.add), self._axes, strict=True):
            terms.set(self._scalar, mixing.wind_along_axis, u, *axis)
            terms.set(slope, gradient, self._scalar)
            self._on.mass.solve(slope, slope)
            put(tension, mixing.axis_tension, slope, *axis)
            put(shear, mixing.axis_shear, slope, *axis)
        np.add(div**2 + tension**2, shear**2, out=out)

    def write_force(self, weight: Field, u: Field, out: Field) -> None:
        terms, stress, (div, tension, shear) = self._on.terms, self._vector, self._parts
        for part in self._parts:
            part *= weight
        terms.set(out, gradient, div, scale=-1.0)
        for axis in self._axes:
            terms.set(stress, mixing.axis_stress, tension, shear, *axis)
            self._on.mass.solve(stress, stress)
            terms.set(self._scalar, divergence, stress)
            terms.add(out, mixing.force_along_axis, self._scalar, *axis, scale=-1.0)
        self._on.mass.solve(out, out)
