"""The prognostic fields, or their tendencies."""

from collections.abc import Sequence

import numpy as np

from equipoise._geometry.field import Field, aligned_zeros, in_space
from equipoise._geometry.grid import Grid

# The one list of them, with the space of each. Checkpoints and the solvers' vectors follow it.
STATE = {"u": "u", "w": "w", "rho": "rho", "rho_theta": "rho"}


class State:
    """u, w, ρ and Θ = ρθ, as views of one array, `values`.

    Over terrain, or in a deep atmosphere, the winds are covariant and the densities are per flat
    volume: see `_equations/terrain.py`.
    """

    def __init__(self, grid: Grid) -> None:
        ends = np.cumsum([grid.row_count(space) for space in STATE.values()])
        self.values = aligned_zeros(ends[-1], grid.levels.width)
        parts = map(in_space, np.split(self.values, ends[:-1]), STATE.values())
        self.fields: dict[str, Field] = dict(zip(STATE, parts, strict=True))
        self.u, self.w, self.rho, self.rho_theta = self.fields.values()


class Carried:
    """The tracers and any water, each per kg of the whole air, and the rain that has landed."""

    def __init__(self, grid: Grid, names: Sequence[str]) -> None:
        self.fields = {name: grid.new("rho") for name in names}
        self.precipitation = np.zeros(grid.column_count)  # kg/m²
