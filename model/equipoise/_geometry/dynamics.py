"""The fields that the dynamics steps, or their tendencies."""

import numpy as np

from equipoise._geometry.field import Field, aligned_zeros, in_space
from equipoise._geometry.grid import Grid

# The one list of them, with the space of each. Checkpoints and the solvers' vectors follow it.
DYNAMICS = {"u": "u", "w": "w", "rho": "rho", "rho_theta": "rho"}


class Dynamics:
    """u, w, ρ and Θ = ρθ, as views of one array, `values`.

    Over terrain, or in a deep atmosphere, the winds are covariant and the densities are per flat
    volume: see `_equations/terrain.py`.
    """

    def __init__(self, grid: Grid) -> None:
        ends = np.cumsum([grid.row_count(space) for space in DYNAMICS.values()])
        self.values = aligned_zeros(ends[-1], grid.levels.width)
        parts = map(in_space, np.split(self.values, ends[:-1]), DYNAMICS.values())
        self.fields: dict[str, Field] = dict(zip(DYNAMICS, parts, strict=True))
        self.u, self.w, self.rho, self.rho_theta = self.fields.values()
