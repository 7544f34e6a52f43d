"""The KSP of a Helmholtz problem, and our own preconditioner for it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from equipoise._errors import RunError
from equipoise._solvers.audit import Audit
from equipoise._solvers.choices import check_helmholtz, helmholtz_defaults, tunes_helmholtz
from equipoise._solvers.helmholtz import Helmholtz
from equipoise._solvers.options import SolverOptions, reason_name, refusing, solve

Operator = Callable[[np.ndarray, np.ndarray], None]  # from the first flat array to the second
_Reason = PETSc.KSP.ConvergedReason
_ROUGH = 0.03  # the relative error that the default may leave too


class HelmholtzKSP:
    """Under `prefix` and then `helmholtz_`. Its options must be in PETSc's database.

    `helmholtz` may be just the preconditioner of a fuller `operator`. That must not refer to
    whatever holds this, or neither could ever be freed.
    """

    def __init__(self, helmholtz: Helmholtz, prefix: str, operator: Operator | None = None) -> None:
        self.helmholtz, sizes = helmholtz, (helmholtz.size, None)
        self._operator = operator or helmholtz.multiply
        matrix = PETSc.Mat().createPython((sizes, sizes), _Product(self._operator), helmholtz.comm)
        self._solution, self._load = matrix.createVecs()
        self.ksp = ksp = PETSc.KSP().create(helmholtz.comm)
        ksp.setOptionsPrefix(f"{prefix}helmholtz_")
        pc_type = PETSc.Options(ksp.getOptionsPrefix()).getString("pc_type", "python")
        self._has_entries = pc_type not in ("python", "none")
        ksp.setOperators(matrix, helmholtz.matrix.mat if self._has_entries else None)
        if pc_type == "python":
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(HelmholtzPC(helmholtz))
        ksp.setFromOptions()

    @property
    def iterations(self) -> int:
        """Of the last solve."""
        return self.ksp.getIterationNumber()

    def solve(self, right: np.ndarray, out: np.ndarray) -> None:
        """The arrays are distinct, and shaped as ρ is or flat. `right` is kept."""
        with self._as_vectors(right, out):
            self.ksp.solve(self._load, self._solution)

    @contextmanager
    def _as_vectors(self, right: np.ndarray, out: np.ndarray) -> Iterator[None]:
        if self._has_entries:
            self.helmholtz.assemble()
        self._load.placeArray(right)
        self._solution.placeArray(out)
        try:
            yield
        finally:
            self._load.resetArray()
            self._solution.resetArray()


def helmholtz_options(
    prefix: str, own: Mapping[str, Any], rtol: float, has_operator: bool = False
) -> SolverOptions:
    """For a `HelmholtzSolver`. Without an `operator`, the default is direct and has no `rtol`."""
    options = SolverOptions(prefix, own)
    krylov = "fgmres" if has_operator else "cg" if tunes_helmholtz(options) else "preonly"
    options.add_defaults(helmholtz_defaults(options, "", rtol, krylov))
    options.has_late_defaults = False
    check_helmholtz(options, "")
    return options


class HelmholtzSolver(HelmholtzKSP):
    """For a step with no iteration around it, which therefore must not take a failed solve."""

    def __init__(
        self, helmholtz: Helmholtz, options: SolverOptions, operator: Operator | None = None
    ) -> None:
        with options.inserted_options(), refusing(options):
            super().__init__(helmholtz, options.options_prefix, operator)
        self._options, self._audit = options, Audit(options, "a relative error")
        self._is_tuned = tunes_helmholtz(options)

    def set_rtol(self, rtol: float) -> None:
        """Unless the user has chosen one."""
        if "helmholtz_ksp_rtol" not in self._options.given:
            self.ksp.setTolerances(rtol=rtol)

    def solve(self, right: np.ndarray, out: np.ndarray) -> None:
        with self._as_vectors(right, out):
            solve(self.ksp, self._options, self._load, self._solution)
        # A load that is not finite is no fault of the solver's: the step will say where it is.
        if (reason := self.ksp.getConvergedReason()) < 0 and reason != _Reason.DIVERGED_NANORINF:
            name = reason_name(_Reason, reason)
            raise RunError(f"a Helmholtz solve{self._options.describe()} failed with {name}")
        if self._is_tuned:
            tolerance = max(_ROUGH, 3 * self.ksp.getTolerances()[0])
            self._audit.sample(lambda: self._error(right.ravel(), out.ravel()), tolerance)

    def _error(self, right: np.ndarray, x: np.ndarray) -> float:
        """An estimate, relative and in the operator's own norm."""
        product, solved, squares = np.empty_like(right), np.empty_like(right), []
        self._operator(x, product)
        for load in (right - product, right):
            self.helmholtz.solve_modes(load, solved)
            squares.append(self.helmholtz.comm.allreduce(load @ solved))
        return abs(squares[0] / squares[1]) ** 0.5 if squares[1] else 0.0


class _Product:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._operator(x.array_r, y.array_w)


class HelmholtzPC:
    """A PETSc Python preconditioner."""

    def __init__(self, helmholtz: Helmholtz) -> None:
        self._helmholtz = helmholtz

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options, helmholtz = PETSc.Options(pc.getOptionsPrefix()), self._helmholtz
        self._has_modes = not options.getBool("pc_columns", False)
        if not self._has_modes:
            self._solve = helmholtz.solve_columns
        elif options.getString("ksp_type", "") in ("preonly", "fgmres"):  # which need no symmetry
            self._solve = helmholtz.solve_both
        else:
            self._solve = helmholtz.solve_modes
        if options.getBool("pc_double", False):
            helmholtz.use_doubles()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solve(x.array_r, y.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        modes = "a direct two-dimensional solve for each vertical mode\n"
        viewer.printfASCII(modes if self._has_modes else "a tridiagonal solve in each column\n")
