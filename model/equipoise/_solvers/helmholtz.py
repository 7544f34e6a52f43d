"""The three-dimensional Helmholtz problem to which the implicit step is reduced."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.grid import Grid
from equipoise._kernels.library import Library, source
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.modes import Modes

MOST_RANKS_FOR_MODES = 4  # every rank repeats their solve on the seams
_UNIFORM = 0.15  # air whose coefficients are this near their profiles needs only the modes


class Helmholtz:
    """A PETSc Python matrix: a x − s ∇ₕ²(s x) − ∂(b ∂x/∂z)/∂z, times each node's volume.

    It is symmetric and positive definite.
    """

    def __init__(self, grid: Grid, terms: Terms, mass: MassSolver, wavenumber: float) -> None:
        self._grid, self._terms, self._mass, self._wavenumber = grid, terms, mass, wavenumber
        self._library = Library(source("helmholtz.c"), comm=grid.comm)
        self._factorised: dict[float, Modes] = {}
        self.size = grid.column_count * grid.levels.width
        self.volume = grid.column_area[:, None] * grid.levels.padded(grid.levels.thickness)
        self._scalar, self._rest, self._load = map(grid.new, ("rho", "rho", "u"))

    def set_coefficients(self, a: np.ndarray, b: np.ndarray, s: np.ndarray) -> None:
        """All are (column, level) without padding, and b is on the interfaces."""
        self._coefficients = a, b.copy(), s
        for cached in ("_entries", "_column_factors", "_departure"):
            vars(self).pop(cached, None)

    def keep_profiles(self, dt: float) -> None:
        """The modes will be those of the present coefficients' means, which are for this step."""
        self._dt = dt
        self._profiles = np.array([self._grid.level_means(c) for c in self._coefficients])

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x.array_r, y.array_w)

    def solve_columns(self, right: np.ndarray, out: np.ndarray) -> None:
        """Solve each column on its own, with the diagonal of the horizontal part."""
        self._library.solve(*self._scalar.shape, *self._column_factors, right, out)

    def solve_modes(self, right: np.ndarray, out: np.ndarray) -> None:
        """Solve exactly, as if every column had the profiles."""
        self._modes.solve(right.reshape(self._scalar.shape), out.reshape(self._scalar.shape))

    def solve_both(self, right: np.ndarray, out: np.ndarray) -> None:
        """By the modes, and then in columns for what the profiles miss. This is not symmetric."""
        self.solve_modes(right, out)
        if self._departure > _UNIFORM:
            self._multiply(out, rest := self._rest.ravel())
            self.solve_columns(np.subtract(right, rest, out=rest), self._scalar)
            out += self._scalar.ravel()

    def _multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        values, scalar = x.reshape(self._scalar.shape), self._scalar
        diagonal, coupling, speed, weight = self._entries
        np.multiply(values, speed, out=scalar)
        self._terms.set(self._load, gradient, scalar)
        self._mass.solve(self._load, self._load)
        self._terms.set(scalar, divergence, self._load)
        self._library.multiply(scalar.size, diagonal, coupling, values, weight, scalar, out)

    @cached_property
    def _departure(self) -> float:
        """The largest, of a coefficient from its profile, and relative to that."""
        pairs = zip(self._coefficients, self._profiles, strict=True)
        largest = max(abs(values[:, 1:] / profile[1:] - 1).max() for values, profile in pairs)
        return self._grid.comm.allreduce(largest, MPI.MAX)

    @property
    def _modes(self) -> Modes:
        """The last two are kept, since an adaptive step may hover between them."""
        if not (modes := self._factorised.pop(self._dt, None)):
            self._factorised = dict([*self._factorised.items()][-1:])
            local = self._mass.matrix.local
            modes = Modes(self._grid, self._terms, local, self._wavenumber, self._profiles)
        return self._factorised.setdefault(self._dt, modes)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        levels, (a, b, s) = self._grid.levels, self._coefficients
        conductance = self._grid.column_area[:, None] * b / levels.gap
        volume = self.volume[:, : levels.count]
        diagonal = volume * a + conductance + np.roll(conductance, -1, axis=1)
        return tuple(map(levels.padded, (diagonal, -conductance, s, -volume * s)))

    @cached_property
    def _column_factors(self) -> tuple[np.ndarray, np.ndarray]:
        levels = self._grid.levels
        diagonal, coupling, s, _ = (entry[:, : levels.count] for entry in self._entries)
        stiffness = self._horizontal_diagonal[:, None] * levels.thickness
        pivot, lower = (diagonal + stiffness * s**2).T.copy(), coupling.T.copy()
        for level in range(1, levels.count):
            pivot[level] -= lower[level] ** 2 / pivot[level - 1]
            lower[level] /= pivot[level - 1]
        return levels.padded(1 / pivot.T).copy(), levels.padded(lower.T).copy()

    @cached_property
    def _horizontal_diagonal(self) -> np.ndarray:
        """That of −∇ₕ² times the area, if the mass matrix of u were its own diagonal."""
        grid, (along, across) = self._grid, self._grid.intervals
        slots = grid.vector_rows.of_slot.reshape(grid.vector_signs.shape)
        alpha, beta = np.einsum(
            "il,cxlj->xcij", along.slope**2, 1 / self._mass.matrix.diagonal()[slots]
        )
        total = alpha[..., :1] if grid.chart.is_slice else alpha + beta.swapaxes(1, 2)
        return (np.outer(along.gauss_weights, across.gauss_weights) ** 2 * total).ravel()


class HelmholtzPC:
    """The PETSc Python preconditioner of `Helmholtz`."""

    def setFromOptions(self, pc: PETSc.PC) -> None:
        options = PETSc.Options(pc.getOptionsPrefix())
        self._has_modes = not options.getBool("pc_columns", pc.comm.size > MOST_RANKS_FOR_MODES)
        self._is_alone = options.getString("ksp_type", "") == "preonly"

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        helmholtz = pc.getOperators()[1].getPythonContext()
        if not self._has_modes:
            helmholtz.solve_columns(x.array_r, y.array_w)
        elif self._is_alone:
            helmholtz.solve_both(x.array_r, y.array_w)
        else:
            helmholtz.solve_modes(x.array_r, y.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        modes = "a two-dimensional factor for each vertical mode\n"
        viewer.printfASCII(modes if self._has_modes else "a tridiagonal solve in each column\n")
