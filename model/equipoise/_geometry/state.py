"""The prognostic fields, or their tendencies."""

import numpy as np

from equipoise._geometry.field import Field, aligned_zeros, in_space
from equipoise._geometry.grid import Grid

# The one list of them, with the space of each. Checkpoints and the solvers' vectors follow it.
STATE = {"u": "u", "w": "w", "rho": "rho", "rho_theta": "rho"}


class State:
    """u, w, ρ and Θ = ρθ, as views of one array, `values`."""

    def __init__(self, grid: Grid) -> None:
        ends = np.cumsum([grid.row_count(space) for space in STATE.values()])
        self.values = aligned_zeros(ends[-1], grid.levels.width)
        parts = map(in_space, np.split(self.values, ends[:-1]), STATE.values())
        self.fields: dict[str, Field] = dict(zip(STATE, parts, strict=True))
        self.u, self.w, self.rho, self.rho_theta = self.fields.values()
