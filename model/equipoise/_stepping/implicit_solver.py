"""The fully implicit stepper: a SNES under the prefix `implicit_`."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._components.process import Process
from equipoise._errors import RunError
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._geometry.faults import check_state, worst_place
from equipoise._kernels.algebra import Algebra
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.audit import Audit
from equipoise._solvers.choices import (
    ACCELERATORS,
    check_implicit,
    helmholtz_defaults,
    nonlinear_defaults,
)
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.known import is_known
from equipoise._solvers.options import (
    SolverOptions,
    configure,
    describe_failure,
    iterations_of,
    solve,
)
from equipoise._solvers.scaling import Scaling
from equipoise._solvers.statistics import SolverStatistics
from equipoise._stepping.differentiable import has_exact_terms
from equipoise._stepping.implicit import ImplicitStep
from equipoise._stepping.linearised import AdjointSolver, NewtonMatrix
from equipoise._stepping.stability import Frequencies, time_for
from equipoise._stepping.stepper import Powers, Stepper
from equipoise._tape.tape import Tape, paused

_Reason = PETSc.SNES.ConvergedReason
_ELIMINATION = {"pc_type": "python", "pc_python_type": "equipoise.EliminationPC"}
_HELMHOLTZ_RTOL = 0.02
_QUASI_NEWTON = {
    "snes_type": "python",
    "snes_python_type": "equipoise._solvers.quasi_newton.QuasiNewton",
    "snes_max_it": 80,
    "ksp_type": "preonly",
}
_NEWTON_KRYLOV = {
    "snes_type": "newtonls",
    "snes_max_it": 30,
    "snes_max_funcs": 100_000,
    "snes_max_linear_solve_fail": 30,  # an unfinished linear solve still makes progress
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 40,
    "ksp_max_it": 80,
}
_DIFFERENCES = {"snes_mf_operator": True, "mat_mffd_err": 1e-5}
# Any other option is about Newton's method or its Krylov solver, and so chooses them.
_FOR_BOTH = ("helmholtz_", "snes_atol", "snes_monitor", "snes_view", "snes_converged_reason")
# One linear solve need gain no more than this, since the nonlinear terms then dominate.
_LEAST_KSP_RTOL = 1e-3


def _newton_krylov(options: SolverOptions) -> dict[str, Any]:
    """Any option for PETSc's differences asks for them, in place of the tangent."""
    defaults = nonlinear_defaults(options, _NEWTON_KRYLOV)
    if any(name.startswith(("mat_mffd_", "snes_mf")) for name in options.given):
        defaults |= _DIFFERENCES
    return defaults


def _defaults(options: SolverOptions) -> dict[str, Any]:
    given = options.given
    if given.get("snes_type") in ACCELERATORS:
        linear = _ELIMINATION | helmholtz_defaults(options, "npc_", _HELMHOLTZ_RTOL, "cg")
        linear["ksp_type"] = "preonly"
        return {"snes_max_it": 200, **nonlinear_defaults(options, linear)}
    known = list(filter(is_known, given))
    is_ours = given.get("snes_type") == "python" or all(
        name.startswith(_FOR_BOTH) for name in known
    )
    is_tuned = any(name.startswith("helmholtz_") for name in known)
    krylov = "preonly" if is_ours and not is_tuned else "cg"
    defaults = _ELIMINATION | helmholtz_defaults(options, "", _HELMHOLTZ_RTOL, krylov)
    return defaults | (_QUASI_NEWTON if is_ours else _newton_krylov(options))


