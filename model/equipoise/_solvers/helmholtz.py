"""The three-dimensional Helmholtz problem to which the implicit step is reduced."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._equations.horizontal import divergence, gradient
from equipoise._equations.terms import Terms
from equipoise._experiment.domains import Box
from equipoise._geometry.grid import Grid
from equipoise._kernels.library import Library, source
from equipoise._solvers.box_modes import BoxModes
from equipoise._solvers.helmholtz_matrix import HelmholtzMatrix
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.modes import Modes, vertical_modes

_UNIFORM = 0.15  # air whose coefficients are this near their profiles needs only the modes


class Helmholtz:
    """The operator a x − s ∇ₕ²(s x) − ∂(b ∂x/∂z)/∂z, times each node's volume.

    It is symmetric and positive definite.
    """

    def __init__(self, grid: Grid, terms: Terms, mass: MassSolver, wavenumber: float) -> None:
        self._grid, self._terms, self._mass, self._wavenumber = grid, terms, mass, wavenumber
        self._library = Library(source("helmholtz.c"), comm=grid.comm)
        self._factorised: dict[bytes, Modes] = {}
        self._precision: type = np.float32
        self.comm, self.size = grid.comm, grid.column_count * grid.levels.width
        self.volume = grid.column_area[:, None] * grid.levels.padded(grid.levels.thickness)
        self._scalar, self._rest, self._load = map(grid.new, ("rho", "rho", "u"))

    def set_coefficients(self, a: np.ndarray, b: np.ndarray, s: np.ndarray) -> None:
        """All are (column, level) without padding, and b is on the interfaces."""
        self._coefficients = a, b.copy(), s
        self._forget("_entries", "_column_factors", "_departure")

    def keep_profiles(self) -> None:
        """The modes will be those of the present coefficients' means."""
        self._profiles = np.array([self._grid.level_means(c) for c in self._coefficients])
        self._forget("_modes", "_departure")

    def use_doubles(self) -> None:
        """For the modes, which then are a linear map to round-off."""
        self._precision, self._factorised = np.float64, {}
        self._forget("_modes", "_box")

    @cached_property
    def matrix(self) -> HelmholtzMatrix:
        return HelmholtzMatrix(self._grid, self._mass.matrix.diagonal())

    def assemble(self) -> None:
        """Bring `matrix` up to date."""
        self.matrix.fill(self._entries)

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
            self.multiply(out, rest := self._rest.ravel())
            self.solve_columns(np.subtract(right, rest, out=rest), self._scalar)
            out += self._scalar.ravel()

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        values, scalar = x.reshape(self._scalar.shape), self._scalar
        diagonal, coupling, speed, weight = self._entries
        np.multiply(values, speed, out=scalar)
        self._terms.set(self._load, gradient, scalar)
        self._mass.solve(self._load, self._load)
        self._terms.set(scalar, divergence, self._load)
        self._library.multiply(scalar.size, diagonal, coupling, values, weight, scalar, out)

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    @cached_property
    def _departure(self) -> float:
        """The largest, of a coefficient from its profile, and relative to that."""
        pairs = zip(self._coefficients, self._profiles, strict=True)
        largest = max(abs(values[:, 1:] / profile[1:] - 1).max() for values, profile in pairs)
        return self._grid.comm.allreduce(largest, MPI.MAX)

    @cached_property
    def _modes(self) -> Modes | BoxModes:
        grid, key = self._grid, self._profiles.tobytes()
        vertical = vertical_modes(grid, *self._profiles)
        if isinstance(grid.domain, Box):
            self._box.set_modes(*vertical)
            return self._box
        # The last two are kept, since an adaptive step may hover between them.
        if not (modes := self._factorised.pop(key, None)):
            self._factorised = dict([*self._factorised.items()][-1:])
            local = self._mass.matrix.local
            modes = Modes(grid, self._terms, local, self._wavenumber, vertical, self._precision)
        return self._factorised.setdefault(key, modes)

    @cached_property
    def _box(self) -> BoxModes:
        return BoxModes(self._grid, self._precision)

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
