"""Solve a two-dimensional system on many ranks.

Each rank eliminates its private rows. That leaves a small system on the seams between the ranks.
"""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from equipoise._geometry.rows import SharedRows, row_type, star_forest
from equipoise._solvers.factor import BlockKernels

_ROUND_OFF = 1e-16  # relative to the diagonal
_MOST_SQUARINGS = 10


class Factor(Protocol):
    """Of some leading rows. `rest` stands for the others."""

    schurs: list[sparse.coo_array]  # what is left of each matrix

    def forward(
        self, load: np.ndarray, scratch: np.ndarray, rest: np.ndarray | None = None
    ) -> np.ndarray: ...

    def backward(
        self, eliminated: np.ndarray, out: np.ndarray, rest: np.ndarray | None = None
    ) -> None: ...


# Replaces this rank's share of the load on its shared rows by the solution there.
SeamSolver = Callable[[np.ndarray], None]


class Substructured:
    def __init__(
        self,
        rows: SharedRows,
        width: int,
        private: Factor,
        seams: SeamSolver | None,
        dtype: type = np.float64,
    ) -> None:
        """`dtype` is that of the private factor. The seams are always in double precision."""
        self._rows, self._private, self._seams = rows, private, seams
        self._mine = np.zeros((rows.count - rows.private_count, width), dtype)

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """The arrays hold the owned rows, or all rows with this rank's shares of the load."""
        if not self._seams:
            self._private.backward(self._private.forward(load, out), out)
            return
        private, mine = self._rows.private_count, self._mine
        shared = len(load) - private
        eliminated = self._private.forward(load, out, mine)
        mine[:shared] += load[private:]
        self._seams(solution := mine.astype(np.float64, copy=False))
        mine[:] = solution
        self._private.backward(eliminated, out, mine)
        out[private:] = mine[:shared]


class GatheredSeams:
    """Every rank solves for all the seams, after one reduction. That suits only a few ranks."""

    def __init__(
        self,
        rows: SharedRows,
        width: int,
        private: Factor,
        factor_of: Callable[[Iterable[sparse.sparray], int], Factor],
    ) -> None:
        self._comm, self._index = rows.comm, (index := rows.seam_index())

        def whole(schur: sparse.coo_array) -> sparse.csr_array:
            shares = rows.comm.allgather((schur.data, index[schur.row], index[schur.col]))
            data, row, column = map(np.concatenate, zip(*shares, strict=True))
            return sparse.csr_array((data, (row, column)), shape=(rows.seam_count,) * 2)

        self._factor = factor_of(map(whole, private.schurs), rows.seam_count)
        self._all = np.zeros((rows.seam_count, width))

    def __call__(self, mine: np.ndarray) -> None:
        seams = self._all
        seams[:] = 0
        seams[self._index] = mine
        self._comm.Allreduce(MPI.IN_PLACE, seams)
        self._factor.backward(self._factor.forward(seams, seams), seams)
        np.take(seams, self._index, axis=0, out=mine, mode="clip")


class InvertedSeams:
    """Multiplies by the inverse of the mass matrix's seams, with messages to nearby ranks alone.

    Its entries decay so fast that, to round-off, it is sparse. It is also a fixed symmetric map,
    as the energy identity needs.
    """

    def __init__(self, rows: SharedRows, kernels: BlockKernels, schur: sparse.coo_array) -> None:
        self._rows, self._multiply = rows, kernels.library.sweep_down
        self._owned = rows.owned_count - rows.private_count
        diagonal = schur.diagonal().copy()
        rows.sum_over_ranks(diagonal[:, None])
        self._scale = diagonal[:, None] ** -0.5
        starts = np.cumsum([0, *rows.comm.allgather(self._owned)])
        numbers = starts[rows.comm.rank] + np.arange(1.0 * len(diagonal))
        rows.update_ghosts(numbers[:, None])

        values = schur.data / np.sqrt(diagonal[schur.row] * diagonal[schur.col])
        couples = (schur.row != schur.col) & (abs(values) > _ROUND_OFF)
        self._is_diagonal = not rows.comm.allreduce(int(couples.sum()))  # as in a box
        if self._is_diagonal:
            return
        coupling = PETSc.Mat().createAIJ(((self._owned, None),) * 2, comm=rows.comm)
        places = (numbers[index[couples]].astype(PETSc.IntType) for index in (schur.row, schur.col))
        coupling.setPreallocationCOO(*places)
        coupling.setValuesCOO(-values[couples])
        inverse = _own_rows(_neumann_series(coupling))

        groups = np.unique(inverse.indices // kernels.size)
        needed = (kernels.size * groups[:, None] + np.arange(kernels.size)).ravel()
        ranks = np.searchsorted(starts, needed, side="right") - 1
        roots = np.stack([ranks, needed - starts[ranks]], axis=-1)
        self._forest = star_forest(self._owned, roots, rows.comm)
        self._inverse, self._needed = kernels.matrix(inverse[:, needed]), len(needed)

    def __call__(self, mine: np.ndarray) -> None:
        self._rows.add_to_owners(mine)
        owned, scale = mine[: self._owned], self._scale[: self._owned]
        owned *= scale
        if not self._is_diagonal:
            load = np.empty((self._needed, mine.shape[1]))
            self._forest.bcastBegin(row_type(mine), owned, load, MPI.REPLACE)
            self._forest.bcastEnd(row_type(mine), owned, load, MPI.REPLACE)
            self._multiply(self._inverse, None, load, owned)
        owned *= scale
        self._rows.update_ghosts(mine)


def _neumann_series(power: PETSc.Mat) -> PETSc.Mat:
    """(I − E)⁻¹ as (I + E)(I + E²)(I + E⁴)…"""
    inverse = power.copy()
    inverse.shift(1)
    for _ in range(_MOST_SQUARINGS):
        power = _trimmed(power @ power)
        if not power.norm(PETSc.NormType.INFINITY):
            return inverse
        inverse.axpy(1, inverse @ power, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        inverse = _trimmed(inverse)
    raise RuntimeError("the mass matrix's seams are not dominated by their diagonal")


def _own_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    own = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=shape)
    own.data[abs(own.data) < _ROUND_OFF] = 0
    own.eliminate_zeros()
    return own


def _trimmed(matrix: PETSc.Mat) -> PETSc.Mat:
    own = _own_rows(matrix)
    arrays = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=arrays, comm=matrix.comm)
