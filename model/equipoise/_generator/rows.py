"""From a form to its rows: what multiplies each test function of one level, at each point."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from equipoise._generator.atoms import IS_LAYER, SIDE, WEIGHT, Points, Sample, Test, Unknown
from equipoise._generator.functions import evaluate
from equipoise._generator.pointwise import Meaning, Translator, Where
from equipoise._generator.polynomials import ZERO, Atom, Polynomial, Untranslatable


class Row(NamedTuple):
    """The sum over the points of factor × test."""

    points: Points
    test: Test
    factor: Polynomial

    @property
    def is_at_nodes(self) -> bool:
        """Then each point gives to one node alone."""
        return self.points == self.test.nodes and not any(self.test.slopes)


def rows_of(
    form: Form, cell_points: Points, faces: Sequence[Points], meanings: Mapping[Expr, Meaning]
) -> list[Row]:
    factors: dict[tuple[Points, Test], Polynomial] = defaultdict(lambda: ZERO)
    for integral in form.integrals():
        translator = Translator(integral.integrand(), meanings)
        is_cell = integral.integral_type() == "cell"
        for points in [cell_points] if is_cell else faces:
            integrand = _trapezoid(translator, Where(points))
            if not is_cell:
                _check_symmetry(integrand, _trapezoid(translator, Where(points, own_side="-")))
            for test, factor in _by_test(integrand * WEIGHT).items():
                if test.space == "theta":  # which has rows on the ground and the lid
                    factor *= IS_LAYER
                # What a layer gives to its ceiling, a row gets from the layer below.
                factors[points, test.shifted(-test.shift)] += factor.shifted(-test.shift)
    return [
        Row(points, test, factor) for (points, test), factor in sorted(factors.items()) if factor
    ]


def _trapezoid(translator: Translator, where: Where) -> Polynomial:
    integrand = (translator.at(where._replace(end=0)) + translator.at(where._replace(end=1))) * 0.5
    for atom in integrand.all_atoms:
        if isinstance(atom, Unknown):
            raise Untranslatable(atom.name)
    return integrand


def _by_test(integrand: Polynomial) -> dict[Test, Polynomial]:
    factors = {}
    for tests, factor in integrand.collected(lambda atom: isinstance(atom, Test)).items():
        match tests:
            case [(Test() as test, 1)]:
                factors[test] = factor
            case _:
                raise Untranslatable("a term that is not linear in the test function")
    return factors


def _check_symmetry(as_plus: Polynomial, as_minus: Polynomial) -> None:
    """Both cells of a face take themselves for its + side, which is right if that is immaterial.

    The two may be equal without being written alike, so they are compared at random values.
    """
    random, count = np.random.default_rng(0), 32
    values: dict[Atom, np.ndarray] = {SIDE: random.choice([-1.0, 1.0], count)}

    def leaf(atom: Atom) -> np.ndarray:
        low = -1 if isinstance(atom, Sample) and atom.space != "rho" else 1
        return values.setdefault(atom, random.uniform(low, low + 2, count))

    first, second = evaluate(as_plus, leaf), evaluate(as_minus, leaf)
    tolerance = 1e-9 * np.max(abs(np.nan_to_num(first)))
    if not np.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True):
        raise Untranslatable("a face integral that changes when its two sides are exchanged")