class _Problem:
    """The callbacks. They must not refer to the SNES, or neither could ever be freed."""

    def __init__(
        self, step: ImplicitStep, scaling: Scaling, adapts_ksp: bool, processes: Sequence[Process]
    ) -> None:
        self.step, self.scaling, self._adapts_ksp = step, scaling, adapts_ksp
        self.matrix, self._processes = NewtonMatrix(step), processes
        self._algebra = Algebra(step.grid)
        self.history: list[np.ndarray] = []
        self._true: PETSc.Vec | None = None

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.step.residual(x.array_r, f.array_w)

    def linearise(self, snes: PETSc.SNES, x: PETSc.Vec, mat: PETSc.Mat, pmat: PETSc.Mat) -> None:
        if mat.getType() == "python" and snes.getKSP().getType() not in ("preonly", "none"):
            is_exact = self.step.is_generated and all(map(has_exact_terms, self._processes))
            self.matrix.linearise(x.array_r, is_exact)
        mat.assemble()  # PETSc's own differences are now taken about x

    def converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The largest scaled residual is below `-implicit_snes_atol`."""
        if not np.isfinite(norms[2]):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        residual = snes.getFunction()[0]
        if snes.getType() in ACCELERATORS:  # whose own is preconditioned
            self._true = residual = self._true or residual.duplicate()
            self.residual(snes, snes.getSolution(), residual)
        else:
            self.history = [*self.history, self._updates(snes)] if iteration else []
        largest = residual.norm(PETSc.NormType.INFINITY)
        if largest < (tolerance := snes.getTolerances()[1]):
            return _Reason.CONVERGED_FNORM_ABS
        if self._adapts_ksp and snes.getType() not in ACCELERATORS:
            snes.getKSP().setTolerances(rtol=max(0.3 * tolerance / largest, _LEAST_KSP_RTOL))
        return _Reason.CONVERGED_ITERATING

    def _updates(self, snes: PETSc.SNES) -> np.ndarray:
        """The worst column's relative updates, for the record."""
        unknowns, squares, worst = self.scaling.unknowns, self._algebra.row_squares, np.zeros(4)
        updates = unknowns.split(snes.getSolutionUpdate().array_r)
        for number, name in enumerate(list(DYNAMICS)[1:], start=1):
            update = squares(updates[number], unknowns.sizes[number] ** 2)
            value = squares(self.step.new.fields[name], np.ones(self.step.grid.levels.width))
            worst[number - 1] = (update / (value + 1e-200)).max() ** 0.5
        worst[3] = kappa_of(self.step.planet) * worst[2]  # Π follows Θ
        self.step.grid.comm.Allreduce(MPI.IN_PLACE, worst, MPI.MAX)
        return worst


