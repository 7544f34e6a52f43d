"""The generator's algebra and its C text, against plain arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equipoise._generator import emit
from equipoise._generator.atoms import HorizontalCoefficient, Number, Sample, VerticalCoefficient
from equipoise._generator.functions import INLINE, evaluate
from equipoise._generator.polynomials import Polynomial, bracketed, call
from equipoise._generator.tables import Table, tabulated

ATOMS = [Sample("a", "rho"), Sample("b", "rho"), *map(HorizontalCoefficient, "pq")]
ATOMS += [VerticalCoefficient("d"), Number("n")]
VALUES = dict(zip(ATOMS, np.random.default_rng(0).uniform(0.5, 1.5, (len(ATOMS), 5)), strict=True))


def combined(children):
    """Pairs of a polynomial and its values."""

    def apply(name, first, second):
        (p, x), (q, y) = first, second
        positive = call("magnitude", q) + Polynomial.of(1.0), abs(y) + 1
        return {
            "+": lambda: (p + q, x + y),
            "-": lambda: (p - q, x - y),
            "*": lambda: (p * q, x * y),
            "/": lambda: (p / positive[0], x / positive[1]),
            "()": lambda: (bracketed(p - q) * p, (x - y) * x),
            "power": lambda: (p * positive[0] ** -2, x / positive[1] ** 2),
            "greatest": lambda: (call("greatest", p, q), np.maximum(x, y)),
        }[name]()

    names = st.sampled_from(["+", "+", "-", "*", "*", "/", "()", "power", "greatest"])
    return st.builds(apply, names, children, children)


LEAVES = st.one_of(
    st.builds(
        lambda atom, n: (Polynomial.of(atom) ** n, VALUES[atom] ** n),
        st.sampled_from(ATOMS),
        st.sampled_from([1, 1, 2, -1]),
    ),
    st.sampled_from([-1.0, 0.5, 3.0]).map(lambda value: (Polynomial.of(value), value)),
)
EXPRESSIONS = st.recursive(LEAVES, combined, max_leaves=12)


def value_of(atom):
    return evaluate(atom.polynomial, VALUES.get) if isinstance(atom, Table) else VALUES[atom]


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_algebra_tables_and_c_text_keep_the_value(expression):
    polynomial, expected = expression
    same = pytest.approx(expected * np.ones(5), rel=1e-9, abs=1e-9)
    assert evaluate(polynomial, VALUES.get) * np.ones(5) == same
    assert evaluate(tabulated(polynomial), value_of) * np.ones(5) == same

    scope = {**INLINE, "ONE": 1.0, "WIDE": lambda x: x}

    def leaf(atom):
        scope[name := f"leaf{len(scope)}"] = value_of(atom)
        return name

    over = emit.Loop("FOR", "q", 1, leaf)
    lines = emit.loop(over, emit.Names(), {"result =": tabulated(polynomial)}, extra=["pass"])
    exec("\n".join(line.strip().removeprefix("const lanes ") for line in lines[1:-1]), scope)
    assert scope["result"] * np.ones(5) == same


@given(EXPRESSIONS, EXPRESSIONS)
def test_the_order_of_writing_leaves_no_trace(first, second):
    p, q = first[0], second[0]
    assert repr(p + q) == repr(q + p)
    assert repr(p * q) == repr(q * p)
    assert p.shifted(2).shifted(-2) == p
