"""The horizontal mass solves: one KSP, under the prefix `mass_`, for all levels together."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from equipoise._errors import RunError, UsageError
from equipoise._experiment.domains import Box
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval
from equipoise._kernels.library import Struct
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.audit import Audit
from equipoise._solvers.choices import check_mass, mass_defaults
from equipoise._solvers.factor import BlockKernels, LevelFactor
from equipoise._solvers.options import SolverOptions, configure, reason_name, solve
from equipoise._solvers.seams import GatheredSeams, InvertedSeams, SeamSolver, Substructured
from equipoise._tape.tape import symmetric

_FEW_RANKS = 4  # for which one reduction is faster than many messages
_TRUE_RESIDUAL = 1e-10  # relative; a converged solve is far below this


class LevelMass:
    """A PETSc Python matrix: the mass matrix of u per unit thickness, once for each level."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._rows = grid, grid.vector_rows
        self.local = _level_matrix(grid)  # over this rank's cells

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        kernels, matrix, field, load = self._product
        owned = self._rows.owned_count
        field[:owned].ravel()[:] = x.array_r
        self._rows.update_ghosts(field)
        kernels.library.sweep_down(matrix, None, field, load)
        self._rows.add_to_owners(load)
        y.array_w[:] = load[:owned].ravel()

    multTranspose = mult

    def getDiagonal(self, mat: PETSc.Mat, out: PETSc.Vec) -> None:
        out.array_w[:] = self.diagonal()[: self._rows.owned_count].repeat(self.grid.levels.width)

    def diagonal(self) -> np.ndarray:
        diagonal = self.local.diagonal()
        self._rows.sum_over_ranks(diagonal[:, None])
        return diagonal

    def assembled(self, sizes: tuple) -> PETSc.Mat:
        width, rows = self.grid.levels.width, self._rows.global_numbers()
        numbers = (width * rows[:, None] + np.arange(width)).ravel().astype(PETSc.IntType)
        entries = sparse.kron(self.local, sparse.eye_array(width), format="coo")
        matrix = PETSc.Mat().createAIJ(sizes, comm=self.grid.comm)
        matrix.setPreallocationCOO(numbers[entries.row], numbers[entries.col])
        matrix.setValuesCOO(entries.data)
        return matrix

    @cached_property
    def _product(self) -> tuple[BlockKernels, Struct, np.ndarray, np.ndarray]:
        kernels = BlockKernels(self.grid)
        return kernels, kernels.matrix(self.local), self.grid.new("u"), self.grid.new("u")


class MassFactor:
    """A direct solver, for arrays in double or in single precision."""

    def __init__(self, grid: Grid, matrix: sparse.sparray) -> None:
        rows, width, kernels = grid.vector_rows, grid.levels.width, BlockKernels(grid)
        self._grid, self._private = grid, LevelFactor(kernels, [matrix], rows.private_count)
        self._seams: SeamSolver | None = None
        if grid.comm.size > (1 if isinstance(grid.domain, Box) else _FEW_RANKS):
            self._seams = InvertedSeams(rows, kernels, *self._private.schurs)
        elif grid.comm.size > 1:
            self._seams = GatheredSeams(rows, width, self._private, partial(LevelFactor, kernels))
        self._double = Substructured(rows, width, self._private, self._seams)

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        (self._double if load.dtype == np.float64 else self._single).solve(load, out)

    @cached_property
    def _single(self) -> Substructured:
        grid = self._grid
        private = self._private.in_single_precision(BlockKernels(grid, is_single=True))
        return Substructured(grid.vector_rows, grid.levels.width, private, self._seams, np.float32)


class LevelFactorPC:
    """A PETSc Python preconditioner that solves the mass matrix of every level with one factor."""

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        mass = matrix.getPythonContext() if matrix.getType() == "python" else None
        if not isinstance(mass, LevelMass):
            raise UsageError("LevelFactorPC works only on the matrix-free mass matrix.")
        self.factor, self._width = MassFactor(mass.grid, mass.local), mass.grid.levels.width

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.factor.solve(x.array_r.reshape(-1, self._width), y.array_w.reshape(-1, self._width))

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("one two-dimensional LDL^T factor, applied to all levels at once\n")


