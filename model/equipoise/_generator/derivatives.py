"""The tangent of a pass, and its transpose. Both are passes too."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache

from equipoise._generator.atoms import (
    IS_INTERIOR,
    IS_LAYER,
    SPACES,
    Number,
    Points,
    Sample,
    ScaledSample,
    Test,
)
from equipoise._generator.cells import Output
from equipoise._generator.columns import Stages
from equipoise._generator.polynomials import (
    ONE,
    ZERO,
    Atom,
    Call,
    Depends,
    Polynomial,
    bracketed,
    call,
    total,
)
from equipoise._generator.rows import Row

CHANGE, ADJOINT = "d_", "adjoint_"  # before the name of a field
_TWO_OVER_ROOT_PI = 1.1283791670955126

# Of the functions of one argument: the slope, from the argument and the value.
_SLOPES: dict[str, Callable[[Polynomial, Polynomial], Polynomial]] = {
    "": lambda x, value: ONE,
    "magnitude": lambda x, value: bracketed(call("is_less", ZERO, x) - call("is_less", x, ZERO)),
    # These two have none at zero. With 0 there, a drag |u|u has its true derivative in calm air.
    "square_root": lambda x, value: call("choose", x, value**-1 * 0.5, ZERO),
    "log": lambda x, value: call("choose", x, x**-1, ZERO),
    "exp": lambda x, value: value,
    "sin": lambda x, value: call("cos", x),
    "cos": lambda x, value: call("sin", x) * -1.0,
    "tan": lambda x, value: bracketed(ONE + value**2),
    "sinh": lambda x, value: call("cosh", x),
    "cosh": lambda x, value: call("sinh", x),
    "tanh": lambda x, value: bracketed(ONE - value**2),
    "asin": lambda x, value: call("square_root", ONE - x**2) ** -1,
    "acos": lambda x, value: call("square_root", ONE - x**2) ** -1 * -1.0,
    "atan": lambda x, value: (ONE + x**2) ** -1,
    "erf": lambda x, value: call("exp", x**2 * -1.0) * _TWO_OVER_ROOT_PI,
}


class _Chain:
    """The chain rule, from the changes of the atoms that are no calls.

    It runs forward. In reverse, a branch of `choose` that is not taken could give 0 × NaN.
    """

    def __init__(self, leaf: Callable[[Atom], Polynomial]) -> None:
        self._leaf, self._changes = leaf, dict[Atom, Polynomial]()

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        for atom in polynomial.atoms:
            if atom not in self._changes:
                is_call = isinstance(atom, Call)
                self._changes[atom] = self._of_call(atom) if is_call else self._leaf(atom)  # type: ignore[arg-type]
        return total(
            Polynomial([((*monomial, (atom, -1)), literal * power)]) * self._changes[atom]
            for monomial, literal in polynomial.terms
            for atom, power in monomial
            if self._changes[atom]
        )

    def _of_call(self, atom: Call) -> Polynomial:
        changes, value = [bracketed(self(a)) for a in atom.arguments], Polynomial.of(atom)
        if not any(changes) or atom.function.startswith("is_"):
            return ZERO
        if atom.function in _SLOPES:
            return _SLOPES[atom.function](atom.arguments[0], value) * changes[0]
        (a, b), (da, db) = atom.arguments[-2:], changes[-2:]
        match atom.function:
            case "choose":
                return call("choose", atom.arguments[0], da, db) if da or db else ZERO
            case "greatest":
                return call("choose", call("is_less", b, a), da, db)
            case "least":
                return call("choose", call("is_less", a, b), da, db)
            case "atan2":
                return bracketed((bracketed(b) * da - bracketed(a) * db) / (a**2 + b**2))
        assert atom.function == "pow"
        by_exponent = call("choose", a, value * call("log", a), ZERO) * db
        return bracketed(bracketed(b) * call("pow", a, b - ONE) * da + by_exponent)


def partial_derivative(polynomial: Polynomial, by: Atom) -> Polynomial:
    return _Chain(lambda atom: ONE if atom == by else ZERO)(polynomial)


def leaves(polynomial: Polynomial, names: Collection[str] | None = None) -> list[Sample | Number]:
    """Its samples and numbers, or just those with these names."""
    found = (atom for atom in polynomial.all_atoms if isinstance(atom, Sample | Number))
    return [atom for atom in found if names is None or atom.name in names]


def _changed(names: Mapping[str, str]) -> _Chain:
    """`names` holds that of each field's change."""

    def leaf(atom: Atom) -> Polynomial:
        if isinstance(atom, Sample | Number) and atom.name in names:
            return Polynomial.of(replace(atom, name=names[atom.name]))
        return ZERO

    return _Chain(leaf)


