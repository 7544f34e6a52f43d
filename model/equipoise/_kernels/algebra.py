"""Linear algebra on fields, whichever way their terms are evaluated."""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._geometry.state import State
from equipoise._kernels.library import Library


class Algebra:
    """Integrals are over this rank's cells."""

    def __init__(self, grid: Grid) -> None:
        self._library, self._area = Library("layers.c", comm=grid.comm), grid.column_area
        levels = grid.levels
        self._thickness, self._gap = levels.padded(levels.thickness), levels.padded(levels.gap)

    def advance(self, base: State, scale: float, a: State, b: State, out: State) -> None:
        """out = base + scale (a + b)."""
        count = base.values.size // LANES
        self._library.advance(count, base.values, float(scale), a.values, b.values, out.values)

    def in_layers(
        self, a: np.ndarray, b: np.ndarray | None = None, profile: np.ndarray | None = None
    ) -> float:
        """∫ a b profile(z)."""
        weights = self._thickness if profile is None else self._thickness * profile
        return float(np.sum(self._area * self._by_row(weights, a, b)))

    def on_interfaces(self, a: np.ndarray, b: np.ndarray) -> float:
        """∫ a b, for fields like w."""
        return float(np.sum(self._area * self._by_row(self._gap, a, b)))

    def pairing(self, u: np.ndarray, load: np.ndarray) -> float:
        """The form that `load` was assembled from, with u as its test function."""
        return float(np.sum(self._by_row(self._thickness, u, load)))

    def _by_row(self, weights: np.ndarray, a: np.ndarray, b: np.ndarray | None) -> np.ndarray:
        sums = np.empty(len(a))
        self._library.row_products(len(a), len(weights) // LANES, weights, a, b, sums)
        return sums
