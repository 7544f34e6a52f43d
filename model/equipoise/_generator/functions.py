"""The functions that a `Call` may name, and their values in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erf

from equipoise._generator.polynomials import Atom, Call, Polynomial

# Those of `functions.h`, which take a few instructions. A condition is 1 or 0.
INLINE: dict[str, Callable[..., Any]] = {
    "": lambda x: x,
    "magnitude": np.abs,
    "square_root": np.sqrt,
    "greatest": np.maximum,
    "least": np.minimum,
    "is_less": lambda a, b: 1.0 * (a < b),
    "is_at_most": lambda a, b: 1.0 * (a <= b),
    "is_equal": lambda a, b: 1.0 * (a == b),
    "choose": np.where,
}
# Those of the C library.
LIBRARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "pow": np.power,
    "erf": erf,
}


def evaluate(polynomial: Polynomial, leaf: Callable[[Atom], np.ndarray]) -> np.ndarray:
    """`leaf` gives the values of the atoms that are no calls."""
    values: dict[Atom, np.ndarray] = {}

    def value_of(part: Polynomial) -> np.ndarray:
        result = np.array(0.0)
        for monomial, literal in part.terms:
            term = np.array(literal)
            for atom, power in monomial:
                term = term * values[atom] ** float(power)
            result = result + term
        return result

    with np.errstate(all="ignore"):  # as in C: a branch that is not chosen may be undefined
        for atom in polynomial.all_atoms:
            if isinstance(atom, Call):
                values[atom] = (INLINE | LIBRARY)[atom.function](*map(value_of, atom.arguments))
            else:
                values[atom] = leaf(atom)
        return value_of(polynomial)
