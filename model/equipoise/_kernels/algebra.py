"""Linear algebra on fields, whichever way their terms are evaluated."""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._geometry.state import State
from equipoise._kernels.library import Library, source


class Algebra:
    def __init__(self, grid: Grid) -> None:
        self._library = Library(source("algebra.c"), comm=grid.comm)
        self._thickness = grid.levels.padded(grid.levels.thickness)

    def advance(self, base: State, scale: float, a: State, b: State, out: State) -> None:
        """out = base + scale (a + b)."""
        count = base.values.size // LANES
        self._library.advance(count, base.values, float(scale), a.values, b.values, out.values)

    def pairing(self, u: np.ndarray, load: np.ndarray) -> float:
        """The form that `load` came from, with u as its test function, over this rank's cells."""
        sums, chunks = np.empty(len(u)), len(self._thickness) // LANES
        self._library.row_products(len(u), chunks, self._thickness, u, load, sums)
        return float(sums.sum())
