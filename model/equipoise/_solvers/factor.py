"""A direct solver for one two-dimensional mass matrix, applied to all levels at once."""

import copy
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source

# A mass matrix is well conditioned, so its factor's entries decay fast. Without those below this
# size, relative to the diagonal, the solve is still a symmetric map, which is all that the energy
# identity needs, and it is still accurate to a few parts in 1e15.
_NEGLIGIBLE, _NEGLIGIBLE_IN_SINGLE = 1e-15, 1e-7


class BlockKernels:
    """`blocks.c`, and the form in which it takes a matrix."""

    def __init__(self, grid: Grid, is_single: bool = False) -> None:
        chunk = 2 * LANES if is_single and grid.levels.width % (2 * LANES) == 0 else LANES
        sizes = {"P": grid.group_size, "CHUNK": chunk, "IS_SINGLE": int(is_single)}
        self.library = Library(source("blocks.c"), comm=grid.comm, **sizes)
        self.size, self._chunks = grid.group_size, grid.levels.width // chunk
        self.dtype = np.float32 if is_single else np.float64

    def blocks(self, matrix: sparse.sparray) -> sparse.bsr_array:
        blocks = sparse.csr_array(matrix).tobsr((self.size, self.size))
        blocks.sort_indices()
        return blocks

    def matrix(self, matrix: sparse.sparray) -> Struct:
        blocks = self.blocks(matrix)
        start, column = blocks.indptr.astype(np.int32), blocks.indices.astype(np.int32)
        return Struct(len(start) - 1, self._chunks, start, column, blocks.data.astype(self.dtype))


class LevelFactor:
    """L D Lᵀ in blocks for the leading `count` rows, and the Schur complement on the rest."""

    def __init__(
        self, kernels: BlockKernels, matrices: Iterable[sparse.sparray], count: int
    ) -> None:
        (matrix,) = matrices
        lower, pivots, schur = factorise(matrix, count)
        self.schurs = [schur]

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
        blocks.eliminate_zeros()
        self._negated = blocks
        self._hand_to(kernels, blocks)

    def in_single_precision(self, kernels: BlockKernels) -> "LevelFactor":
        single, blocks = copy.copy(self), self._negated.copy()
        blocks.data[abs(blocks.data).max(axis=(1, 2)) < _NEGLIGIBLE_IN_SINGLE] = 0
        single._hand_to(kernels, blocks)
        return single

    def _hand_to(self, kernels: BlockKernels, blocks: sparse.bsr_array) -> None:
        negated, count, self._library = blocks.tocsr(), blocks.shape[1], kernels.library
        negated.eliminate_zeros()
        inner, border = negated[:count], negated[count:]
        self._inverse_diagonal = self._inverse_diagonal.astype(kernels.dtype)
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
        if rest is not None:
            self._library.sweep_down(self._to_rest, None, load, rest)
        return load

    def backward(
        self, eliminated: np.ndarray, out: np.ndarray, rest: np.ndarray | None = None
    ) -> None:
        """Finish the leading rows, given the solution on the others."""
        self._library.sweep_up(
            self._upper, self._inverse_diagonal, self._from_rest, eliminated, rest, out
        )


def factorise(
    matrix: sparse.sparray, count: int
) -> tuple[sparse.csr_array, np.ndarray, sparse.coo_array]:
    """L and the diagonal of D in the matrix's own order, and the Schur complement after `count`."""
    factors = splu(
        sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    if any(np.any(np.diff(order) != 1) for order in (factors.perm_r, factors.perm_c)):
        raise RuntimeError("SuperLU reordered the matrix")
    lower, pivots = sparse.csr_array(factors.L), factors.U.diagonal()
    corner = lower[count:, count:]
    return lower, pivots, sparse.coo_array(corner @ sparse.diags_array(pivots[count:]) @ corner.T)
