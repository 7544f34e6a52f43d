"""Solve a two-dimensional system on many ranks.

Each rank eliminates its private rows. That leaves a small system on the seams between the ranks.
"""

import math
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np
from mpi4py import MPI
from scipy import sparse

from equipoise._geometry.rows import SharedRows
from equipoise._solvers.factor import BlockKernels

_ROUND_OFF = 1e-15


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
        self, rows: SharedRows, width: int, private: Factor, seams: SeamSolver | None
    ) -> None:
        self._rows, self._private, self._seams = rows, private, seams
        self._mine = np.zeros((rows.count - rows.private_count, width))

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """The arrays hold the owned rows, or all rows with this rank's shares of the load."""
        if not self._seams:
            self._private.backward(self._private.forward(load, out), out)
            return
        private, mine = self._rows.private_count, self._mine
        shared = len(load) - private
        eliminated = self._private.forward(load, out, mine)
        mine[:shared] += load[private:]
        self._seams(mine)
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


class IteratedSeams:
    """Chebyshev iteration to round-off, with messages to neighbours alone, for the mass matrix.

    The count of iterations is fixed, so this is a symmetric map, as the energy identity needs.
    """

    def __init__(self, rows: SharedRows, kernels: BlockKernels, schur: sparse.coo_array) -> None:
        self._sum, self._multiply_add = rows.sum_over_ranks, kernels.library.sweep_down
        self._diagonal = schur.diagonal()[:, None].copy()
        scaled = schur.toarray() / np.sqrt(self._diagonal * self._diagonal.T)
        self._negated = kernels.matrix(
            sparse.csr_array(-schur.toarray() * (abs(scaled) > _ROUND_OFF))
        )
        self._sum(self._diagonal)
        # The spectrum of a sum lies within those of its parts.
        radius = rows.comm.allreduce(abs(np.linalg.eigvalsh(scaled) - 1).max(), MPI.MAX)
        rate = radius / (1 + math.sqrt(1 - radius**2))
        self.iterations = math.ceil(math.log(_ROUND_OFF / 2, rate)) if rate > 10 * _ROUND_OFF else 1
        self._weights = [2.0]
        for _ in range(self.iterations - 1):
            self._weights.append(1 / (1 - radius**2 * self._weights[-1] / 4))

    def __call__(self, mine: np.ndarray) -> None:
        load, residual = mine.copy(), np.empty_like(mine)
        self._sum(mine)
        mine /= self._diagonal
        change = mine.copy()
        for weight in self._weights[1:]:
            self._multiply_add(self._negated, load, mine, residual)
            self._sum(residual)
            change = (weight - 1) * change + weight / self._diagonal * residual
            mine += change
