"""The metric and the quadrature, which are both part of the scheme.

Functions hold their values on the reference cube. A `Metric` applies the Piola maps, to physical
vectors with components (east, north, up), with a horizontal Jacobian J that does not change with
height and the layer's thickness d. Forms integrate through it, never with a bare `dx`: energy is
conserved only if a term of the energy and its derivatives share one rule.

Upward, the rule is the trapezoid's. It makes the mass matrices of w and θ diagonal, and so the
Schur complement banded. The horizontal rule stands above each form. The paper has the Lobatto
points throughout. We keep them for most terms with the horizontal wind, and elsewhere use the Gauss
points, the nodes of ρ, which are as exact: each of a cell's p² points is then a column of its own.
Faces between cells have the Gauss points.

All of that is the flat mesh's. Terrain and the deep atmosphere add a few factors to the energy and
its derivatives. Without them these are the numbers 0 and 1, which UFL drops.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from equipoise._experiment.planet import Planet
from equipoise._geometry.charts import Chart, Surface
from equipoise._geometry.heights import Heights

UP = ufl.as_vector([0, 0, 1])
# Has the generator work a sum out as a whole, and not multiply it out. It changes no value.
unexpanded = ufl.variable


def surface_values(chart: Chart, surface: Surface) -> dict[str, np.ndarray]:
    """What `Metric.on_surface` offers."""
    jacobian = {f"J{a}{b}": surface.jacobian[..., a, b] for a in (0, 1) for b in (0, 1)}
    place = {"x": surface.x, "y": surface.y, "coriolis": chart.coriolis(surface.y)}
    spin = np.full(surface.y.shape, chart.coriolis(np.array(np.pi / 2)))  # 2Ω
    return jacobian | place | {"determinant": surface.determinant, "spin": spin}


class Metric(ABC):
    """The geometry at the points of one quadrature rule.

    The abstract methods are those in which Firedrake's assembly and the generator differ.
    """

    area: Expr  # |det J|

    def __init__(self, heights: Heights, planet: Planet) -> None:
        self.heights, self.levels, self.planet = heights, (levels := heights.levels), planet
        rows = [[self.on_surface(f"J{a}{b}") for b in (0, 1)] for a in (0, 1)]
        self.jacobian = ufl.as_matrix(rows)
        self.determinant = self.on_surface("determinant")
        self.thickness = self.in_layers("thickness", levels.thickness)

    @property
    def level(self) -> Expr:
        """ζ: the height that the middle of the layer has over flat ground."""
        return self.in_layers("z", self.levels.middles)

    @cached_property
    def z(self) -> Expr:
        """The true height of the middle of the layer."""
        if not self.heights.has_ground:
            return self.level
        return self.level + self.on_surface("ground") * self.layer_decay

    @cached_property
    def layer_decay(self) -> Expr:
        return self.in_layers("layer_decay", self.heights.layer_decay)

    @cached_property
    def decay(self) -> Expr:
        """b: the part of the ground's height and slope that is left on an interface."""
        return 0 if self.heights.decay is None else self.on_interfaces("decay", self.heights.decay)

    @cached_property
    def ground_slope(self) -> Expr:
        """∇h."""
        if not self.heights.has_ground:
            return ufl.zero(3)
        return ufl.as_vector([self.on_surface("slope_east"), self.on_surface("slope_north"), 0])

    @cached_property
    def dz_dzeta(self) -> Expr:
        """J = ∂z/∂ζ in the layer."""
        if not self.heights.has_ground:
            return 1
        return 1 + self.on_surface("ground") * self.in_layers("db_dzeta", self.heights.db_dzeta)

    @cached_property
    def interface_dz_dzeta(self) -> Expr:
        if not self.heights.has_ground:
            return 1
        db_dzeta = self.on_interfaces("interface_db_dzeta", self.heights.interface_db_dzeta)
        return 1 + self.on_surface("ground") * db_dzeta

    @cached_property
    def radius_ratio(self) -> Expr:
        """σ = r/a in the layer."""
        if not self.heights.radius:
            return 1
        return 1 + self.z / self.in_layers("radius", np.array([self.heights.radius]))

    @cached_property
    def volume_jacobian(self) -> Expr:
        """The true volume over the flat one."""
        return self.dz_dzeta * self.radius_ratio**2

    @cached_property
    def geopotential(self) -> Expr:
        return self.planet.gravity * self.z / self.radius_ratio

    @property
    def gap(self) -> Expr:
        """The distance h between the middles of the layers at an interface."""
        return self.on_interfaces("gap", self.levels.gap_to_lid)

    @property
    def coriolis(self) -> Expr:
        return self.on_surface("coriolis")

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

    def grad(self, field: Expr) -> Expr:
        """∇ₕ within a cell, of a function or test function in the space of ρ or of w."""
        slopes = self.slopes(field)
        return self._covariant(slopes[2, :] if field.ufl_shape else slopes)

    def wind_gradient(self, u: Expr) -> list[tuple[Expr, Expr]]:
        """∇ₕ of the wind's two components within a cell, as if the cell were a parallelogram."""
        slopes = self.slopes(u)
        along = [self._contravariant(slopes[:, direction]) for direction in (0, 1)]
        gradients = (self._covariant([along[0][n], along[1][n]]) for n in (0, 1))
        return [(gradient[0], gradient[1]) for gradient in gradients]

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

    def _covariant(self, slopes: Expr) -> Expr:
        a, b, c, d = (self.jacobian[i, j] for i in (0, 1) for j in (0, 1))
        alpha, beta = slopes[0], slopes[1]
        return ufl.as_vector([d * alpha - c * beta, a * beta - b * alpha, 0]) / self.determinant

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
    def on_surface(self, name: str) -> Expr:
        """One of the `surface_values`, or of `Grid.ground_values`."""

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
