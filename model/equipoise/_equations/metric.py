"""The shallow-atmosphere metric and the quadrature, which are both part of the scheme.

Functions hold their values on the reference cube. A `Metric` applies the Piola maps, to physical
vectors with components (east, north, up), with a horizontal Jacobian J that does not change with
height and the layer's thickness d. Forms integrate through it, never with a bare `dx`: energy is
conserved only if a term of the energy and its derivatives share one rule.

Upward, the rule is the trapezoid's. It makes the mass matrices of w and θ diagonal, and so the
Schur complement banded. Across, terms with the horizontal wind use the Lobatto points, as in the
paper. The others depart from it and use the Gauss points, the nodes of ρ, which are as exact: each
of a cell's p² points is then a column of its own. Faces between cells have the Gauss points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import ufl
from ufl.core.expr import Expr

from equipoise._experiment.planet import Planet
from equipoise._geometry.charts import Chart, Surface
from equipoise._geometry.levels import Levels

UP = ufl.as_vector([0, 0, 1])


def surface_values(chart: Chart, surface: Surface) -> dict[str, np.ndarray]:
    """What `Metric.across` offers."""
    jacobian = {f"J{a}{b}": surface.jacobian[..., a, b] for a in (0, 1) for b in (0, 1)}
    place = {"x": surface.x, "y": surface.y, "coriolis": chart.coriolis(surface.y)}
    return jacobian | place | {"determinant": surface.determinant}


class Metric(ABC):
    """The geometry at the points of one quadrature rule.

    The abstract methods are those in which Firedrake's assembly and the generator differ.
    """

    area: Expr  # |det J|

    def __init__(self, levels: Levels, planet: Planet) -> None:
        self.levels, self.planet = levels, planet
        self.jacobian = ufl.as_matrix([[self.across(f"J{a}{b}") for b in (0, 1)] for a in (0, 1)])
        self.determinant = self.across("determinant")
        self.thickness = self.in_layers("thickness", levels.thickness)

    @property
    def z(self) -> Expr:
        """The height of the middle of the layer."""
        return self.in_layers("z", self.levels.middles)

    @property
    def gap(self) -> Expr:
        """The distance h between the middles of the layers at an interface."""
        return self.on_interfaces("gap", self.levels.gap_to_lid)

    @property
    def coriolis(self) -> Expr:
        return self.across("coriolis")

    def integral(self, integrand: Expr) -> ufl.Form:
        return self.over_cells(integrand * self.area * self.thickness)

    def face_integral(self, integrand: Expr) -> ufl.Form:
        """Over the upright faces between cells. The integrand must prefer neither side."""
        return self.over_faces(integrand * (self.face_length * self.thickness)("+"))

    def vector(self, field: Expr) -> Expr:
        """The physical value of a function, or test function, of one of the vector spaces."""
        return self._piola(field, space_of(field))

    def rise(self, field: Expr) -> Expr:
        """How much a vector on the interfaces changes from the layer's floor to its ceiling."""
        return self._piola(self.slopes(field)[:, 2], space_of(field))

    def outflow(self, u: Expr) -> Expr:
        """u·n on a face, out of the cell that it is restricted to."""
        return ufl.dot(u, self.normal) / self.face_length

    def grad(self, scalar: Expr) -> Expr:
        """∇ₕs within a cell, for a function or test function in the space of ρ."""
        a, b, c, d = (self.jacobian[i, j] for i in (0, 1) for j in (0, 1))
        alpha, beta = (self.slopes(scalar)[direction] for direction in (0, 1))
        return ufl.as_vector([d * alpha - c * beta, a * beta - b * alpha, 0]) / self.determinant

    def div(self, field: Expr) -> Expr:
        """∇·u or ∂w/∂z."""
        slopes = self.slopes(field)
        if space_of(field) == "u":
            return (slopes[0, 0] + slopes[1, 1]) / self.determinant
        return slopes[2, 2] / self.thickness

    def curl(self, field: Expr) -> Expr:
        """∇×ζ or ∇×ω."""
        slopes = self.slopes(field)
        curl = [slopes[b, a] - slopes[a, b] for a, b in ((1, 2), (2, 0), (0, 1))]
        if space_of(field) == "zeta":
            return self._contravariant(curl)
        return self._contravariant(curl) / self.thickness + curl[2] / self.determinant * UP

    def _piola(self, components: Expr, space: str) -> Expr:
        if space == "u":
            return self._contravariant(components)
        if space == "omega":
            return ufl.cross(UP, self._contravariant(ufl.cross(components, UP)))
        return components[2] * UP

    def _contravariant(self, components: Expr) -> Expr:
        east, north = self.jacobian * ufl.as_vector([components[0], components[1]])
        return ufl.as_vector([east, north, 0]) / self.determinant

    @abstractmethod
    def function(self, name: str, space: str) -> Expr:
        """A field that is given each time the form is evaluated."""

    @abstractmethod
    def number(self, name: str) -> Expr:
        """A number that is given each time the form is evaluated."""

    @abstractmethod
    def test(self, space: str) -> Expr: ...

    @abstractmethod
    def diagnose(self, space: str, term: Callable[..., ufl.Form], *arguments: Expr) -> Expr:
        """The a for which ⟨a, test⟩ = term(*arguments, test, m), in each column on its own."""

    @abstractmethod
    def on_face(self, field: Expr) -> Expr:
        """The value of a function, or test function, in the space "face"."""

    @abstractmethod
    def shifted(self, field: Expr, by: int) -> Expr:
        """A given field's values from so many levels higher. Beyond the column they are zero."""

    @abstractmethod
    def across(self, name: str) -> Expr:
        """One of the `surface_values`."""

    @abstractmethod
    def in_layers(self, name: str, values: np.ndarray) -> Expr:
        """A fixed profile."""

    @abstractmethod
    def on_interfaces(self, name: str, values: np.ndarray) -> Expr:
        """A fixed profile, from the ground to the lid."""

    @property
    @abstractmethod
    def normal(self) -> Expr:
        """The outward normal of the reference cube."""

    @property
    @abstractmethod
    def face_length(self) -> Expr:
        """The length of a face, per unit length of the reference cube's."""

    @abstractmethod
    def slopes(self, field: Expr) -> Expr:
        """The derivatives on the reference cube, along a new last axis."""

    @abstractmethod
    def over_cells(self, integrand: Expr) -> ufl.Form:
        """The integral over the reference cubes."""

    @abstractmethod
    def over_faces(self, integrand: Expr) -> ufl.Form: ...


def space_of(field: Expr) -> str:
    return field.ufl_function_space().name
