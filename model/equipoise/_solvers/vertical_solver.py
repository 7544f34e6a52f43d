"""The vertical step: a PETSc SNES under the prefix `vertical_`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from equipoise._equations.column import UNKNOWNS, VerticalPowers, VerticalTerms
from equipoise._errors import RunError
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.faults import check_state, worst_place
from equipoise._kernels.columns import Columns
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.audit import Audit
from equipoise._solvers.choices import check_vertical, linear_prefix, vertical_defaults
from equipoise._solvers.options import (
    SolverOptions,
    configure,
    describe_failure,
    iterations_of,
    solve,
)
from equipoise._solvers.statistics import SolverStatistics
from equipoise._solvers.theta_schur import DEFAULT_SWEEPS
from equipoise._solvers.vertical_problem import VerticalProblem

_Reason = PETSc.SNES.ConvergedReason
_GAIN = 500  # the default Jacobian leaves an error this much smaller than its update, or less
_DEFAULTS = {"snes_type": "newtonls", "snes_rtol": 0, "snes_atol": 0, "snes_max_it": 40}
# The user has asked for a count of iterations, or for a test of their own.
_ON_REQUEST = (_Reason.CONVERGED_ITS, _Reason.CONVERGED_FNORM_ABS, _Reason.CONVERGED_FNORM_RELATIVE)


class VerticalSolver:
    """Solves a + Δt V(aⁿ, a) = a* for w, ρ and Θ. Each solve starts from the one before."""

    def __init__(
        self,
        columns: Columns,
        terms: VerticalTerms,
        tolerance: float,
        options: Mapping[str, Any],
        stopwatch: Stopwatch,
    ) -> None:
        self._columns, self._stopwatch, comm = columns, stopwatch, columns.grid.comm
        self.problem = problem = VerticalProblem(columns, terms, terms.dt)
        self.statistics = SolverStatistics()
        self.options = chosen = SolverOptions("vertical_", options)
        chosen.add_defaults({**_DEFAULTS, "snes_stol": tolerance, **vertical_defaults(chosen)})
        check_vertical(chosen)
        self._iterate = PETSc.Vec().createWithArray(problem.iterate, comm=comm)
        self._residual, self.snes = self._iterate.duplicate(), PETSc.SNES().create(comm)
        self.snes.setFunction(problem.residual, self._residual)
        self.snes.setJacobian(problem.linearise, *self._matrices())
        self.snes.setConvergenceTest(problem.converged)
        configure(self.snes, chosen)
        with chosen.inserted_options():
            if PETSc.Options("vertical_").getBool("snes_test_w", False):
                problem.tested = slice(None)
        self._audit = Audit(chosen, "a relative error")

    def begin(self, state: Dynamics, exner: np.ndarray, dt: float) -> None:
        """Take aⁿ, with its Exner pressure, as the old level and as the first guess."""
        with self._stopwatch.part("vertical"):
            self.problem.terms.dt, self.problem.jacobian.tau = dt, dt / 2
            self._columns.pack((*_unknowns(state), exner), self.problem.old)
            np.copyto(self.problem.iterate, self.problem.old)
            self.statistics.reset()

    def set_right_side(self, base: Dynamics, scale: float, a: Dynamics, b: Dynamics) -> None:
        """Take base + scale (a + b) as a*."""
        with self._stopwatch.part("vertical"):
            self._columns.pack_advanced(base, scale, a, b, self.problem.star)

    def predict(self, state: Dynamics) -> None:
        """Write the result of one iteration to `state`.

        An unconverged result depends on the linear solver, so the user's options do not reach it.
        """
        with self._stopwatch.part("vertical"):
            self._iterate_once()
            self._columns.unpack(self.problem.iterate, _unknowns(state))

    def solve(self, state: Dynamics, is_passing: bool = False) -> None:
        """Write the solution to `state`. For a passing stage, no iteration need confirm it."""
        with self._stopwatch.part("vertical"):
            slack = _GAIN if is_passing else 1
            # The SNES adds copies, norms and a last residual that only its options have a use for.
            reason, newton, linear = (
                self._solve_by_snes() if self.options.given else self._solve_directly(slack)
            )
            if reason < 0:
                self._fail(state, describe_failure(reason, newton))
            self._columns.unpack(self.problem.iterate, _unknowns(state))
            self.statistics.record(self.problem.history, newton, linear)

    def powers(self) -> VerticalPowers:
        """The means over the step that was last solved."""
        return self.problem.terms.powers(self.problem.old, self.problem.iterate)

    def _matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The Jacobian, and what its preconditioner is made from."""
        values, sizes, comm = self.options.values, (self._iterate.getSizes(),) * 2, self.snes.comm
        if self.options.is_on("snes_fd_color"):
            return (self.problem.stencil(),) * 2
        shell = PETSc.Mat().createPython(sizes, self.problem.jacobian, comm=comm)
        is_ours = values[f"{linear_prefix(self.options)}pc_type"] == "python"
        if is_ours and not str(values["snes_type"]).startswith("newtontr"):  # which transposes it
            return shell, shell
        entries = PETSc.Mat().createAIJ(sizes, nnz=(7, 0), comm=comm)
        return entries, shell if is_ours else entries

    def _solve_by_snes(self) -> tuple[int, int, int]:
        """Returns the reason for stopping, and the counts of Newton's and of linear iterations."""
        snes, problem, tolerance = self.snes, self.problem, self.snes.getTolerances()[2]
        problem.history, problem.confirmed = [], False
        self._iterate.stateIncrease()  # PETSc has not seen our writes to its array
        solve(snes, self.options, None, self._iterate)
        reason = snes.getConvergedReason()
        if reason in _ON_REQUEST:
            self._audit.sample(lambda: problem.error(problem.iterate), tolerance)
        elif not problem.confirmed:
            if problem.is_solution(problem.iterate, tolerance):
                reason = _Reason.CONVERGED_SNORM_RELATIVE
            elif reason > 0:
                reason = _Reason.DIVERGED_LOCAL_MIN
        if reason == _Reason.CONVERGED_SNORM_RELATIVE and snes.getType() != "newtonls":
            self._iterate_once()  # the correction that was measured, which also restores the mass
        return reason, *iterations_of(snes)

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

    def _fail(self, state: Dynamics, failure: str) -> None:
        grid, problem = self._columns.grid, self.problem
        for vector in (problem.star, problem.iterate):
            self._columns.unpack(vector, _unknowns(state))
            with self.options.named_in_errors():
                check_state(grid, state)
        updates = np.nan_to_num(problem.updates[problem.tested], nan=np.inf)
        unknown, column = np.unravel_index(updates.argmax(), updates.shape)
        size, name = updates[unknown, column], list(UNKNOWNS)[problem.tested][unknown]
        place = f"{name} was still changing by {size:.1e} of its size"
        raise RunError(
            f"the vertical Newton solve{self.options.describe()} {failure}: "
            + worst_place(grid, size, f"{place} at {grid.describe_column(int(column))}")
        )


def _unknowns(state: Dynamics) -> tuple[np.ndarray, ...]:
    return state.w, state.rho, state.rho_theta
