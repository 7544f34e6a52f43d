"""A direct solver for one two-dimensional mass matrix, applied to all levels at once."""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source

# A mass matrix is well conditioned, so its factor's entries decay fast. Without those below this
# size, relative to the diagonal, the solve is still a symmetric map, which is all that the energy
# identity needs, and it is still accurate to a few parts in 1e15.
_NEGLIGIBLE = 1e-15


class BlockKernels:
    """`blocks.c`, and the form in which it takes a matrix."""

    def __init__(self, grid: Grid) -> None:
        self.library = Library(source("blocks.c"), comm=grid.comm, P=grid.degree)
        self.size, self._chunks = grid.degree, grid.levels.width // LANES

    def blocks(self, matrix: sparse.sparray) -> sparse.bsr_array:
        blocks = sparse.csr_array(matrix).tobsr((self.size, self.size))
        blocks.sort_indices()
        return blocks

    def matrix(self, matrix: sparse.sparray) -> Struct:
        blocks = self.blocks(matrix)
        start, column = blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32)
        return Struct(len(start) - 1, self._chunks, start, column, blocks.data)


class _PartialFactor:
    """L D Lᵀ in blocks for the leading `count` rows, and the Schur complement on the rest."""

    def __init__(self, matrix: sparse.sparray, count: int, kernels: BlockKernels) -> None:
        self._library, self.count = kernels.library, count
        lower, pivots = _factorise(matrix)
        corner = lower[count:, count:]
        self.schur = sparse.coo_array(corner @ sparse.diags_array(pivots[count:]) @ corner.T)

        # Make the diagonal blocks of L identities, and move what they held into D.
        blocks, size = kernels.blocks(lower[:, :count]), kernels.size
        row = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
        inverse = np.linalg.inv(blocks.data[row == blocks.indices])
        scaled = inverse / pivots[:count].reshape(-1, size, 1)
        self._inverse_diagonal = inverse.swapaxes(1, 2) @ scaled
        blocks.data = -blocks.data @ inverse[blocks.indices]

        scale = np.sqrt(matrix.diagonal()).reshape(-1, size)
        relative = abs(blocks.data) * scale[blocks.indices, None, :] / scale[row, :, None]
        blocks.data[(row == blocks.indices) | (relative.max(axis=(1, 2)) < _NEGLIGIBLE)] = 0
        negated = blocks.tocsr()
        negated.eliminate_zeros()
        inner, border = negated[:count], negated[count:]
        self._is_diagonal = not inner.nnz  # as in a box
        self._lower, self._upper = kernels.matrix(inner), kernels.matrix(inner.T)
        self._to_rest, self._from_rest = kernels.matrix(border), kernels.matrix(border.T)

    def forward(
        self, load: np.ndarray, scratch: np.ndarray, rest: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the leading rows, eliminated. What they add to the others' load goes to `rest`."""
        if not self._is_diagonal:
            self._library.sweep_down(self._lower, load, scratch, scratch)
            load = scratch
        self._library.sweep_down(self._to_rest, None, load, rest)
        return load

    def backward(
        self, eliminated: np.ndarray, out: np.ndarray, rest: np.ndarray | None = None
    ) -> None:
        """Finish the leading rows, given the solution on the others."""
        self._library.sweep_up(
            self._upper, self._inverse_diagonal, self._from_rest, eliminated, rest, out
        )


class LevelFactor:
    """Each rank eliminates its private rows. All of them then solve for the rows on the seams.

    That costs one reduction of the seams' size, which is small on a few ranks and does not scale
    to hundreds: `docs/solvers.md` says when to switch to Chebyshev iteration.
    """

    def __init__(self, grid: Grid, local_matrix: sparse.sparray) -> None:
        self._rows = rows = grid.vector_rows
        self._comm, kernels = grid.comm, BlockKernels(grid)
        self._private = _PartialFactor(local_matrix, rows.private_count, kernels)
        if rows.seam_count:
            schur, index = self._private.schur, rows.seam_index
            shares = grid.comm.allgather((schur.data, index[schur.row], index[schur.col]))
            data, row, column = map(np.concatenate, zip(*shares, strict=True))
            whole = sparse.csr_array((data, (row, column)), shape=(rows.seam_count,) * 2)
            self._seams = _PartialFactor(whole, rows.seam_count, kernels)
            self._mine = np.zeros((len(index), grid.levels.width))
            self._all = np.zeros((rows.seam_count, grid.levels.width))

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """The arrays hold the owned rows, or all rows with this rank's shares of the load."""
        if not self._rows.seam_count:
            self._private.backward(self._private.forward(load, out), out)
            return
        private, mine, seams = self._private.count, self._mine, self._all
        shared = len(load) - private
        eliminated = self._private.forward(load, out, mine)
        mine[:shared] += load[private:]
        seams[:] = 0
        seams[self._rows.seam_index] = mine
        self._comm.Allreduce(MPI.IN_PLACE, seams)
        self._seams.backward(self._seams.forward(seams, seams), seams)
        np.take(seams, self._rows.seam_index, axis=0, out=mine, mode="clip")
        self._private.backward(eliminated, out, mine)
        out[private:] = mine[:shared]


def _factorise(matrix: sparse.sparray) -> tuple[sparse.csr_array, np.ndarray]:
    """L and the diagonal of D, in the matrix's own order."""
    factors = splu(
        sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    if any(np.any(np.diff(order) != 1) for order in (factors.perm_r, factors.perm_c)):
        raise RuntimeError("SuperLU reordered the mass matrix")
    return sparse.csr_array(factors.L), factors.U.diagonal()
