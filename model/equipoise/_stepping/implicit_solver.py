"""The fully implicit stepper: Jacobian-free Newton–Krylov, a SNES under the prefix `implicit_`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from petsctools import OptionsManager

from equipoise._errors import RunError
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.faults import check_state, worst_place
from equipoise._geometry.state import STATE, State
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.effort import Effort
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.options import configure, describe_failure, iterations_of
from equipoise._solvers.scaling import Scaling
from equipoise._stepping.implicit import ImplicitStep
from equipoise._stepping.stepper import Powers

_Reason = PETSc.SNES.ConvergedReason
_DEFAULTS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",
    "snes_max_it": 30,
    "snes_max_funcs": 100_000,
    "snes_max_linear_solve_fail": 30,  # an unfinished linear solve still makes progress
    "snes_mf_operator": True,
    "mat_mffd_err": 1e-5,
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 40,
    "ksp_max_it": 80,
    "pc_type": "python",
    "pc_python_type": "equipoise.EliminationPC",
    "helmholtz_ksp_type": "cg",
    "helmholtz_ksp_norm_type": "natural",
    "helmholtz_ksp_rtol": 0.02,
    "helmholtz_ksp_max_it": 300,
}
# One linear solve need gain no more than this, since the nonlinear terms then dominate.
_LEAST_KSP_RTOL = 1e-3


class _Problem:
    """The callbacks. They must not refer to the SNES, or neither could ever be freed."""

    def __init__(self, step: ImplicitStep, scaling: Scaling, adapts_ksp: bool) -> None:
        self.step, self.scaling, self._adapts_ksp = step, scaling, adapts_ksp
        self.change, self.work = State(step.grid), State(step.grid)
        self.history: list[np.ndarray] = []

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.scaling.unknowns.read(x.array_r, self.change)
        self.step.residual(self.change, self.work)
        self.scaling.residuals.write(self.work, f.array_w)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, mat: PETSc.Mat, pmat: PETSc.Mat) -> None:
        mat.assemble()  # the differences are now taken about x

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The largest scaled residual is below `-implicit_snes_atol`."""
        if not np.isfinite(norms[2]):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        self.history = [*self.history, self._updates(snes)] if iteration else []
        largest = snes.getFunction()[0].norm(PETSc.NormType.INFINITY)
        if largest < (tolerance := snes.getTolerances()[1]):
            return _Reason.CONVERGED_FNORM_ABS
        if self._adapts_ksp:
            snes.getKSP().setTolerances(rtol=max(0.3 * tolerance / largest, _LEAST_KSP_RTOL))
        return _Reason.CONVERGED_ITERATING

    def _updates(self, snes: PETSc.SNES) -> np.ndarray:
        """The worst column's relative updates, for the record."""
        self.scaling.unknowns.read(snes.getSolutionUpdate().array_r, self.work)
        worst = np.zeros(4)
        for number, name in enumerate(list(STATE)[1:]):
            update, value = self.work.fields[name], self.step.new.fields[name]
            squares = np.einsum("cl,cl->c", update, update) / (
                np.einsum("cl,cl->c", value, value) + 1e-200
            )
            worst[number] = squares.max() ** 0.5
        worst[3] = kappa_of(self.step.planet) * worst[2]  # Π follows Θ
        self.step.grid.comm.Allreduce(MPI.IN_PLACE, worst, MPI.MAX)
        return worst


class ImplicitSolver:
    """Implements `Stepper`. The unknown is the scaled change over the step, at first zero."""

    def __init__(
        self,
        step: ImplicitStep,
        elimination: Elimination,
        tolerance: float,
        options: Mapping[str, Any],
        stopwatch: Stopwatch,
    ) -> None:
        self._step, self._elimination, self._stopwatch = step, elimination, stopwatch
        self.effort, comm = Effort(), step.grid.comm
        own = {
            k.removeprefix("implicit_"): v for k, v in options.items() if k.startswith("implicit_")
        }
        self.options = OptionsManager({**_DEFAULTS, "snes_atol": tolerance, **own}, "implicit_")
        adapts_ksp = not {"ksp_rtol", "snes_ksp_ew"} & self.options.parameters.keys()
        self._problem = problem = _Problem(step, elimination.scaling, adapts_ksp)

        sizes = (elimination.scaling.size, None)
        pmat = PETSc.Mat().createPython((sizes, sizes), elimination, comm=comm)
        self._unknown, residual = pmat.createVecs()
        self.snes = PETSc.SNES().create(comm)
        self.snes.setFunction(problem.residual, residual)
        self.snes.setJacobian(problem.linearise, pmat, pmat)
        self.snes.setConvergenceTest(problem.converged)
        configure(self.snes, self.options)

    def step(self, state: State, time: float, out: State) -> Powers:
        with self._stopwatch.part("vertical"):
            self._step.begin(state, time)
            self._elimination.linearise(state)
            self._unknown.zeroEntries()
            self.snes.solve(None, self._unknown)
            self._elimination.scaling.unknowns.read(self._unknown.array_r, self._problem.change)
            if self.snes.getConvergedReason() < 0:
                self._fail(out)
            self.effort.reset()
            self.effort.record(self._problem.history, *iterations_of(self.snes))
            return self._step.finish(self._problem.change, out)

    def powers_at(self, state: State, time: float) -> Powers:
        self._step.begin(state, time - self._step.dt / 2)
        self._problem.change.values[:] = 0
        self.effort.reset()
        return self._step.finish(self._problem.change, self._problem.work)

    def _fail(self, work: State) -> None:
        grid = self._step.grid
        self._step.residual(self._problem.change, work)
        check_state(grid, self._step.new)
        scaled = np.empty(self._elimination.scaling.size)
        self._elimination.scaling.residuals.write(work, scaled)
        rows = abs(np.nan_to_num(scaled, nan=np.inf)).reshape(-1, grid.levels.width)
        by_field = rows[grid.vector_rows.owned_count :].reshape(3, grid.column_count, -1)
        field, column, _ = np.unravel_index(by_field.argmax(), by_field.shape)
        place = f"{list(STATE)[1 + field]} is worst, at {grid.describe_column(int(column))}"
        failure = describe_failure(self.snes.getConvergedReason(), self.snes.getIterationNumber())
        raise RunError(f"the implicit solve {failure}: " + worst_place(grid, by_field.max(), place))
