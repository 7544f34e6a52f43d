"""The vertical step: a PETSc SNES under the prefix `vertical_`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._equations.column import UNKNOWNS, VerticalPowers, VerticalTerms
from equipoise._errors import RunError
from equipoise._geometry.faults import check_state, worst_place
from equipoise._geometry.state import State
from equipoise._kernels.columns import Columns
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.effort import Effort
from equipoise._solvers.jacobian import ColumnJacobian
from equipoise._solvers.options import (
    configure,
    describe_failure,
    is_tuned,
    iterations_of,
    solver_options,
)
from equipoise._solvers.theta_schur import DEFAULT_SWEEPS

_Reason = PETSc.SNES.ConvergedReason
_GAIN = 500  # the default Jacobian leaves an error this much smaller than its update, or less


class _Problem:
    """The callbacks. They must not refer to the SNES, or neither could ever be freed."""

    def __init__(self, columns: Columns, terms: VerticalTerms, dt: float) -> None:
        self.columns, self.terms = columns, terms
        self.old, self.star, self.iterate = (columns.new_vector() for _ in range(3))
        self.jacobian = ColumnJacobian(columns, dt, self.old, self.iterate)
        self.tested = slice(1, None)  # not w, whose relative update is 0/0 at rest
        self.history: list[np.ndarray] = []
        self.updates = np.zeros((len(UNKNOWNS), columns.grid.column_count))
        self._first_norm = 0.0

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.terms.residual(self.old, self.star, x.array_r, f.array_w)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, shell: PETSc.Mat, pmat: PETSc.Mat) -> None:
        self.jacobian.iterate = x.array_r
        shell.assemble()
        if pmat.getType() != "python":
            rows = self.jacobian.assemble_rows("full")
            columns = (rows.indices + pmat.getOwnershipRange()[0]).astype(PETSc.IntType)
            pmat.zeroEntries()
            pmat.setValuesCSR(rows.indptr.astype(PETSc.IntType), columns, rows.data)
            pmat.assemble()

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The paper's test: the relative update of each unknown, in the worst column."""
        rtol, atol, stol, _ = snes.getTolerances()
        norm = norms[2]
        if not np.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        if iteration == 0:
            self.history, self._first_norm = [], norm
        else:
            update, value = snes.getSolutionUpdate().array_r, snes.getSolution().array_r
            if self.worst_update(self.columns.relative_updates(update, value)) < stol:
                return _Reason.CONVERGED_SNORM_RELATIVE
        if norm < atol:
            return _Reason.CONVERGED_FNORM_ABS
        if norm < rtol * self._first_norm:
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.CONVERGED_ITERATING

    def worst_update(self, updates: np.ndarray) -> float:
        """Of the tested unknowns, over all ranks. It also goes into the history."""
        self.updates = updates
        worst = np.nan_to_num(self.updates.max(axis=1), nan=np.inf, posinf=np.inf)
        self.columns.grid.comm.Allreduce(MPI.IN_PLACE, worst, MPI.MAX)
        self.history.append(worst)
        return float(worst[self.tested].max())


