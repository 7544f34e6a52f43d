"""The metric whose functions are symbols, each of which knows its polynomial."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import firedrake as fd
import numpy as np
import ufl
from finat.ufl import FiniteElement, VectorElement
from ufl.classes import Expr, ReferenceGrad
from ufl.corealg.traversal import traverse_unique_terminals

from equipoise._equations.metric import Metric, space_of
from equipoise._experiment.domains import Box
from equipoise._experiment.planet import Planet
from equipoise._generator.atoms import (
    FACES,
    GAP,
    GAUSS,
    IS_INTERIOR,
    SIDE,
    SPACES,
    THICKNESS,
    WEIGHT,
    HorizontalCoefficient,
    Number,
    Sample,
    Test,
    Unknown,
    VerticalCoefficient,
)
from equipoise._generator.pointwise import Component, Meaning, Translator, Where
from equipoise._generator.polynomials import (
    ZERO,
    Atom,
    Polynomial,
    Untranslatable,
    bracketed,
    call,
    total,
)
from equipoise._generator.rows import Row, rows_of
from equipoise._geometry.grid import Grid

# UFL needs a mesh and elements. Only their shapes matter, and that they are not constant.
_SCALAR = FiniteElement("DQ", ufl.hexahedron, 1)
_VECTOR = VectorElement(_SCALAR, dim=3)
_MESH = ufl.Mesh(_VECTOR)


class SymbolicMetric(Metric):
    """Afterwards, its attributes say what the atoms of the forms' rows stand for."""

    def __init__(self, grid: Grid, planet: Planet, rule: str) -> None:
        self._grid, self._points = grid, (rule, rule)
        self.faces = FACES[:1] if grid.chart.is_slice else FACES
        self._meanings: dict[Expr, Meaning] = {}
        self.profiles: dict[str, np.ndarray] = {}
        self.constants: dict[str, tuple[fd.Constant, int]] = {}  # and which of its components
        self.face_sums: dict[str, Sample] = {}  # of which field each adds the two sides
        super().__init__(grid.heights, planet)
        self.area = self.determinant
        self.profiles[GAP.name] = grid.levels.gap_to_lid

    def integrands(self, form: ufl.Form) -> Iterator[tuple[Where, Polynomial]]:
        """At each kind of quadrature point, on the layer's floor and on its ceiling."""
        for integral in form.integrals():
            translator = Translator(integral.integrand(), self._meanings)
            for points in [self._points] if integral.integral_type() == "cell" else self.faces:
                yield from ((at, translator.at(at)) for at in (Where(points), Where(points, 1)))

    def rows(self, form: ufl.Form) -> list[Row]:
        return rows_of(form, self._points, self.faces, self._meanings)

    def per_area(self, row: Row) -> Polynomial:
        """For a row that is at its nodes. On a face it is per length."""
        size = self.face_length if row.points in FACES else self.area
        return row.factor / (Translator(size, self._meanings).at(Where(row.points)) * WEIGHT)

    def in_column(self, form: ufl.Form) -> Polynomial:
        """The row per unit area, of a form that is tested in each column on its own."""
        rows = self.rows(form)
        if not all(row.is_at_nodes and row.points == GAUSS for row in rows):
            raise Untranslatable("a projection that couples the columns")
        return total(map(self.per_area, rows))

    def projected(self, form: ufl.Form, space: str) -> Polynomial:
        value = self.in_column(form) / height_of(space)
        return call("choose", Polynomial.of(IS_INTERIOR), value, ZERO) if space == "w" else value

    def function(self, name: str, space: str) -> Expr:
        return self._symbol(space, partial(self._sample, name, space))

    def number(self, name: str) -> Expr:
        return self._scalar(Number(name))

    def test(self, space: str) -> Expr:
        def meaning(component: Component, where: Where) -> Polynomial:
            # The neighbour sees to its own rows.
            return ZERO if where.is_neighbour else _stored(Test, "test", space, component, where)

        return self._symbol(space, meaning)

    def diagnose(self, space: str, term: Callable[..., ufl.Form], *arguments: Expr) -> Expr:
        """The value is worked out again wherever it is used."""
        value = bracketed(self.projected(term(*arguments, self.test(space), self), space))

        def meaning(component: Component, where: Where) -> Polynomial:
            if component not in SPACES[space].components:
                return ZERO
            if where.points != GAUSS or any(where.slopes):
                return _unknown("a diagnosed field away from its nodes")
            return value.shifted(where.end * SPACES[space].on_interfaces)

        return self._symbol(space, meaning)

    def on_face(self, field: Expr) -> Expr:
        return field

    def shifted(self, field: Expr, by: int) -> Expr:
        meaning = self._meanings[field]
        return self._symbol(space_of(field), lambda *where: meaning(*where).shifted(by))

    def on_surface(self, name: str) -> Expr:
        if isinstance(self._grid.domain, Box) and name in self._in_box:
            return self._in_box[name]

        value, unknown = Polynomial.of(HorizontalCoefficient(name)), _unknown(f"{name} on a face")
        return self._symbol("rho", lambda _, where: value if where.face is None else unknown)

    def in_layers(self, name: str, values: np.ndarray) -> Expr:
        self.profiles[name] = values
        return self._scalar(VerticalCoefficient(name))

    def on_interfaces(self, name: str, values: np.ndarray) -> Expr:
        self.profiles[name] = values
        return self._symbol("rho", lambda _, at: Polynomial.of(VerticalCoefficient(name, at.end)))

    @property
    def normal(self) -> Expr:
        def meaning(component: Component, where: Where) -> Polynomial:
            if where.face is None:
                return _unknown("the normal within a cell")
            sign = -1.0 if where.is_neighbour else 1.0
            return Polynomial.of(SIDE) * sign if component == (where.face,) else ZERO

        return self._symbol("u", meaning)

    @property
    def face_length(self) -> Expr:
        return self._scalar(HorizontalCoefficient("face_length"))

    def slopes(self, field: Expr) -> Expr:
        return ReferenceGrad(field)

    def over_cells(self, integrand: Expr) -> ufl.Form:
        return self._with_constants(integrand) * ufl.dx(domain=_MESH)

    def over_faces(self, integrand: Expr) -> ufl.Form:
        return self._with_constants(integrand) * ufl.dS(domain=_MESH)

    @cached_property
    def _in_box(self) -> dict[str, Expr]:
        """There the geometry is the same everywhere, so that more cancels."""
        jacobian, f = self._grid.gauss.jacobian[0, 0, 0], self._grid.chart.coriolis(np.zeros(1))
        dx, dy = (self.in_layers(f"J{a}{a}", jacobian[a, a : a + 1]) for a in (0, 1))
        values = {"J00": dx, "J01": 0, "J10": 0, "J11": dy, "determinant": dx * dy}
        return values | {"coriolis": self.in_layers("coriolis", f)}

    def _scalar(self, atom: Atom) -> Expr:
        return self._symbol("rho", lambda component, where: Polynomial.of(atom))

    def _symbol(self, space: str, meaning: Meaning) -> Expr:
        is_scalar = () in SPACES[space].components
        function_space = ufl.FunctionSpace(_MESH, _SCALAR if is_scalar else _VECTOR)
        function_space.name = space
        symbol = ufl.Coefficient(function_space)
        self._meanings[symbol] = meaning
        return symbol

    def _sample(self, name: str, space: str, component: Component, where: Where) -> Polynomial:
        own = _stored(Sample, name, space, component, where)
        if not own or not where.is_neighbour or space == "face":
            return own
        if space == "u" and component == (where.face,) and not any(where.slopes):
            return own  # the flux through the face is shared
        if space not in ("rho", "w") or any(where.slopes):
            return _unknown(f"the neighbour's vector or slope {own}")
        self.face_sums[f"{name}_sum"] = Sample(name, space)  # by an earlier kernel
        shift = where.end * SPACES[space].on_interfaces
        both = Sample(f"{name}_sum", "face", where.face or 0, shift=shift)
        return bracketed(Polynomial.of(both) - own)

    def _with_constants(self, integrand: Expr) -> Expr:
        """Firedrake's constants are numbered in the order in which they were made."""
        terminals = traverse_unique_terminals(integrand)
        found = [t for t in terminals if isinstance(t, fd.Constant) and t not in self._meanings]
        for constant in sorted(found, key=lambda constant: constant.count()):
            numbers: dict[Component, Atom] = {}
            for position, component in enumerate(np.ndindex(constant.ufl_shape)):
                name = f"constant{len(self.constants)}"
                self.constants[name], numbers[component] = (constant, position), Number(name)
            self._meanings[constant] = partial(_component_of, numbers)
        return integrand


def height_of(space: str) -> Polynomial:
    """The height that a row of this space stands for."""
    return Polynomial.of(GAP if SPACES[space].on_interfaces else THICKNESS)


def _stored(
    kind: type[Sample | Test], name: str, space: str, component: Component, where: Where
) -> Polynomial:
    if component not in SPACES[space].components:
        return ZERO
    stored, sign = SPACES[space].components[component]
    if space == "face":
        if where.face is None or any(where.slopes):
            return _unknown(f"a value of {name} away from the faces")
        stored = where.face
    shift = where.end * SPACES[space].on_interfaces
    return Polynomial.of(kind(name, space, stored, where.slopes, shift)) * float(sign)


def _component_of(atoms: dict[Component, Atom], component: Component, where: Where) -> Polynomial:
    return Polynomial.of(atoms[component])


def _unknown(what: str) -> Polynomial:
    return Polynomial.of(Unknown(what))