@lru_cache(maxsize=256)
def tangent_of(outputs: tuple[Output, ...], varying: frozenset[str]) -> tuple[Output, ...]:
    change = _changed({name: CHANGE + name for name in varying})

    def rows(output: Output) -> tuple[Row, ...]:
        changed = (row._replace(factor=change(row.factor)) for row in output.rows)
        return tuple(row for row in changed if row.factor)

    return tuple(output._replace(rows=rows(output)) for output in outputs)


@lru_cache(maxsize=256)
def transpose_of(outputs: tuple[Output, ...], varying: frozenset[str]) -> dict[str, Output]:
    """By the name of each input. Tests become samples of the adjoints, and samples become tests.

    That of a number is a total.
    """
    factors: dict[str, dict[tuple[Points, Test], Polynomial]]
    factors = defaultdict(lambda: defaultdict(lambda: ZERO))
    for number, output in enumerate(outputs):
        is_kept = IS_INTERIOR if SPACES[output.space].on_interfaces else IS_LAYER
        for points, test, factor in output.rows:
            place = f"{ADJOINT}{number}", output.space, test.component, test.slopes, 0
            scale = output.node_scale
            adjoint = ScaledSample(*place, scale) if scale else Sample(*place)
            for atom in leaves(factor, varying):
                sample = atom if isinstance(atom, Sample) else Sample(atom.name, "total")
                slope = partial_derivative(factor, atom)
                if sample.shift or is_kept != IS_LAYER:  # or else `store` sees to it
                    slope = _masked(slope, is_kept)
                key = points, Test("test", sample.space, sample.component, sample.slopes)
                factors[atom.name][key] += (slope * adjoint).shifted(-sample.shift)
    results = {}
    for name, parts in sorted(factors.items()):
        if rows := tuple(Row(*key, factor) for key, factor in sorted(parts.items()) if factor):
            results[name] = Output(rows[0].test.space, rows, keeps_ground=True)
    return results


def _masked(value: Polynomial, mask: Atom) -> Polynomial:
    """Beyond the column the fields are zero, where a quotient or a function may have no value."""
    is_safe = all(
        Depends.FIELD not in atom.depends or (power > 0 and not isinstance(atom, Call))
        for monomial, _ in value.terms
        for atom, power in monomial
    )
    return value * mask if is_safe else call("choose", Polynomial.of(mask), value, ZERO)


@lru_cache(maxsize=16)
def tangent_of_stages(
    stages: Stages, outputs: tuple[Polynomial, ...], inputs: tuple[tuple[str, str], ...]
) -> tuple[Stages, tuple[Polynomial, ...]]:
    """`inputs` pairs each name that varies with that of the field that it stands for."""
    names, changed = {name: CHANGE + field for name, field in inputs}, []
    change = _changed(names)
    for name, stage in stages:
        if value := change(stage):
            names[name] = CHANGE + name
            changed.append((names[name], value))
    return (*stages, *changed), tuple(map(change, outputs))


@lru_cache(maxsize=16)
def transpose_of_stages(
    stages: Stages, outputs: tuple[Polynomial, ...], inputs: tuple[tuple[str, str], ...]
) -> tuple[Stages, dict[str, Polynomial]]:
    """The stages, then those of their adjoints in reverse; and the adjoint of each field."""
    fields = dict(inputs)
    for name, stage in stages:
        if leaves(stage, fields):
            fields[name] = name
    shares: dict[str, dict[int, Polynomial]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    added: list[tuple[str, Polynomial]] = []

    def kept(name: str, value: Polynomial) -> Polynomial:
        added.append((name, value))
        return Polynomial.of(Sample(name, "rho"))

    def gathered(name: str) -> Polynomial:
        """What goes to another level is a stage, which is zero beyond the column."""
        return total(
            kept(f"share{len(added)}", share).shifted(-shift) if shift else share
            for shift, share in sorted(shares[name].items())
        )

    def spread(value: Polynomial, adjoint: Polynomial) -> None:
        for atom in leaves(value, fields):
            assert isinstance(atom, Sample)
            shares[fields[atom.name]][atom.shift] += partial_derivative(value, atom) * adjoint

    for number, output in enumerate(outputs):
        spread(output, Polynomial.of(Sample(f"{ADJOINT}{number}", "rho")))
    for name, stage in reversed(stages):
        if name in shares:
            spread(stage, kept(ADJOINT + name, gathered(name)))
    adjoints = {field: gathered(field) for field in dict.fromkeys(field for _, field in inputs)}
    return (*stages, *added), adjoints