class MassSolver:
    def __init__(self, grid: Grid, options: Mapping[str, Any], stopwatch: Stopwatch) -> None:
        self._rows, self._stopwatch = grid.vector_rows, stopwatch
        self.options = SolverOptions("mass_", options)
        self.options.add_defaults(mass_defaults(self.options))
        self.options.has_late_defaults = False
        check_mass(self.options)
        self._audit = Audit(self.options, "a relative residual")
        size = (grid.vector_rows.owned_count * grid.levels.width, None)
        self.matrix = mass = LevelMass(grid)
        with self.options.inserted_options():
            wants_entries = PETSc.Options("mass_").getString("mat_type", "python") != "python"
        pc_type = self.options.values["pc_type"]
        if pc_type not in ("python", "jacobi", "none") or (wants_entries and pc_type != "python"):
            matrix = mass.assembled((size, size))
        else:
            matrix = PETSc.Mat().createPython((size, size), mass, comm=grid.comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp = PETSc.KSP().create(grid.comm)
        self.ksp.setOperators(matrix)
        configure(self.ksp, self.options)
        self._solution, self._load = matrix.createVecs()
        # The factor sums and spreads the shared rows itself. A KSP's vectors have none, which costs
        # two more waits for the other ranks, so it is passed by unless the user has asked for it.
        self._factor: MassFactor | None = None
        if not self.options.given:
            self.ksp.setUp()
            self._factor = self.ksp.getPC().getPythonContext().factor

    @symmetric
    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Turn a load into a field, in either precision. The load's shared rows are used up."""
        with self._stopwatch.part("mass"):
            if self._factor:
                self._factor.solve(load, out)
            elif load.dtype == np.float64:
                self._solve_by_ksp(load, out)
            else:
                self._solve_by_ksp(load.astype(np.float64), solution := np.zeros(out.shape))
                out[:] = solution

    def _solve_by_ksp(self, load: np.ndarray, out: np.ndarray) -> None:
        load = load.copy() if load is out else load
        self._rows.add_to_owners(load)
        self._load.placeArray(load[: self._rows.owned_count])
        self._solution.placeArray(out[: self._rows.owned_count])
        try:
            solve(self.ksp, self.options, self._load, self._solution)
            self._confirm()
        finally:
            self._load.resetArray()
            self._solution.resetArray()
        self._rows.update_ghosts(out)
        # A load that is not finite is no fault of the solver's: the step will say where it is.
        reason, reasons = self.ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        if reason < 0 and reason != reasons.DIVERGED_NANORINF:
            name = reason_name(reasons, reason)
            raise RunError(f"a mass solve{self.options.describe()} failed with {name}")

    def _confirm(self) -> None:
        reason = self.ksp.getConvergedReason()
        if reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS:  # with no test, and no reduction
            self._audit.sample(self._residual, _TRUE_RESIDUAL)
        elif reason > 0:
            rtol = self.ksp.getTolerances()[0]
            self._audit.check(self._residual(), max(100 * rtol, _TRUE_RESIDUAL))

    def _residual(self) -> float:
        """The true one, relative to the load. The KSP knows only an estimate, or none."""
        residual = self._load.duplicate()
        self.ksp.getOperators()[0].mult(self._solution, residual)
        residual.axpy(-1, self._load)
        size, load = residual.norm(), self._load.norm()
        residual.destroy()
        return size / load if load else size


def _level_matrix(grid: Grid) -> sparse.csr_array:
    """⟨u, v⟩ over this rank's cells, on one level of unit thickness."""
    degree = grid.degree

    def basis(line: Interval, other: Interval) -> np.ndarray:
        """Of the component along `line`, as (its point, the other's point, slot)."""
        across, along = np.eye(len(line.lobatto), degree + 1), other.gauss_to_lobatto
        along = np.pad(along, [(0, 0), (0, degree - len(other.gauss))])
        return np.einsum("ql,rj->qrlj", across, along).reshape(len(across), len(along), -1)

    bases = basis(*grid.intervals), basis(*grid.intervals[::-1]).swapaxes(0, 1)
    metric = grid.mass_metric()
    elements = np.block(
        [
            [
                np.tensordot(metric[..., a, b], bases[a][..., None] * bases[b][..., None, :])
                for b in (0, 1)
            ]
            for a in (0, 1)
        ]
    )
    sign = grid.vector_signs.reshape(grid.cell_count, -1)
    rows = grid.vector_rows.of_slot.reshape(sign.shape)
    row, column = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
    values = sign[:, :, None] * elements * sign[:, None, :]
    matrix = sparse.csr_array((values.ravel(), (row.ravel(), column.ravel())))
    matrix.eliminate_zeros()
    return matrix