class VerticalSolver:
    """Solves a + Δt V(aⁿ, a) = a* for w, ρ and Θ. Each solve starts from the one before."""

    def __init__(
        self,
        columns: Columns,
        terms: VerticalTerms,
        dt: float,
        tolerance: float,
        options: Mapping[str, Any],
        stopwatch: Stopwatch,
    ) -> None:
        self._columns, self._stopwatch, comm = columns, stopwatch, columns.grid.comm
        self.problem = problem = _Problem(columns, terms, dt)
        self.effort = Effort()
        defaults = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "none",
            "snes_stol": tolerance,
            "snes_rtol": 0,
            "snes_atol": 0,
            "snes_max_it": 40,
        }
        self.options = solver_options(
            "vertical_", options, defaults, "equipoise.ThetaSchurPC", "gmres"
        )
        self._iterate = PETSc.Vec().createWithArray(problem.iterate, comm=comm)
        self._residual, sizes = self._iterate.duplicate(), (self._iterate.getSizes(),) * 2
        shell = pmat = PETSc.Mat().createPython(sizes, problem.jacobian, comm=comm)
        if self.options.parameters["pc_type"] not in ("python", "none"):
            pmat = PETSc.Mat().createAIJ(sizes, nnz=(7, 0), comm=comm)
        self.snes = PETSc.SNES().create(comm)
        self.snes.setFunction(problem.residual, self._residual)
        self.snes.setJacobian(problem.linearise, shell, pmat)
        self.snes.setConvergenceTest(problem.converged)
        configure(self.snes, self.options)
        with self.options.inserted_options():
            if PETSc.Options("vertical_").getBool("snes_test_w", False):
                problem.tested = slice(None)
        # The SNES adds copies, norms and a last residual that only its options have a use for.
        self._is_tuned = is_tuned("vertical_", options)

    def begin(self, state: State, exner: np.ndarray) -> None:
        """Take aⁿ, with its Exner pressure, as the old level and as the first guess."""
        with self._stopwatch.part("vertical"):
            self._columns.pack((*_unknowns(state), exner), self.problem.old)
            np.copyto(self.problem.iterate, self.problem.old)
            self.effort.reset()

    def aim(self, base: State, scale: float, a: State, b: State) -> None:
        """Take base + scale (a + b) as a*."""
        with self._stopwatch.part("vertical"):
            self._columns.pack_advanced(base, scale, a, b, self.problem.star)

    def predict(self, state: State) -> None:
        """Write the result of one iteration to `state`.

        An unconverged result depends on the linear solver, so the user's options do not reach it.
        """
        with self._stopwatch.part("vertical"):
            self._iterate_once()
            self._columns.unpack(self.problem.iterate, _unknowns(state))

    def solve(self, state: State, is_passing: bool = False) -> None:
        """Write the solution to `state`. For a passing stage, no iteration need confirm it."""
        with self._stopwatch.part("vertical"):
            slack = _GAIN if is_passing else 1
            reason, newton, linear = (
                self._solve_by_snes() if self._is_tuned else self._solve_directly(slack)
            )
            if reason < 0:
                self._fail(state, describe_failure(reason, newton))
            self._columns.unpack(self.problem.iterate, _unknowns(state))
            self.effort.record(self.problem.history, newton, linear)

    def powers(self) -> VerticalPowers:
        """The means over the step that was last solved."""
        return self.problem.terms.powers(self.problem.old, self.problem.iterate)

    def _solve_by_snes(self) -> tuple[int, int, int]:
        """Returns the reason for stopping, and the counts of Newton's and of linear iterations."""
        snes = self.snes
        self._iterate.stateIncrease()  # PETSc has not seen our writes to its array
        snes.solve(None, self._iterate)
        return snes.getConvergedReason(), *iterations_of(snes)

    def _solve_directly(self, slack: float) -> tuple[int, int, int]:
        """Without slack, what the SNES does by default, to the last bit."""
        problem, (_, _, tolerance, limit) = self.problem, self.snes.getTolerances()
        problem.history = []
        for count in range(1, limit + 1):
            worst = problem.worst_update(self._iterate_once())
            if worst < slack * tolerance:
                return _Reason.CONVERGED_SNORM_RELATIVE, count, count
            if worst == np.inf:
                return _Reason.DIVERGED_FUNCTION_NANORINF, count, count
        return _Reason.DIVERGED_MAX_IT, limit, limit

    def _iterate_once(self) -> np.ndarray:
        """With the default Jacobian. Returns the relative updates."""
        problem, residual = self.problem, self._residual.array
        problem.terms.residual(problem.old, problem.star, problem.iterate, residual)
        problem.jacobian.iterate = problem.iterate
        return problem.jacobian.newton_step(DEFAULT_SWEEPS, residual)

    def _fail(self, state: State, failure: str) -> None:
        grid, problem = self._columns.grid, self.problem
        for vector in (problem.star, problem.iterate):
            self._columns.unpack(vector, _unknowns(state))
            check_state(grid, state)
        updates = np.nan_to_num(problem.updates[problem.tested], nan=np.inf)
        unknown, column = np.unravel_index(updates.argmax(), updates.shape)
        size, name = updates[unknown, column], list(UNKNOWNS)[problem.tested][unknown]
        place = f"{name} was still changing by {size:.1e} of its size"
        raise RunError(
            f"the vertical Newton solve {failure}: "
            + worst_place(grid, size, f"{place} at {grid.describe_column(int(column))}")
        )


def _unknowns(state: State) -> tuple[np.ndarray, ...]:
    return state.w, state.rho, state.rho_theta
