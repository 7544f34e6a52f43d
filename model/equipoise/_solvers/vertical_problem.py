"""The vertical step's equations and stopping test, as PETSc's SNES calls them."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from equipoise._equations.column import UNKNOWNS, VerticalTerms
from equipoise._kernels.columns import Columns
from equipoise._solvers.jacobian import ColumnJacobian
from equipoise._solvers.theta_schur import DEFAULT_SWEEPS

_Reason = PETSc.SNES.ConvergedReason
_ROUND_OFF = 1e-13  # a correction need not be smaller to confirm a solution
_REACH = 3  # levels, of the residual's stencil


class VerticalProblem:
    """The callbacks. They must not refer to the SNES, or neither could ever be freed."""

    def __init__(self, columns: Columns, terms: VerticalTerms, dt: float) -> None:
        self.columns, self.terms = columns, terms
        self.old, self.star, self.iterate = (columns.new_vector() for _ in range(3))
        self.jacobian = ColumnJacobian(columns, dt, self.old, self.iterate)
        self.tested = slice(1, None)  # not w, whose relative update is 0/0 at rest
        self.history: list[np.ndarray] = []
        self.updates = np.zeros((len(UNKNOWNS), columns.grid.column_count))
        self.confirmed = False  # that the SNES has found the solution
        self._first_norm = 0.0

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.terms.residual(self.old, self.star, x.array_r, f.array_w)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, mat: PETSc.Mat, pmat: PETSc.Mat) -> None:
        self.jacobian.iterate = x.array_r
        for matrix in [mat] if mat == pmat else [mat, pmat]:
            if matrix.getType() not in ("python", "mffd"):
                rows = self.jacobian.assemble_rows("full")
                columns = (rows.indices + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
                matrix.zeroEntries()
                matrix.setValuesCSR(rows.indptr.astype(PETSc.IntType), columns, rows.data)
            matrix.assemble()

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The paper's test: the relative update of each unknown, in the worst column."""
        rtol, atol, stol, _ = snes.getTolerances()
        norm = norms[2]
        if not np.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if iteration == 0:
            self.history, self._first_norm = [], norm
        elif self._has_settled(snes, stol):
            self.confirmed = True
            return _Reason.CONVERGED_SNORM_RELATIVE
        if norm < atol:
            return _Reason.CONVERGED_FNORM_ABS
        if norm < rtol * self._first_norm:
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.CONVERGED_ITERATING

    def worst_update(self, updates: np.ndarray) -> float:
        """Of the tested unknowns, over all ranks. It also goes into the history."""
        self.updates, worst = updates, self._worst(updates)
        self.history.append(worst)
        return float(worst[self.tested].max())

    def correction(self, x: np.ndarray) -> np.ndarray:
        """The relative updates that the default iteration would make to `x`.

        They measure its error. A solver's own update is also small when that has stalled.
        """
        residual, update = self._scratch
        self.terms.residual(self.old, self.star, x, residual)
        at_x = ColumnJacobian(self.columns, 2 * self.jacobian.tau, self.old, x)
        at_x.solve("full", DEFAULT_SWEEPS, residual, update)
        return self.columns.relative_updates(update, x)

    def error(self, x: np.ndarray) -> float:
        """The worst correction of ρ, Θ and Π, over all ranks."""
        self.updates = self.correction(x)
        return float(self._worst(self.updates)[1:].max())

    def is_solution(self, x: np.ndarray, tolerance: float) -> bool:
        return self.error(x) < max(tolerance, _ROUND_OFF)

    def stencil(self) -> PETSc.Mat:
        """A matrix with room for the true Jacobian, for PETSc to colour."""
        blocks, unknowns, levels, lanes = self.columns.shape
        near = abs(np.subtract.outer(*[np.arange(levels)] * 2)) <= _REACH
        column = sparse.kron(np.ones((unknowns, unknowns)), sparse.csr_array(near), "csr")
        block = sparse.kron(column, sparse.eye_array(lanes), "csr")
        rows = sparse.kron(sparse.eye_array(blocks), block, "csr")
        comm, size = self.columns.grid.comm, (rows.shape[0], None)
        numbers = rows.indices + sum(comm.allgather(size[0])[: comm.rank])
        entries = rows.indptr.astype(PETSc.IntType), numbers.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ((size, size), csr=entries, comm=comm)

    def _has_settled(self, snes: PETSc.SNES, tolerance: float) -> bool:
        value = snes.getSolution().array_r
        if snes.getType() != "newtonls":
            return self.worst_update(self.correction(value)) < tolerance
        updates = self.columns.relative_updates(snes.getSolutionUpdate().array_r, value)
        return self.worst_update(updates) < tolerance and self.is_solution(value, tolerance)

    def _worst(self, updates: np.ndarray) -> np.ndarray:
        worst = np.nan_to_num(updates.max(axis=1), nan=np.inf, posinf=np.inf)
        self.columns.grid.comm.Allreduce(MPI.IN_PLACE, worst, MPI.MAX)
        return worst

    @cached_property
    def _scratch(self) -> tuple[np.ndarray, np.ndarray]:
        return self.columns.new_vector().ravel(), self.columns.new_vector().ravel()
