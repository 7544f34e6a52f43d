"""Linear algebra on fields, whichever way their terms are evaluated."""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, source


class Algebra:
    def __init__(self, grid: Grid) -> None:
        self._library = Library(source("algebra.c"), comm=grid.comm)
        self._thickness = grid.levels.padded(grid.levels.thickness)

    def advance(
        self, base: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray, out: np.ndarray
    ) -> None:
        """out = base + scale (a + b)."""
        self._library.advance(base.size // LANES, base, float(scale), a, b, out)

    def pairing(self, u: np.ndarray, load: np.ndarray) -> float:
        """The form that `load` came from, with u as its test function, over this rank's cells."""
        sums, chunks = np.empty(len(u)), len(self._thickness) // LANES
        self._library.row_products(len(u), chunks, self._thickness, u, load, sums)
        return float(sums.sum())

    def row_maxima(self, field: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The largest size in each row, of the values times their levels' weights."""
        largest = np.empty(len(field))
        self._library.row_maxima(len(field), len(weights) // LANES, weights, field, largest)
        return largest

    def row_squares(self, field: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum in each row, of the squares times their levels' weights."""
        sums = np.empty(len(field))
        self._library.row_products(len(field), len(weights) // LANES, weights, field, field, sums)
        return sums

    def path(self, unit: np.ndarray, x: np.ndarray, old: np.ndarray, *outputs: np.ndarray) -> None:
        """From `old` by unit × x: the end, the middle and the standard deviation, on x's rows."""
        self._library.path(len(x), len(unit) // LANES, unit, x, old, *outputs)

    def blend(
        self,
        first: tuple[np.ndarray, np.ndarray],
        second: tuple[np.ndarray, np.ndarray],
        out: np.ndarray,
    ) -> None:
        """The sum of two fields, each given after its levels' weights, on the rows of `out`."""
        self._library.blend(len(out), out.shape[1] // LANES, *first, *second, out)