class ImplicitSolver(Stepper):
    """The unknown is the scaled change over the step, at first zero."""

    def __init__(
        self,
        step: ImplicitStep,
        elimination: Elimination,
        tolerance: float,
        options: Mapping[str, Any],
        stopwatch: Stopwatch,
        processes: Sequence[Process],
    ) -> None:
        self._step, self._elimination, self._stopwatch = step, elimination, stopwatch
        self.statistics, comm = SolverStatistics(), step.grid.comm
        self.options = SolverOptions("implicit_", options)
        self.options.add_defaults({**_defaults(self.options), "snes_atol": tolerance})
        check_implicit(self.options)
        self._audit = Audit(self.options, "a scaled residual")
        adapts_ksp = not {"ksp_rtol", "snes_ksp_ew"} & self.options.given.keys()
        self._problem = _Problem(step, elimination.scaling, adapts_ksp, processes)

        sizes = (elimination.scaling.size, None)
        self._pmat = PETSc.Mat().createPython((sizes, sizes), elimination, comm=comm)
        self._mat = PETSc.Mat().createPython((sizes, sizes), self._problem.matrix, comm=comm)
        self._unknown, self._residual = self._pmat.createVecs()
        self.snes = self._new_snes(self.options)

    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        with self._stopwatch.part("vertical"):
            self._step.begin(state, time, dt, out)
            self._elimination.linearise(state, dt)
            self.statistics.reset()
            snes = self._solve(self.snes)
            if snes.getConvergedReason() < 0 and snes.getType() == "python":
                with self._fallback[1].inserted_options():
                    snes = self._solve(self._fallback[0])
            if snes.getConvergedReason() < 0:
                self._fail(snes)
            if self.mean_flux is not None:
                np.copyto(self.mean_flux, self._step.mass_flux)
            return self._step.finish()

    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        self._step.begin(state, time - dt / 2, dt, Dynamics(self._step.grid))
        self._unknown.zeroEntries()
        self._evaluate()
        self.statistics.reset()
        return self._step.finish()

    def retrace(
        self, tape: Tape, state: Dynamics, time: float, dt: float, end: Dynamics
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put the equation of a known step on the tape. Returns its unknown and residual."""
        unknown, residual = np.zeros((2, self._elimination.scaling.size))
        with paused():
            self._elimination.linearise(state, dt)
            end.values -= state.values
            self._elimination.scaling.unknowns.write(end, unknown)
        tape.add_input(unknown)
        self._step.begin(state, time, dt, end)
        self._step.residual(unknown, residual)
        if self.mean_flux is not None:
            np.copyto(self.mean_flux, self._step.mass_flux)
        return unknown, residual

    @property
    def atol(self) -> float:
        return self.snes.getTolerances()[1]

    @cached_property
    def adjoint(self) -> AdjointSolver:
        return AdjointSolver(self._elimination, self.atol, self.options.own)

    def advised_dt(self, fastest: Frequencies) -> float:
        """The iteration slows down once air crosses a node or a layer in a step."""
        return time_for(math.hypot(fastest.horizontal / 0.6, fastest.vertical), fastest.decay / 2)

    def _solve(self, snes: PETSc.SNES) -> PETSc.SNES:
        self._unknown.zeroEntries()
        solve(snes, self.options, None, self._unknown)
        self._problem.matrix.forget()
        newton, linear = iterations_of(snes)
        if snes.getType() == "python":
            linear = newton  # which PETSc has not counted
        else:
            self._evaluate()  # its last residual may have been one of a difference quotient
            self._judge(snes)
        self.statistics.record(self._problem.history, newton, linear)
        return snes

    def _judge(self, snes: PETSc.SNES) -> None:
        """By the true residual, since some types stop for reasons of their own."""
        largest, tolerance = self._residual.norm(PETSc.NormType.INFINITY), snes.getTolerances()[1]
        reason = snes.getConvergedReason()
        if not np.isfinite(self._residual.norm()):
            snes.setConvergedReason(_Reason.DIVERGED_FUNCTION_NANORINF)
        elif reason == _Reason.CONVERGED_ITS:
            self._audit.check(largest, tolerance)
        elif largest < tolerance:
            snes.setConvergedReason(_Reason.CONVERGED_FNORM_ABS)
        elif reason > 0:
            snes.setConvergedReason(_Reason.DIVERGED_LOCAL_MIN)

    def _new_snes(self, options: SolverOptions) -> PETSc.SNES:
        snes, problem = PETSc.SNES().create(self._step.grid.comm), self._problem
        snes.setFunction(problem.residual, self._residual)
        snes.setJacobian(problem.linearise, self._mat, self._pmat)
        snes.setConvergenceTest(problem.converged)
        configure(snes, options)
        return snes

    @cached_property
    def _fallback(self) -> tuple[PETSc.SNES, SolverOptions]:
        """For a step so nonlinear that the secants mislead, as where a front collapses."""
        own = {k: v for k, v in self.options.values.items() if k.startswith(_FOR_BOTH)}
        is_linear = own["helmholtz_ksp_type"] == "preonly"
        lean = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 20}
        options = SolverOptions("implicit_fallback_", {})
        defaults = _ELIMINATION | _newton_krylov(options)
        options.add_defaults(defaults | (lean if is_linear else {}) | own)
        return self._new_snes(options), options

    def _evaluate(self) -> None:
        self._step.residual(self._unknown.array_r, self._residual.array_w)

    def _fail(self, snes: PETSc.SNES) -> None:
        grid, scaled = self._step.grid, self._residual.array_r
        with self.options.named_in_errors():
            check_state(grid, self._step.new)
        rows = abs(np.nan_to_num(scaled, nan=np.inf)).reshape(-1, grid.levels.width)
        by_field = rows[grid.vector_rows.owned_count :].reshape(3, grid.column_count, -1)
        field, column, _ = np.unravel_index(by_field.argmax(), by_field.shape)
        place = f"{list(DYNAMICS)[1 + field]} is worst, at {grid.describe_column(int(column))}"
        failure = describe_failure(snes.getConvergedReason(), snes.getIterationNumber())
        where = worst_place(grid, by_field.max(), place)
        raise RunError(f"the implicit solve{self.options.describe()} {failure}: {where}")
