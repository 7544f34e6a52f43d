"""A direct solver for the Helmholtz equation of air that is the same in every column.

In the vertical modes of that air it falls apart into λx − ∇ₕ²x = q, once for each mode. ∇ₕ² is
dense, so we solve for the gradient u, whose matrix is as sparse as the mass matrix:

    ⟨u, v⟩ + ⟨∇·u, ∇·v⟩/λ = −⟨q/λ, ∇·v⟩,      x = (q + ∇·u)/λ
"""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._geometry.rows import SharedRows
from equipoise._kernels.library import Library, Struct, source
from equipoise._solvers.dealer import Dealer
from equipoise._solvers.factor import factorise
from equipoise._solvers.seams import Substructured

_SLOW = 0.5  # a mode whose k²/λ is below this keeps to its column
_ACCURACY = 0.03  # for which the factors keep enough entries


class Modes:
    """For the `vertical_modes`. `wavenumber` is the grid's highest."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        mass: sparse.sparray,
        wavenumber: float,
        vertical: tuple[np.ndarray, np.ndarray],
        precision: type,
    ) -> None:
        self._terms, rows, levels = terms, grid.vector_rows, grid.levels
        rates, shapes = vertical
        count = min(LANES * -(-int(np.sum(wavenumber**2 > _SLOW * rates)) // LANES), levels.count)
        self._from_modes = levels.padded(levels.padded(shapes).T)
        self._to_modes = levels.padded(levels.padded(shapes / rates).T).T.copy()
        self._per_area = 1 / grid.column_area[:, None]
        self._weights = levels.padded((np.arange(levels.count) < count) / rates)
        self._scalar, self._modes, self._wind = map(grid.new, ("rho", "rho", "u"))

        negligible = _ACCURACY / (1 + wavenumber**2 / rates[:count])
        spreading = nodal_divergence(grid)
        stiffness = spreading.T @ sparse.diags_array(grid.column_area) @ spreading
        private = _ModeFactors(grid.comm, LANES, levels.width, precision)
        matrices = (mass + stiffness / rate for rate in rates[:count])
        private.factorise(matrices, negligible, rows.private_count)
        seams = None
        if rows.seam_count and count:
            seams = _DealtSeams(rows, private.schurs, negligible, precision)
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


class _DealtSeams:
    """Each rank solves for all the seams, in its own few modes."""

    def __init__(
        self,
        rows: SharedRows,
        schurs: Sequence[sparse.coo_array],
        negligible: np.ndarray,
        precision: type,
    ) -> None:
        comm, index, size = rows.comm, rows.seam_index(), rows.seam_count
        self._count, self._dealer = len(schurs), (dealer := Dealer(comm, index, size, len(schurs)))
        entries = [(schur.data, index[schur.row], index[schur.col]) for schur in schurs]
        received = comm.alltoall([[entries[mode] for mode in run] for run in dealer.runs])

        def whole(shares: tuple) -> sparse.csr_array:
            data, row, column = map(np.concatenate, zip(*shares, strict=True))
            return sparse.csr_array((data, (row, column)), shape=(size, size))

        most = max(map(len, dealer.runs))
        lanes = min(1 << (most - 1).bit_length(), LANES)
        self._all = np.zeros((size, -(-most // lanes) * lanes))
        self._factor = _ModeFactors(comm, lanes, self._all.shape[1], precision)
        matrices = map(whole, zip(*received, strict=True))
        self._factor.factorise(matrices, negligible[dealer.mine], size)

    def __call__(self, mine: np.ndarray) -> None:
        seams, used = self._all, self._all[:, : len(self._dealer.mine)].T
        used[:] = self._dealer.deal(mine[:, : self._count].T)
        self._factor.backward(self._factor.forward(seams, seams), seams)
        mine[:, : self._count] = self._dealer.collect(used).T


class _ModeFactors:
    """L D Lᵀ of a matrix for each mode, for `lanes` modes at a time. It solves in place."""

    def __init__(self, comm: MPI.Comm, lanes: int, width: int, precision: type) -> None:
        is_double = int(precision is np.float64)
        self._library = Library(source("modes.c"), comm=comm, MODES=lanes, IS_DOUBLE=is_double)
        self._lanes, self._width, self._precision = lanes, width, precision
        self._chunks: list[Struct] = []
        self.schurs: list[sparse.coo_array] = []

    def factorise(
        self, matrices: Iterable[sparse.sparray], negligible: np.ndarray, count: int
    ) -> None:
        """The leading `count` rows of each."""
        modes, lanes = zip(matrices, negligible, strict=True), self._lanes
        while chunk := [self._factorise(*mode, count) for mode in islice(modes, lanes)]:
            pattern = sparse.csr_array(sum(abs(lower) for lower, _ in chunk))
            pattern.sort_indices()
            values = np.zeros((pattern.nnz, lanes), self._precision)
            inverse_pivots = np.zeros((count, lanes))
            for lane, (lower, pivots) in enumerate(chunk):
                values[np.searchsorted(_keys(pattern), _keys(lower)), lane] = lower.data
                inverse_pivots[:, lane] = 1 / pivots
            sizes = pattern.shape[0], count, self._width // lanes, len(self._chunks)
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


def vertical_modes(
    grid: Grid, a: np.ndarray, b: np.ndarray, s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """λ in rising order, and the shapes as (level, mode)."""
    levels = grid.levels
    conductance, size = b * levels.is_interior / levels.gap, s * levels.thickness**0.5
    diagonal = levels.thickness * a + conductance + np.roll(conductance, -1)
    rates, shapes = eigh_tridiagonal(diagonal / size**2, -conductance[1:] / (size[1:] * size[:-1]))
    # Unlike processors might give a shape opposite signs.
    return grid.comm.bcast((rates, shapes / size[:, None]))


def nodal_divergence(grid: Grid) -> sparse.csr_array:
    """From this rank's rows of u to ∇·u in its columns."""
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
    return sparse.csr_array(sparse.diags_array(1 / grid.gauss.determinant.ravel()) @ outflow)
