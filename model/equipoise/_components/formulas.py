"""Call a user's forcing or integrand once, with symbols, and look at the UFL that it returns."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import firedrake as fd
import ufl
from finat.ufl import FiniteElement, VectorElement
from pyadjoint import AdjFloat, annotate_tape
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.air import Flow, Forcing, Points
from equipoise._experiment.columns import Amounts
from equipoise._experiment.fields import Use, names_for
from equipoise._state.state import State

_SCALAR = FiniteElement("DQ", ufl.hexahedron, 1)
_SPACE = ufl.FunctionSpace(ufl.Mesh(VectorElement(_SCALAR, dim=3)), _SCALAR)
_PLACES = [field.name for field in dataclasses.fields(Points)]
# What Python or NumPy says when it is asked for the value of a symbol.
_SLIPS = ("non-float", "real number", "as bool", "ufunc", "has no value")
_CHOOSERS = classes.Conditional, classes.AndCondition, classes.OrCondition, classes.NotCondition

# UFL leaves these undefined. With them, masks combine as they do in NumPy.
for _name, _operator in {"__and__": ufl.And, "__or__": ufl.Or, "__invert__": ufl.Not}.items():
    if _name not in dir(classes.Condition):
        setattr(classes.Condition, _name, _operator)


class _Symbol(ufl.Coefficient):
    def evaluate(self, *arguments: Any, **keywords: Any) -> float:
        raise TypeError("a symbol has no value")


class Derivative(NamedTuple):
    expression: Expr
    axis: int


class Formula:
    """`parts` holds its scalar expressions by name, and `meanings` what their symbols stand for.

    That is the name of a field or a coordinate, or a `Derivative`. `saved` lists its functions.
    """

    def __init__(self, function: Callable[..., Any], is_forcing: bool, state: State) -> None:
        names = ["time", *names_for(Use.FLOW), *_PLACES, *(f"tracer {n}" for n in state.tracers)]
        names += [f"stored {name}" for name in state.stored]
        symbols = {name: _Symbol(_SPACE) for name in names}
        self.meanings: dict[Expr, str | Derivative] = {s: name for name, s in symbols.items()}
        self.parts = parts_of(function, symbols, is_forcing, self._derivative)
        terminals = self.terminals(*self.parts.values())
        self.saved = [terminal for terminal in terminals if isinstance(terminal, fd.Function)]
        self.constants = [terminal for terminal in terminals if isinstance(terminal, fd.Constant)]

    def terminals(self, *expressions: Expr) -> list[Expr]:
        """Each comes after those of which it is a derivative."""
        found: dict[Expr, None] = {}
        for terminal in (t for e in expressions for t in traverse_unique_terminals(e)):
            if isinstance(meaning := self.meanings.get(terminal), Derivative):
                found |= dict.fromkeys(self.terminals(meaning.expression))
            found[terminal] = None
        return list(found)

    def digest(self) -> str:
        """The same for the same formula, whatever the values of its constants and saved fields."""
        texts: dict[Expr, str] = {}

        def text(node: Expr) -> str:
            if node not in texts:
                words = [text(operand) for operand in node.ufl_operands]
                if isinstance(node, classes.Sum | classes.Product):
                    words.sort()
                elif isinstance(node, classes.RealValue):
                    return f"{node.value():.12g}"
                elif isinstance(node, classes.MultiIndex):
                    words = [str(i) if isinstance(i, classes.FixedIndex) else "i" for i in node]
                elif isinstance(meaning := self.meanings.get(node), Derivative):
                    words = [text(meaning.expression), str(meaning.axis)]
                elif meaning:
                    words = [meaning]
                texts[node] = _short(type(node).__name__, *words)
            return texts[node]

        return _short(*(f"{name} {text(part)}" for name, part in sorted(self.parts.items())))

    def _derivative(self, expression: Expr, axis: int) -> Expr:
        self.meanings[symbol := _Symbol(_SPACE)] = Derivative(expression, axis)
        return symbol


def name_of(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def parts_of(
    function: Callable[..., Any],
    fields: Mapping[str, Expr],
    is_forcing: bool,
    derivative: Callable[[Expr, int], Expr] | None = None,
) -> dict[str, Expr]:
    """The rates of a forcing by name, or an integrand under the name ""."""
    tracers, stored = (
        {key.removeprefix(kind): value for key, value in fields.items() if key.startswith(kind)}
        for kind in ("tracer ", "stored ")
    )
    flow = Flow(
        tracers=Amounts(tracers),
        stored=Amounts(stored, "stored field"),
        **{name: fields[name] for name in ("time", *names_for(Use.FLOW))},
    )
    try:
        with _taped_numbers_as_constants() if annotate_tape() else nullcontext():
            result = function(flow, Points(*(fields[name] for name in _PLACES)))
            parts = _rates(function, result, [*tracers]) if is_forcing else {"": result}
            parts = {name: _scalar(part, function, name) for name, part in parts.items()}
    except (TypeError, ValueError) as error:
        said = f"{error} {error.__cause__}"
        if isinstance(error, UsageError) or not any(slip in said for slip in _SLIPS):
            raise
        raise UsageError(
            f"{name_of(function)} asks for the value of a symbol. It is called only once, and "
            "`flow` and `at` hold UFL expressions: use ufl.sin, ufl.exp, ufl.max_value or a mask "
            "such as (at.z < 5e3), in place of math, NumPy, max or if."
        ) from None
    return {name: _tidied(part, derivative, {}) for name, part in parts.items()}


@contextmanager
def _taped_numbers_as_constants() -> Iterator[None]:
    """UFL would take the value of one, such as an earlier integral, and lose its derivative."""
    literal = classes.FloatValue.__new__

    def new(kind: type, value: float) -> Expr:
        return fd.Constant(value) if isinstance(value, AdjFloat) else literal(kind, value)

    classes.FloatValue.__new__ = staticmethod(new)
    try:
        yield
    finally:
        classes.FloatValue.__new__ = staticmethod(literal)


def _rates(function: Callable[..., Any], result: Any, tracers: Sequence[str]) -> dict[str, Any]:
    if result is None:
        return {}
    if not isinstance(result, Forcing):
        kind = "an expression" if isinstance(result, Expr) else type(result).__name__
        raise UsageError(f"{name_of(function)}, as a forcing, must return a Forcing, not {kind}.")
    rates = {name: rate for name, rate in vars(result).items() if name != "tracers"}
    if not isinstance(own := result.tracers or {}, Mapping):
        raise UsageError('a forcing\'s tracers must be like {"smoke": rate}.')
    for name, rate in own.items():
        if name not in tracers:
            raise unknown_name("tracer", name, tracers)
        rates[f"tracer {name}"] = rate
    return {name: rate for name, rate in rates.items() if rate is not None}


def _scalar(value: Any, function: Callable[..., Any], name: str) -> Expr:
    what = f"the rate of {name} in {name_of(function)}" if name else "an integrand"
    try:
        expression = ufl.as_ufl(value)
    except ValueError:
        raise UsageError(f"{what} must be UFL or a number, not {type(value).__name__}.") from None
    if not isinstance(expression, Expr) or expression.ufl_shape:
        raise UsageError(f"{what} must be a scalar expression.")
    return _as_number(apply_algebra_lowering(expression))


def _tidied(
    node: Expr, derivative: Callable[[Expr, int], Expr] | None, seen: dict[Expr, Expr]
) -> Expr:
    """With masks as 0 or 1, and with symbols for derivatives."""
    if isinstance(node, classes.GeometricQuantity):
        raise UsageError("the model's mesh is not of the true shape: take positions from `at`.")
    if not node.ufl_operands or node in seen:
        return seen.get(node, node)
    operands = [_tidied(operand, derivative, seen) for operand in node.ufl_operands]
    if isinstance(node, classes.Grad):
        (value,) = operands
        if derivative is None:
            raise UsageError("a derivative cannot be taken beside a function space of the model's.")
        if value.ufl_free_indices or (
            value.ufl_shape and not isinstance(node.ufl_operands[0], classes.Grad)
        ):
            raise UsageError(
                "a vector's derivative would miss the curvature. Take that of a scalar, as in "
                "flow.u.dx(2), or use flow.divergence and flow.vorticity."
            )
        seen[node] = _gradient(_as_number(value), derivative)
    elif isinstance(node, classes.Conditional):
        seen[node] = ufl.conditional(operands[0], *map(_as_number, operands[1:]))
    else:
        operands = operands if isinstance(node, _CHOOSERS) else list(map(_as_number, operands))
        is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
        seen[node] = node if is_same else type(node)(*operands)
    return seen[node]


def _gradient(value: Expr, derivative: Callable[[Expr, int], Expr]) -> Expr:
    if value.ufl_shape:
        return ufl.as_tensor([_gradient(part, derivative) for part in value])
    return ufl.as_vector([derivative(value, axis) for axis in range(3)])


def _as_number(node: Expr) -> Expr:
    return ufl.conditional(node, 1.0, 0.0) if isinstance(node, classes.Condition) else node


def _short(*words: str) -> str:
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]
