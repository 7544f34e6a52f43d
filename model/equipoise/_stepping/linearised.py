"""The derivative of the implicit step: that of its equation, and not of the iteration.

With x the change over the step and p all else, R(x, p) = 0 gives dx = −(∂R/∂x)⁻¹ ∂R/∂p dp.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from equipoise._errors import RunError, UsageError
from equipoise._solvers.choices import check_helmholtz, helmholtz_defaults, tunes_helmholtz
from equipoise._solvers.elimination import Elimination
from equipoise._solvers.options import (
    SolverOptions,
    configure,
    reason_name,
    solve,
    unused_option_warnings,
)
from equipoise._stepping.implicit import ImplicitStep
from equipoise._tape.arrays import taping
from equipoise._tape.sweeps import Derivative
from equipoise._tape.tape import Tape, Watched, put

_DEFAULTS = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 40,
    "ksp_max_it": 400,
    "ksp_atol": 0,
    "pc_type": "python",
    "pc_python_type": "equipoise.EliminationPC",
}
_TYPICAL_CHANGE = 1e-3  # of the scaled state in a step, which makes the tolerance a relative one
_DIFFERENCE = 1e-5  # of the scaled unknowns, in a difference quotient


class NewtonMatrix:
    """A PETSc Python matrix: ∂R/∂x, by the generated tangent, or else by differences."""

    def __init__(self, step: ImplicitStep) -> None:
        self._step = step
        self._exact: Derivative | None = None

    def linearise(self, x: np.ndarray, is_exact: bool) -> None:
        self.forget()
        self._x, self._residual = x.copy(), np.empty_like(x)
        if is_exact:
            with taping([self._x]) as tape:
                self._step.residual(self._x, self._residual)
            self._exact = Derivative(tape, [self._x], [self._residual])
        else:
            self._step.residual(self._x, self._residual)

    def forget(self) -> None:
        """Free the tape, which is many times the size of the state."""
        self._exact = None

    def mult(self, mat: PETSc.Mat, change: PETSc.Vec, out: PETSc.Vec) -> None:
        if self._exact:
            out.array_w[:] = self._exact.tangent([change.array_r])[0]
            return
        length = _DIFFERENCE / (change.norm() or 1.0)
        self._step.residual(self._x + length * change.array_r, out.array_w)
        out.array[:] = (out.array - self._residual) / length


class _System:
    """A PETSc Python matrix, ∂R/∂x or its transpose, which `EliminationPC` can precondition."""

    def __init__(self, elimination: Elimination) -> None:
        self._elimination, self.helmholtz = elimination, elimination.helmholtz
        self._of_residual: Derivative | None = None
        self._of_elimination: Derivative | None = None

    def use(self, derivative: Derivative | None, is_transposed: bool = False) -> None:
        self._of_residual, self._of_elimination = derivative, None
        if is_transposed:  # the elimination is linear, so it is its own derivative
            right, out = (np.zeros(self._elimination.scaling.size).view(Watched) for _ in range(2))
            self._inner = _SymmetricSolve()
            with taping([right]) as self._inner.tape:
                self._elimination.solve(right, out, self._inner)  # type: ignore[arg-type]
            self._of_elimination = Derivative(self._inner.tape, [right], [out])
            del self._inner.tape

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._of_residual
        sweep = self._of_residual.transposed if self._of_elimination else self._of_residual.tangent
        y.array_w[:] = sweep([x.array_r])[0]

    def solve(self, right: np.ndarray, out: np.ndarray, inner: Any) -> None:
        if self._of_elimination:
            self._inner.solver = inner
            out[:] = self._of_elimination.transposed([right])[0]
        else:
            self._elimination.solve(right, out, inner)


class _SymmetricSolve:
    """The Helmholtz solve on a tape. It is nearly symmetric, which will do for a preconditioner."""

    tape: Tape
    solver: Any

    def solve(self, right: np.ndarray, out: np.ndarray) -> None:
        solution = np.empty(right.shape)

        def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            self.solver.solve(outs[0], solution)
            put(ins[0], solution, add)

        self.tape.record([right], [out], transposed, transposed)


class AdjointSolver:
    """One KSP, under the prefix `adjoint_`, for the adjoint and for the tangent model."""

    def __init__(self, elimination: Elimination, tolerance: float, own: Mapping[str, Any]) -> None:
        self.options = options = SolverOptions("adjoint_", own)
        krylov = "cg" if tunes_helmholtz(options) else "preonly"
        options.add_defaults(_DEFAULTS | {"ksp_rtol": min(tolerance / _TYPICAL_CHANGE, 1e-3)})
        options.add_defaults(helmholtz_defaults(options, "", 0.02, krylov))
        check_helmholtz(options, "")
        if (pc := options.values["pc_type"]) not in ("python", "none"):
            raise UsageError(f"-adjoint_pc_type {pc} needs a matrix with entries.")
        self._system, comm = _System(elimination), elimination.helmholtz.comm
        sizes = (elimination.scaling.size, None)
        self._matrix = PETSc.Mat().createPython((sizes, sizes), self._system, comm=comm)
        self._solution, self._right = self._matrix.createVecs()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOperators(self._matrix)
        configure(self.ksp, options)
        self._has_solved = False

    def solve(self, derivative: Derivative, right: np.ndarray, is_transposed: bool) -> np.ndarray:
        """The elimination must be linearised about the start of that step."""
        self._right.array_w[:] = right
        self._system.use(derivative, is_transposed)
        try:
            with self.options.inserted_options():
                solve(self.ksp, self.options, self._right, self._solution)
            fault = self._fault()
        finally:
            self._system.use(None)
        if not self._has_solved:
            self._has_solved = True
            for warning in unused_option_warnings(self.options.own, ("adjoint_",)):
                if self.ksp.comm.rank == 0:
                    warnings.warn(warning.removeprefix("warning: "), stacklevel=1)
        if fault:
            kind = "adjoint" if is_transposed else "tangent"
            raise RunError(f"a solve of the {kind} model{self.options.describe()} {fault}")
        return self._solution.array_r

    def _fault(self) -> str:
        if (reason := self.ksp.getConvergedReason()) < 0:
            name = reason_name(PETSc.KSP.ConvergedReason, reason)
            return f"failed with {name} after {self.ksp.getIterationNumber()} iterations"
        if not self.options.describe():
            return ""
        # Some types know only an estimate of the residual, or none.
        self._matrix.mult(self._solution, residual := self._right.duplicate())
        residual.axpy(-1, self._right)
        (rtol, atol, *_), size, right = (
            self.ksp.getTolerances(),
            residual.norm(),
            self._right.norm(),
        )
        is_solved = size <= 100 * max(rtol * right, 1e-13 * right, atol)
        return "" if is_solved else f"left a relative residual of {size / right:.1g}"


class SolvedDerivative:
    """Like `Derivative`, for a tape on which `unknown` is whatever makes `residual` zero."""

    def __init__(
        self,
        tape: Tape,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
        equation: tuple[np.ndarray, np.ndarray],
        solver: AdjointSolver,
    ) -> None:
        self._tape, self._inputs, self._outputs, self._solver = tape, inputs, outputs, solver
        self._unknown, self._residual = equation
        self._matrix = Derivative(tape, [self._unknown], [self._residual])

    def tangent(self, changes: Sequence[Any]) -> list[np.ndarray]:
        (right,) = Derivative(self._tape, self._inputs, [self._residual]).tangent(changes)
        change = self._solver.solve(self._matrix, -right, is_transposed=False)
        whole = Derivative(self._tape, [*self._inputs, self._unknown], self._outputs)
        return whole.tangent([*changes, change])

    def transposed(self, adjoints: Sequence[Any]) -> list[np.ndarray]:
        (right,) = Derivative(self._tape, [self._unknown], self._outputs).transposed(adjoints)
        multiplier = self._solver.solve(self._matrix, -right, is_transposed=True)
        whole = Derivative(self._tape, self._inputs, [*self._outputs, self._residual])
        return whole.transposed([*adjoints, multiplier])
