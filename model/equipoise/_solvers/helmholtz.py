"""The three-dimensional Helmholtz problem to which the implicit step is reduced."""

import numpy as np
from petsc4py import PETSc

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.terms import Terms
from equipoise._geometry.grid import Grid
from equipoise._kernels.library import Library, source
from equipoise._solvers.mass import MassSolver


class Helmholtz:
    """A PETSc Python matrix: a x − s ∇ₕ²(s x) − ∂(b ∂x/∂z)/∂z, times each node's volume.

    It is symmetric and positive definite.
    """

    def __init__(self, grid: Grid, terms: Terms, mass: MassSolver) -> None:
        self._grid, self._terms, self._solve = grid, terms, mass.solve
        self._library = Library(source("helmholtz.c"), comm=grid.comm)
        self.size = grid.column_count * grid.levels.width
        self.volume = grid.column_area[:, None] * grid.levels.thickness
        self._stiffness = _horizontal_diagonal(grid, mass)[:, None] * grid.levels.thickness
        self._diagonal, self._coupling, self._inverse_pivot, self._lower = (
            grid.new("rho") for _ in range(4)
        )
        self._speed, self._weight, self._scalar = (grid.new("rho") for _ in range(3))
        self._load, self._vector = grid.new("u"), grid.new("u")

    def set_coefficients(self, a: np.ndarray, b: np.ndarray, s: np.ndarray) -> None:
        """All are (column, level) without padding, and b is on the interfaces."""
        levels, count = self._grid.levels, self._grid.levels.count
        conductance = self._grid.column_area[:, None] * b * levels.is_interior / levels.gap
        diagonal = self.volume * a + conductance + np.roll(conductance, -1, axis=1)
        self._diagonal[:, :count], self._coupling[:, :count] = diagonal, -conductance
        self._speed[:, :count], self._weight[:, :count] = s, -self.volume * s

        pivot, lower = (diagonal + self._stiffness * s**2).T.copy(), -conductance.T.copy()
        for level in range(1, count):
            pivot[level] -= lower[level] ** 2 / pivot[level - 1]
            lower[level] /= pivot[level - 1]
        self._inverse_pivot[:, :count], self._lower[:, :count] = 1 / pivot.T, lower.T

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values, scalar = x.array_r.reshape(self._scalar.shape), self._scalar
        np.multiply(values, self._speed, out=scalar)
        self._terms.set(self._load, gradient, scalar)
        self._solve(self._load, self._vector)
        self._terms.set(scalar, divergence, self._vector)
        self._library.multiply(
            scalar.size, self._diagonal, self._coupling, values, self._weight, scalar, y.array_w
        )

    def solve_columns(self, right: np.ndarray, out: np.ndarray) -> None:
        """Solve each column on its own, with the diagonal of the horizontal part."""
        self._library.solve(*self._scalar.shape, self._inverse_pivot, self._lower, right, out)


class ColumnPC:
    """The PETSc Python preconditioner of `Helmholtz`."""

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        pc.getOperators()[1].getPythonContext().solve_columns(x.array_r, y.array_w)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("a tridiagonal solve in each column\n")


def _horizontal_diagonal(grid: Grid, mass: MassSolver) -> np.ndarray:
    """The diagonal of −∇ₕ² times the area, if the mass matrix of u were its own diagonal."""
    line = grid.interval
    inverse = 1 / mass.matrix.diagonal()[grid.vector_rows.of_slot].reshape(grid.vector_signs.shape)
    alpha, beta = np.einsum("il,cxlj->xcij", line.slope**2, inverse)
    weights = np.outer(line.gauss_weights, line.gauss_weights)
    return (weights**2 * (alpha + beta.swapaxes(1, 2))).ravel()
