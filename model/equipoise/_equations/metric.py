"""The shallow-atmosphere metric and the quadrature, which are both part of the scheme.

Functions hold their values on the reference cube. A `Metric` applies the Piola maps, to physical
vectors with components (east, north, up), with a horizontal Jacobian J that does not change with
height and the layer's thickness d. Forms integrate through it, never with a bare `dx`: energy is
conserved only if a term of the energy and its derivatives share one rule.
"""

from dataclasses import dataclass

import ufl
from FIAT.reference_element import TensorProductCell, UFCInterval, UFCQuadrilateral
from finat.point_set import GaussLegendrePointSet, GaussLobattoLegendrePointSet
from finat.quadrature import QuadratureRule, TensorProductQuadratureRule
from ufl.core.expr import Expr

from equipoise._geometry.interval import Interval

UP = ufl.as_vector([0, 0, 1])


class _Rule(TensorProductQuadratureRule):
    @property
    def ufl_signature(self) -> str:
        return repr(self)


def measure(mesh: ufl.Mesh, degree: int, lobatto: bool) -> ufl.Measure:
    """Gauss or Lobatto points across, and the trapezoid rule upward.

    The trapezoid rule makes the mass matrices of w and θ diagonal, and so the Schur complement
    banded. Terms with the horizontal wind use the Lobatto points, as in the paper. The others
    depart from it and use the Gauss points, the nodes of ρ, which are as exact: each of a cell's
    p² points is then a column of its own.
    """
    line, cell = Interval(degree), UFCInterval()
    if lobatto:
        points, weights = GaussLobattoLegendrePointSet(line.lobatto[:, None]), line.lobatto_weights
    else:
        points, weights = GaussLegendrePointSet(line.gauss[:, None]), line.gauss_weights
    # Two objects: a point set also names the index that runs over it.
    across = [QuadratureRule(type(points)(points.points), weights, cell) for _ in range(2)]
    trapezoid = QuadratureRule(GaussLobattoLegendrePointSet([[0.0], [1.0]]), [0.5, 0.5], cell)
    square = _Rule(across, ref_el=UFCQuadrilateral().product)
    rule = _Rule([square, trapezoid], ref_el=TensorProductCell(UFCQuadrilateral(), cell))
    return ufl.dx(domain=mesh, scheme=rule, degree=(2 * degree - 1, 1))


@dataclass(frozen=True)
class Metric:
    """The geometry at the points of one quadrature rule."""

    unit_measure: ufl.Measure
    jacobian: Expr  # of (east, north), with respect to the reference cell
    determinant: Expr  # negative where Firedrake has mirrored the cell
    thickness: Expr
    z: Expr  # of the middle of the layer
    coriolis: Expr

    def integral(self, integrand: Expr) -> ufl.Form:
        volume = abs(self.determinant) * self.thickness
        # UFL multiplies by the mesh's own volume. Cancelling it halves the time to compile.
        unscaled = 1 / abs(ufl.JacobianDeterminant(self.unit_measure.ufl_domain()))
        return integrand * volume * unscaled * self.unit_measure

    def vector(self, field: Expr) -> Expr:
        """The physical value of a function, or test function, of one of the vector spaces."""
        space = field.function_space().name
        if space == "u":
            return self._contravariant(field)
        if space == "omega":
            return ufl.cross(UP, self._contravariant(ufl.cross(field, UP)))
        return field[2] * UP

    def div(self, field: Expr) -> Expr:
        """∇·u or ∂w/∂z."""
        if field.function_space().name == "u":
            return (self._slope(field, 0, 0) + self._slope(field, 1, 1)) / self.determinant
        return self._slope(field, 2, 2) / self.thickness

    def curl(self, field: Expr) -> Expr:
        """∇×ζ or ∇×ω."""
        cycle = (1, 2), (2, 0), (0, 1)
        curl = [self._slope(field, b, a) - self._slope(field, a, b) for a, b in cycle]
        if field.function_space().name == "zeta":
            return self._contravariant(curl)
        return self._contravariant(curl) / self.thickness + curl[2] / self.determinant * UP

    def _slope(self, field: Expr, component: int, direction: int) -> Expr:
        """A derivative on the reference cube. UFL cancels this Jacobian against the gradient's."""
        i, jacobian = ufl.Index(), ufl.Jacobian(self.unit_measure.ufl_domain())
        return ufl.grad(field)[component, i] * jacobian[i, direction]

    def _contravariant(self, components: Expr) -> Expr:
        east, north = self.jacobian * ufl.as_vector([components[0], components[1]])
        return ufl.as_vector([east, north, 0]) / self.determinant
