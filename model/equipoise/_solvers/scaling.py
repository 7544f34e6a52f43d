"""The vectors of the implicit solve: owned rows only, and without units."""

import numpy as np

from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._geometry.grid import Grid


class Units:
    """The size of a unit of each field, on each level."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._starts = grid.vector_rows.owned_count + grid.column_count * np.arange(3)
        self.sizes, self.inverses = np.zeros((2, len(DYNAMICS), grid.levels.width))

    def set(self, sizes: np.ndarray) -> None:
        count = self._grid.levels.count
        self.sizes[:, :count], self.inverses[:, :count] = sizes, 1 / sizes

    def read(self, vector: np.ndarray, state: Dynamics) -> None:
        for name, part, size in zip(DYNAMICS, self.split(vector), self.sizes, strict=True):
            np.multiply(part, size, out=state.fields[name][: len(part)])
        self._grid.vector_rows.update_ghosts(state.u)

    def write(self, state: Dynamics, vector: np.ndarray) -> None:
        for name, part, inverse in zip(DYNAMICS, self.split(vector), self.inverses, strict=True):
            np.multiply(state.fields[name][: len(part)], inverse, out=part)

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Its fields."""
        return np.split(vector.reshape(-1, self._grid.levels.width), self._starts)


class Scaling:
    """Winds count in speeds of sound, and ρ and Θ in their level's mean."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.size = (grid.vector_rows.owned_count + 3 * grid.column_count) * grid.levels.width
        self.unknowns, self.residuals = Units(grid), Units(grid)

    def update(self, profiles: np.ndarray, tau: float) -> None:
        grid, (sound, rho, rho_theta) = self._grid, profiles
        cell_width = grid.spacing * grid.degree  # which u is multiplied by
        sizes = np.array([sound * cell_width, sound, rho, rho_theta])
        self.unknowns.set(sizes)
        # A relative error in Θ is magnified in the w row by the vertical Courant number.
        sizes[1] *= 1 + tau * sound / grid.levels.gap
        self.residuals.set(sizes)
