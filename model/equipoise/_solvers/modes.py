"""A direct solver for the Helmholtz equation of air that is the same in every column.

In the vertical modes of that air it falls apart into λx − ∇ₕ²x = q, once for each mode. ∇ₕ² is
dense, so we solve for the gradient u, whose matrix is as sparse as the mass matrix:

    ⟨u, v⟩ + ⟨∇·u, ∇·v⟩/λ = −⟨q/λ, ∇·v⟩,      x = (q + ∇·u)/λ
"""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source
from equipoise._solvers.factor import factorise
from equipoise._solvers.seams import GatheredSeams, Substructured

_SLOW = 0.5  # a mode whose k²/λ is below this keeps to its column
_ACCURACY = 0.03  # for which the factors keep enough entries


class Modes:
    """For the profiles a, b and s of `Helmholtz`. `wavenumber` is the grid's highest."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: sparse.sparray,
        wavenumber: float,
        profiles: np.ndarray,
    ) -> None:
        self._terms, rows, levels = terms, grid.vector_rows, grid.levels
        rates, shapes = _vertical_modes(grid, *profiles)
        count = min(LANES * -(-int(np.sum(wavenumber**2 > _SLOW * rates)) // LANES), levels.count)
        self._from_modes = levels.padded(levels.padded(shapes).T)
        self._to_modes = levels.padded(levels.padded(shapes / rates).T).T.copy()
        self._per_area = 1 / grid.column_area[:, None]
        self._weights = levels.padded((np.arange(levels.count) < count) / rates)
        self._scalar, self._modes, self._wind = map(grid.new, ("rho", "rho", "u"))

        negligible = _ACCURACY / (1 + wavenumber**2 / rates[:count])
        factor_of = partial(
            _ModeFactors, Library(source("modes.c"), comm=grid.comm), levels.width, negligible
        )
        stiffness = _stiffness(grid)
        private = factor_of((mass + stiffness / rate for rate in rates[:count]), rows.private_count)
        seams = GatheredSeams(rows, levels.width, private, factor_of) if rows.seam_count else None
        self._factor = Substructured(rows, levels.width, private, seams)

    def solve(self, right: np.ndarray, out: np.ndarray) -> None:
        modes, scalar, wind = self._modes, self._scalar, self._wind
        np.matmul(right, self._to_modes, out=modes)
        modes *= self._per_area
        self._terms.set(wind, gradient, modes)
        self._factor.solve(wind, wind)
        self._terms.set(scalar, divergence, wind)
        modes += np.multiply(scalar, self._weights, out=scalar)
        np.matmul(modes, self._from_modes, out=out)


class _ModeFactors:
    """L D Lᵀ of the leading `count` rows of each matrix, for LANES modes at a time. In place."""

    def __init__(
        self,
        library: Library,
        width: int,
        negligible: Sequence[float],
        matrices: Iterable[sparse.sparray],
        count: int,
    ) -> None:
        self._library = library
        self._chunks: list[Struct] = []
        self.schurs: list[sparse.coo_array] = []
        modes = zip(matrices, negligible, strict=True)
        while chunk := [self._factorise(*mode, count) for mode in islice(modes, LANES)]:
            pattern = sparse.csr_array(sum(abs(lower) for lower, _ in chunk))
            pattern.sort_indices()
            values, inverse_pivots = np.zeros((pattern.nnz, LANES)), np.zeros((count, LANES))
            for lane, (lower, pivots) in enumerate(chunk):
                values[np.searchsorted(_keys(pattern), _keys(lower)), lane] = lower.data
                inverse_pivots[:, lane] = 1 / pivots
            sizes = pattern.shape[0], count, width // LANES, len(self._chunks)
            tables = (table.astype(np.int32) for table in (pattern.indptr, pattern.indices))
            self._chunks.append(Struct(*sizes, *tables, values, inverse_pivots))

    def forward(
        self, load: np.ndarray, scratch: np.ndarray, rest: np.ndarray | None = None
    ) -> np.ndarray:
        if rest is not None:
            rest[:] = 0
        for chunk in self._chunks:
            self._library.forward(chunk, load, scratch, rest)
        return scratch

    def backward(
        self, eliminated: np.ndarray, out: np.ndarray, rest: np.ndarray | None = None
    ) -> None:
        for chunk in self._chunks:
            self._library.backward(chunk, out, rest)

    def _factorise(
        self, matrix: sparse.sparray, negligible: float, count: int
    ) -> tuple[sparse.csr_array, np.ndarray]:
        lower, pivots, schur = factorise(matrix, count)
        self.schurs.append(schur)
        lower = sparse.csr_array(sparse.tril(lower[:, :count], -1))
        lower.data[abs(lower.data) < negligible] = 0
        lower.eliminate_zeros()
        return lower, pivots[:count]


def _keys(matrix: sparse.csr_array) -> np.ndarray:
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


def _vertical_modes(
    grid: Grid, a: np.ndarray, b: np.ndarray, s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """λ in rising order, and the shapes as (level, mode)."""
    levels = grid.levels
    conductance, size = b * levels.is_interior / levels.gap, s * levels.thickness**0.5
    diagonal = levels.thickness * a + conductance + np.roll(conductance, -1)
    rates, shapes = eigh_tridiagonal(diagonal / size**2, -conductance[1:] / (size[1:] * size[:-1]))
    return rates, shapes / size[:, None]


def _stiffness(grid: Grid) -> sparse.csr_array:
    """⟨∇·u, ∇·v⟩ over this rank's cells."""
    rows = grid.vector_rows.of_slot.reshape(grid.vector_signs.shape)
    columns = np.arange(grid.column_count).reshape(-1, *grid.cell_shape)
    outflow = sparse.csr_array((grid.column_count, grid.vector_rows.count))
    for c, nodes in enumerate(
        [columns] if grid.chart.is_slice else [columns, columns.swapaxes(1, 2)]
    ):
        # (cell, node along the component, line, point)
        slots, signs = (
            table[:, c, None, :, : nodes.shape[2]] for table in (rows, grid.vector_signs)
        )
        entries = np.broadcast_arrays(
            grid.interval.slope[..., None] * signs, nodes[:, :, None], slots
        )
        values, row, column = (entry.ravel() for entry in entries)
        outflow += sparse.csr_array((values, (row, column)), shape=outflow.shape)
    weights = grid.column_area / grid.gauss.determinant.ravel() ** 2
    return sparse.csr_array(outflow.T @ sparse.diags_array(weights) @ outflow)
