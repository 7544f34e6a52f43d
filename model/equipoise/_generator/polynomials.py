"""The generator's one kind of expression: a sum of products of whole powers of atoms.

Terms and factors are always sorted by the atoms' keys, which hold no address and no count of
objects. So the same form gives the same C, and the same round-off, in every process.
"""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property, lru_cache, reduce
from operator import or_

from equipoise._errors import UsageError


class Untranslatable(UsageError):
    """The form has something in it that the generator does not know."""

    def __str__(self) -> str:
        return f"no kernel can be generated for {self.args[0]}. `--kernels ufl` needs none."


class Depends(Flag):
    """What a value varies with."""

    NOTHING = 0
    HORIZONTAL = auto()  # the cell, and the point in it
    VERTICAL = auto()  # the level
    NUMBER = auto()  # one that is given at each call
    FIELD = auto()
    TEST = auto()


class Atom:
    """A factor that algebra does not look into."""

    depth = 0  # of the calls within it

    @property
    def depends(self) -> Depends:
        raise NotImplementedError

    @cached_property
    def key(self) -> str:
        return f"{self.depth:04} {self!r}"

    def shifted(self, by: int) -> Atom:
        """The same thing, so many levels higher."""
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Atom) and self.key == other.key

    def __lt__(self, other: Atom) -> bool:
        return self.key < other.key

    def __hash__(self) -> int:
        return hash(self.key)


Monomial = tuple[tuple[Atom, int], ...]  # factors, with their powers


class Polynomial:
    """Powers may be negative, so that the metric cancels. Instances never change."""

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        alike = defaultdict(list)
        for monomial, literal in terms:
            alike[monomial].append(literal)
        sums = ((monomial, math.fsum(literals)) for monomial, literals in alike.items())
        self.terms = tuple(sorted(term for term in sums if term[1]))

    @classmethod
    def of(cls, value: Atom | float) -> Polynomial:
        return cls([(((value, 1),), 1.0) if isinstance(value, Atom) else ((), value)])

    @cached_property
    def atoms(self) -> list[Atom]:
        return sorted({atom for monomial, _ in self.terms for atom, _ in monomial})

    @cached_property
    def all_atoms(self) -> list[Atom]:
        """Those within calls too. Each comes after those that it is made of."""
        calls = [atom for atom in self.atoms if isinstance(atom, Call)]
        within = (argument.all_atoms for call in calls for argument in call.arguments)
        return sorted(set(self.atoms).union(*within))

    @cached_property
    def depends(self) -> Depends:
        return reduce(or_, (atom.depends for atom in self.atoms), Depends.NOTHING)

    def replaced(self, replacement: Callable[[Atom], Atom]) -> Polynomial:
        return Polynomial(
            (product((replacement(atom), power) for atom, power in monomial), literal)
            for monomial, literal in self.terms
        )

    def shifted(self, by: int) -> Polynomial:
        return self.replaced(lambda atom: atom.shifted(by)) if by else self

    def collected(self, is_chosen: Callable[[Atom], bool]) -> dict[Monomial, Polynomial]:
        """For each product of the chosen atoms, what multiplies it."""
        groups = defaultdict(list)
        for monomial, literal in self.terms:
            chosen = tuple(factor for factor in monomial if is_chosen(factor[0]))
            rest = tuple(factor for factor in monomial if not is_chosen(factor[0]))
            groups[chosen].append((rest, literal))
        return {chosen: Polynomial(terms) for chosen, terms in groups.items()}

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial(self.terms + other.terms)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + other * -1.0

    def __mul__(self, other: Polynomial | Atom | float) -> Polynomial:
        other = other if isinstance(other, Polynomial) else Polynomial.of(other)
        return Polynomial(
            (product(first + second), a * b) for first, a in self.terms for second, b in other.terms
        )

    def __truediv__(self, other: Polynomial) -> Polynomial:
        return self * other**-1

    def __pow__(self, exponent: int) -> Polynomial:
        """A sum is not multiplied out."""
        if not self and exponent <= 0:
            raise Untranslatable("a division by zero")
        return Polynomial(
            (product((atom, power * exponent) for atom, power in monomial), literal**exponent)
            for monomial, literal in bracketed(self).terms
        )

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    def __repr__(self) -> str:
        return repr([([(a.key, n) for a, n in monomial], c) for monomial, c in self.terms])

    def __str__(self) -> str:
        words = []
        for monomial, literal in self.terms:
            words.append("-" if literal < 0 else "+")
            words += [f"{abs(literal):g}"] * (abs(literal) != 1 or not monomial)
            words += [f"{atom}^{n}" if n != 1 else str(atom) for atom, n in monomial]
        return " ".join(words).removeprefix("+ ") or "0"


@dataclass(frozen=True, eq=False)
class Call(Atom):
    """One of `functions.py`, applied to polynomials. Without a name it is a pair of brackets."""

    function: str
    arguments: tuple[Polynomial, ...]

    @cached_property
    def depends(self) -> Depends:
        return reduce(or_, (argument.depends for argument in self.arguments))

    @cached_property
    def depth(self) -> int:  # type: ignore[override]
        return 1 + max((a.depth for argument in self.arguments for a in argument.atoms), default=0)

    @cached_property
    def key(self) -> str:
        # Written out, a value that is used twice at each depth would double the length at each.
        digest = hashlib.sha1(repr(self.arguments).encode()).hexdigest()
        return f"{self.depth:04} {self.function} {digest}"

    def shifted(self, by: int) -> Atom:
        return _shifted_call(self, by)

    def __str__(self) -> str:
        inside = ", ".join(map(str, self.arguments)) if self.depth < 3 else "..."
        return f"{self.function}({inside})"


@lru_cache(maxsize=4096)
def _shifted_call(atom: Call, by: int) -> Call:
    return Call(atom.function, tuple(argument.shifted(by) for argument in atom.arguments))


ZERO, ONE = Polynomial(), Polynomial.of(1.0)


def product(factors: Iterable[tuple[Atom, int]]) -> Monomial:
    powers: dict[Atom, int] = {}
    for atom, power in factors:
        powers[atom] = powers.get(atom, 0) + power
    return tuple(sorted(factor for factor in powers.items() if factor[1]))


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    return Polynomial(term for polynomial in polynomials for term in polynomial.terms)


def call(function: str, *arguments: Polynomial) -> Polynomial:
    atom = Call(function, arguments)
    if Depends.TEST in atom.depends:
        raise Untranslatable("a test function that is not a plain factor")
    return Polynomial.of(atom)


def bracketed(polynomial: Polynomial) -> Polynomial:
    """A sum as one factor, which keeps the order of operations that was written."""
    return call("", polynomial) if len(polynomial.terms) > 1 else polynomial
