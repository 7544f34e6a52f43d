"""The one-dimensional matrices that take a cell's values from nodes to points, and back."""

from collections.abc import Iterable

import numpy as np

from equipoise._generator.atoms import Points, Sample, Test
from equipoise._geometry.interval import intervals, lagrange


class Matrices:
    """Each method returns the names of a pair, along α and along β. `used` holds their values."""

    def __init__(self, degree: int, is_slice: bool) -> None:
        self._lines = intervals(degree, is_slice)
        self._marks = ("", "_in_slice" if is_slice else "")
        self.used: dict[str, np.ndarray] = {}

    def count(self, points: Points) -> int:
        return len(self._points(points, 0)) * len(self._points(points, 1))

    def to_points(self, sample: Sample, points: Points) -> str:
        return self._named(self._basis(sample, points, axis) for axis in (0, 1))

    def to_nodes(self, test: Test, points: Points) -> str:
        bases = (self._basis(test, points, axis) for axis in (0, 1))
        return self._named((f"TEST_{name}", matrix.T) for name, matrix in bases)

    def between_nodes(self, test: Test, sample: Sample, points: Points) -> str:
        """To the points, times their weights, and back."""
        products = []
        for axis in (0, 1):
            (left, tests), (right, samples) = (self._basis(a, points, axis) for a in (test, sample))
            weights = self._lines[axis].rule(points[axis])[1]
            products.append((f"TEST_{left}_WITH_{right}", tests.T * weights @ samples))
        return self._named(products)

    def _points(self, points: Points, axis: int) -> np.ndarray:
        return np.array([0.5]) if points[axis] == "one" else self._lines[axis].rule(points[axis])[0]

    def _basis(self, atom: Sample | Test, points: Points, axis: int) -> tuple[str, np.ndarray]:
        nodes, slopes = atom.nodes[axis], atom.slopes[axis]
        matrix = lagrange(self._points(atom.nodes, axis), self._points(points, axis), slopes)
        return f"{nodes}{'_slope' * slopes}_at_{points[axis]}{self._marks[axis]}".upper(), matrix

    def _named(self, matrices: Iterable[tuple[str, np.ndarray]]) -> str:
        names = []
        for name, matrix in matrices:
            # Zeros and ones cost nothing, if they are exact.
            whole = np.rint(matrix) + 0.0
            self.used[name] = np.where(abs(matrix - whole) < 1e-12, whole, matrix)
            names.append(name)
        return ", ".join(names)
