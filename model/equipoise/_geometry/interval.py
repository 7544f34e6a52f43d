"""One-dimensional nodes and matrices on [0, 1], of which every cell is a tensor product."""

import numpy as np
from numpy.polynomial import legendre


def lagrange(nodes: np.ndarray, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The Lagrange basis on `nodes`, or a derivative of it, as a (point, node) matrix."""
    coefficients = np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))
    return legendre.legval(2 * points - 1, legendre.legder(coefficients, derivative, scl=2)).T


class Interval:
    """The p Gauss and p + 1 Gauss–Lobatto points, both exact to degree 2p − 1."""

    def __init__(self, degree: int) -> None:
        nodes, weights = legendre.leggauss(degree)
        self.gauss, self.gauss_weights = (nodes + 1) / 2, weights / 2

        polynomial = legendre.Legendre.basis(degree)
        nodes = np.concatenate([[-1.0], polynomial.deriv().roots(), [1.0]])
        nodes = (nodes - nodes[::-1]) / 2
        self.lobatto = (nodes + 1) / 2
        self.lobatto_weights = 1 / (degree * (degree + 1) * polynomial(nodes) ** 2)

        self.gauss_to_lobatto = lagrange(self.gauss, self.lobatto)
        self.lobatto_to_gauss = lagrange(self.lobatto, self.gauss)
        # From values at the Lobatto points to slopes at the Gauss points.
        self.slope = lagrange(self.lobatto, self.gauss, derivative=1)

    def rule(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights. "ends" is the rule across a face."""
        return {
            "gauss": (self.gauss, self.gauss_weights),
            "lobatto": (self.lobatto, self.lobatto_weights),
            "ends": (np.array([0.0, 1.0]), np.ones(2)),
        }[name]

    def highest_wavenumber(self) -> float:
        """The largest wavenumber that a row of such intervals carries."""
        scaled = np.sqrt(self.gauss_weights)[:, None] * self.slope / np.sqrt(self.lobatto_weights)
        return float(np.linalg.norm(scaled, 2))


class Flat(Interval):
    """The direction across a slice, in which nothing changes: one point, and no faces."""

    def __init__(self) -> None:
        self.gauss = self.lobatto = np.array([0.5])
        self.gauss_weights = self.lobatto_weights = np.ones(1)
        self.gauss_to_lobatto = self.lobatto_to_gauss = np.ones((1, 1))
        self.slope = np.zeros((1, 1))


def intervals(degree: int, is_slice: bool) -> tuple[Interval, Interval]:
    """Along α and along β."""
    return Interval(degree), Flat() if is_slice else Interval(degree)
