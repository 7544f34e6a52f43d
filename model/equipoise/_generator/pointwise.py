"""From a UFL expression to its polynomial at one kind of point."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ufl import classes as ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from equipoise._generator.atoms import FACES, Points, Sample, Test
from equipoise._generator.functions import LIBRARY
from equipoise._generator.polynomials import (
    ONE,
    ZERO,
    Atom,
    Polynomial,
    Untranslatable,
    bracketed,
    call,
    total,
)

Component = tuple[int, ...]
_LONGEST_PRODUCT = 16  # a higher power is left to `pow`


class Where(NamedTuple):
    """Where an expression is evaluated."""

    points: Points
    end: int = 0  # the layer's floor is 0, and its ceiling 1
    own_side: str = "+"  # on a face, the side that stands for this cell
    side: str = ""  # to which the expression is restricted
    slopes: tuple[int, int] = (0, 0)

    @property
    def face(self) -> int | None:
        """The direction normal to the face, if this is one."""
        return FACES.index(self.points) if self.points in FACES else None

    @property
    def is_neighbour(self) -> bool:
        if self.face is not None and not self.side:
            raise Untranslatable("a value on a face without a side")
        return self.face is not None and self.side != self.own_side


Meaning = Callable[[Component, Where], Polynomial]

_FUNCTIONS = {
    ufl.Abs: "magnitude",
    ufl.Sqrt: "square_root",
    ufl.MaxValue: "greatest",
    ufl.MinValue: "least",
    ufl.LT: "is_less",
    ufl.LE: "is_at_most",
    ufl.EQ: "is_equal",
    ufl.AndCondition: "least",
    ufl.OrCondition: "greatest",
    ufl.Ln: "log",
    **{getattr(ufl, name.capitalize()): name for name in LIBRARY if name not in ("log", "pow")},
}


class Translator:
    """`meanings` says what the expression's coefficients and constants stand for."""

    def __init__(self, expression: ufl.Expr, meanings: Mapping[ufl.Expr, Meaning]) -> None:
        self._root, self._meanings = apply_algebra_lowering(expression), meanings
        self._seen: dict[tuple, Polynomial] = {}

    def at(self, where: Where) -> Polynomial:
        return self._visit(self._root, (), {}, where)

    def _visit(
        self, node: ufl.Expr, component: Component, indices: dict[int, int], where: Where
    ) -> Polynomial:
        """One component of a node. `indices` holds the values of the free ones, by their counts."""
        key = id(node), component, tuple(indices[index] for index in node.ufl_free_indices), where
        if key not in self._seen:
            self._seen[key] = self._translate(node, component, indices, where)
        return self._seen[key]

    def _translate(
        self, node: ufl.Expr, component: Component, indices: dict[int, int], where: Where
    ) -> Polynomial:
        def part(number: int, component: Component = component, where: Where = where) -> Polynomial:
            return self._visit(node.ufl_operands[number], component, indices, where)

        match node:
            case ufl.Zero():
                return ZERO
            case ufl.RealValue() if math.isfinite(node.value()):
                return Polynomial.of(float(node.value()))
            case ufl.Identity():
                return ONE if component[0] == component[1] else ZERO
            case ufl.Terminal() if node in self._meanings:
                return self._meanings[node](component, where)

            case ufl.Indexed():
                given = node.ufl_operands[1]
                fixed = (indices[i.count()] if isinstance(i, ufl.Index) else int(i) for i in given)
                return part(0, tuple(fixed))
            case ufl.ListTensor():
                return part(component[0], component[1:])
            case ufl.ComponentTensor():
                body, free = node.ufl_operands
                bound = {index.count(): n for index, n in zip(free, component, strict=True)}
                return self._visit(body, (), indices | bound, where)
            case ufl.IndexSum():
                body, (index,) = node.ufl_operands
                each = ({**indices, index.count(): n} for n in range(node.dimension()))
                return _sum(*(self._visit(body, component, bound, where) for bound in each))

            case ufl.Sum():
                return _sum(part(0), part(1))
            case ufl.Product():
                return part(0) * part(1)
            case ufl.Division():
                return part(0) / part(1, ())
            case ufl.Power():
                return _power(part(0), part(1))
            case ufl.Variable():  # `unexpanded`
                return bracketed(part(0))
            case ufl.Conj() | ufl.Real():
                return part(0)

            case ufl.Restricted():
                return part(0, where=where._replace(side=node.side()))
            case ufl.ReferenceGrad() if component[-1] == 2:
                floor, ceiling = (part(0, component[:-1], where._replace(end=e)) for e in (0, 1))
                return ceiling - floor
            case ufl.ReferenceGrad():
                alpha, beta = where.slopes
                slopes = (alpha, beta + 1) if component[-1] else (alpha + 1, beta)
                return part(0, component[:-1], where._replace(slopes=slopes))

            case ufl.Conditional():
                return call("choose", part(0, ()), part(1), part(2))
            case ufl.GT():
                return call("is_less", part(1), part(0))
            case ufl.GE():
                return call("is_at_most", part(1), part(0))
            case ufl.NE():
                return bracketed(ONE - call("is_equal", part(0), part(1)))
            case ufl.NotCondition():
                return bracketed(ONE - part(0))
            case _ if type(node) in _FUNCTIONS:
                return call(_FUNCTIONS[type(node)], *map(part, range(len(node.ufl_operands))))
        raise Untranslatable(f"UFL's {type(node).__name__}")


def _sum(*parts: Polynomial) -> Polynomial:
    """Multiplying out costs work and digits, so a sum is left open only where that pays."""
    result = total(parts)
    return result if any(map(_opens_sums, result.atoms)) else bracketed(result)


def _opens_sums(atom: Atom) -> bool:
    """A test function must end up a plain factor, and a horizontal vector brings a J to cancel."""
    if isinstance(atom, Sample):
        return atom.space in ("u", "omega") or any(atom.slopes)
    return isinstance(atom, Test)


def _power(base: Polynomial, exponent: Polynomial) -> Polynomial:
    literal = math.nan if exponent.atoms else sum(value for _, value in exponent.terms)
    if literal % 1 > 0:
        # Twice as fast as `pow`, and the same, since the base cannot be negative.
        return call("exp", call("log", base) * literal)
    if abs(literal) <= _LONGEST_PRODUCT:
        return base ** int(literal)
    return call("pow", base, exponent)
