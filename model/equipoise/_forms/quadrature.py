"""The scheme's quadrature rules, as Firedrake's measures."""

import ufl
from FIAT.reference_element import TensorProductCell, UFCInterval, UFCQuadrilateral
from finat.point_set import GaussLegendrePointSet, GaussLobattoLegendrePointSet
from finat.quadrature import QuadratureRule, TensorProductQuadratureRule

from equipoise._geometry.interval import Interval


class _Rule(TensorProductQuadratureRule):
    @property
    def ufl_signature(self) -> str:
        return repr(self)


def cell_measure(mesh: ufl.Mesh, degree: int, rule: str) -> ufl.Measure:
    # Two objects: a point set also names the index that runs over it.
    square = _Rule([_line(degree, rule) for _ in range(2)], ref_el=UFCQuadrilateral().product)
    cell = TensorProductCell(UFCQuadrilateral(), UFCInterval())
    scheme = _Rule([square, _trapezoid()], ref_el=cell)
    return ufl.dx(domain=mesh, scheme=scheme, degree=(2 * degree - 1, 1))


def face_measure(mesh: ufl.Mesh, degree: int) -> ufl.Measure:
    face = TensorProductCell(UFCInterval(), UFCInterval())
    scheme = _Rule([_line(degree, "gauss"), _trapezoid()], ref_el=face)
    return ufl.dS_v(domain=mesh, scheme=scheme, degree=(2 * degree - 1, 1))


def _line(degree: int, rule: str) -> QuadratureRule:
    points, weights = Interval(degree).rule(rule)
    point_set = GaussLobattoLegendrePointSet if rule == "lobatto" else GaussLegendrePointSet
    return QuadratureRule(point_set(points[:, None]), weights, UFCInterval())


def _trapezoid() -> QuadratureRule:
    return QuadratureRule(GaussLobattoLegendrePointSet([[0.0], [1.0]]), [0.5, 0.5], UFCInterval())
