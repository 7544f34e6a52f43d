"""Take all that is fixed out of a polynomial, and work it out once with NumPy.

Each fixed coefficient becomes a sum of horizontal × vertical tables, none as large as a field. The
tables' values stay out of the C, which therefore serves every grid.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from weakref import WeakValueDictionary

import numpy as np

from equipoise._equations.metric import surface_values
from equipoise._generator import atoms
from equipoise._generator.atoms import FACES, GAUSS, IS_INTERIOR, IS_LAYER, LOBATTO, Points
from equipoise._generator.functions import evaluate
from equipoise._generator.polynomials import ONE, ZERO, Atom, Call, Depends, Polynomial, total
from equipoise._geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class Table(Atom):
    """A polynomial of horizontal coefficients alone, or of vertical ones alone."""

    polynomial: Polynomial

    @cached_property
    def depends(self) -> Depends:
        return self.polynomial.depends

    @property
    def is_vertical(self) -> bool:
        return Depends.HORIZONTAL not in self.depends

    def __str__(self) -> str:
        return f"{{{self.polynomial}}}"


def tabulated(polynomial: Polynomial) -> Polynomial:
    terms = []
    for varying, fixed in polynomial.collected(lambda atom: not _is_fixed(atom)).items():
        partners: dict[Polynomial, Polynomial] = defaultdict(lambda: ZERO)  # of each horizontal one
        for vertical, part in fixed.collected(lambda a: a.depends != Depends.HORIZONTAL).items():
            table, literal = _normalised(part)
            partners[table] += Polynomial([(vertical, literal)])
        rest = Polynomial([(varying, 1.0)]).replaced(_with_tabulated_arguments)
        terms += [table * _vertical_table(partner) * rest for table, partner in partners.items()]
    return total(terms)


def _is_fixed(atom: Atom) -> bool:
    return atom.depends in (Depends.HORIZONTAL, Depends.VERTICAL, Depends.NOTHING)


def _normalised(polynomial: Polynomial) -> tuple[Polynomial, float]:
    """A table and a literal. Polynomials that differ by a factor share the table."""
    literal = polynomial.terms[0][1]
    scaled = Polynomial((monomial, value / literal) for monomial, value in polynomial.terms)
    return (Polynomial.of(Table(scaled)) if scaled.atoms else ONE), literal


def _vertical_table(polynomial: Polynomial) -> Polynomial:
    """These are small, so each may hold its own factor, which saves multiplying by it."""
    if not polynomial.atoms:
        return polynomial
    sign = math.copysign(1, polynomial.terms[0][1])
    return Polynomial.of(Table(polynomial * sign)) * sign


@lru_cache(maxsize=4096)
def _with_tabulated_arguments(atom: Atom) -> Atom:
    if isinstance(atom, Call):
        return Call(atom.function, tuple(map(tabulated, atom.arguments)))
    return atom


class TableValues:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._shared: WeakValueDictionary[tuple[Table, Points], np.ndarray] = WeakValueDictionary()

    def horizontal(self, table: Table, points: Points) -> np.ndarray:
        """(cell, α, β). Kernels share these."""
        if (values := self._shared.get((table, points))) is None:
            geometry = self._geometry(points)

            def leaf(atom: Atom) -> np.ndarray:
                assert isinstance(atom, atoms.HorizontalCoefficient)
                return geometry[atom.name]

            values = evaluate(table.polynomial, leaf) * np.ones(geometry["x"].shape)
            self._shared[table, points] = values
        return values

    def vertical(self, table: Table, profiles: dict[str, np.ndarray]) -> np.ndarray:
        """With the width of a field. Beyond the ends a profile stays level, and so finite."""
        count, width = self._grid.levels.count, self._grid.levels.width

        def leaf(atom: Atom) -> np.ndarray:
            assert isinstance(atom, atoms.VerticalCoefficient)
            level = np.arange(width) + atom.shift
            if atom.name in (lowest := {IS_LAYER.name: 0, IS_INTERIOR.name: 1}):
                return 1.0 * ((level >= lowest[atom.name]) & (level < count))
            return 1.0 * profiles[atom.name].take(level, mode="clip")

        return evaluate(table.polynomial, leaf) * np.ones(width)

    def _geometry(self, points: Points) -> dict[str, np.ndarray]:
        grid = self._grid
        rules = (line.rule(name) for line, name in zip(grid.intervals, points, strict=True))
        (alpha, alpha_weights), (beta, beta_weights) = rules
        known = {GAUSS: grid.gauss, LOBATTO: grid.lobatto}
        surface = known[points] if points in known else grid.surface(alpha[:, None], beta)
        values = surface_values(grid.chart, surface) | grid.ground_values(alpha[:, None], beta)
        values["weight"] = np.outer(alpha_weights, beta_weights)
        if points in FACES:
            axis = FACES.index(points)
            values["side"] = 2 * (alpha[:, None], beta)[axis] - 1
            values["face_length"] = np.linalg.norm(surface.jacobian[..., 1 - axis], axis=-1)
        return values
