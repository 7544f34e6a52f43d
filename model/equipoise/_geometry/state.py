"""The prognostic fields, or their tendencies."""

import numpy as np

from equipoise._geometry.grid import Grid, aligned_zeros

FIELDS = ("u", "w", "rho", "rho_theta")


class State:
    """u, w, ρ and Θ = ρθ, as views of one array, `values`."""

    def __init__(self, grid: Grid) -> None:
        vectors, columns = grid.vector_rows.count, grid.column_count
        self.values = aligned_zeros(vectors + 3 * columns, grid.levels.width)
        self.u, self.w, self.rho, self.rho_theta = np.split(
            self.values, vectors + columns * np.arange(3)
        )
