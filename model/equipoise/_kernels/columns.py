"""The vertical step's vectors, and the kernels that work on them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from equipoise._equations.column import UNKNOWNS
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import aligned_zeros
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source


class Columns:
    """Vectors are arrays of shape (block, unknown, level, lane), with a column in each lane."""

    def __init__(self, grid: Grid, planet: Planet, damping: np.ndarray, transport: str) -> None:
        """`damping` is the rate for w on each layer's floor."""
        self.grid, self.planet, self.damping, levels = grid, planet, damping, grid.levels
        self.has_mean_theta = transport == "upwind"
        self.definitions = {
            "KAPPA": kappa_of(planet),
            "HAS_MEAN_THETA": int(self.has_mean_theta),
            "HAS_GROUND": int(grid.heights.has_ground),
        }
        self.shape = (-(-grid.column_count // LANES), len(UNKNOWNS), levels.count, LANES)
        self.conductance = _conductance(grid)
        sources = map(source, ("columns.h", "columns.c", "schur.c"))
        self.kernels = Library(*sources, comm=grid.comm, **self.definitions)
        self.tables = Struct(
            self.shape[0],
            grid.column_count,
            levels.count,
            levels.width,
            levels.thickness,
            levels.gap,
            levels.lower_share,
            levels.upper_share,
            self.damping,
            1 / levels.thickness,
            1 / levels.gap,
            self.in_blocks(self.conductance) if grid.heights.has_ground else 0,
        )

    def in_blocks(self, values: np.ndarray) -> np.ndarray:
        """From (column, level) to (block, level, lane)."""
        padded = np.pad(values, [(0, -len(values) % LANES), (0, 0)], mode="edge")
        return padded.reshape(self.shape[0], LANES, -1).swapaxes(1, 2).copy()

    def new_vector(self) -> np.ndarray:
        return aligned_zeros(*self.shape)

    def pack(self, fields: Sequence[np.ndarray], vector: np.ndarray, first: int = 0) -> None:
        """Copy the unknowns, from the first on, from fields into a vector."""
        for slot, field in enumerate(fields, first):
            self.kernels.pack(self.tables, field, 0.0, None, None, slot, vector)

    def pack_advanced(
        self, base: Dynamics, scale: float, a: Dynamics, b: Dynamics, vector: np.ndarray
    ) -> None:
        """w, ρ and Θ of base + scale (a + b), which so need not be stored as fields."""
        for slot, name in enumerate(list(UNKNOWNS)[:3]):
            field, *rates = (state.fields[name] for state in (base, a, b))
            self.kernels.pack(self.tables, field, scale, *rates, slot, vector)

    def unpack(self, vector: np.ndarray, fields: Sequence[np.ndarray]) -> None:
        for slot, field in enumerate(fields):
            self.kernels.unpack(self.tables, vector, slot, field)

    def relative_updates(self, update: np.ndarray, value: np.ndarray) -> np.ndarray:
        """|update|/|value| in the 2-norm, as (unknown, column)."""
        return self.updates_from(partial(self.kernels.relative_updates, self.tables, update, value))

    def updates_from(self, kernel: Callable[[np.ndarray], None]) -> np.ndarray:
        """The same, from a kernel that writes their squares."""
        kernel(squares := np.empty((len(UNKNOWNS), self.shape[0] * LANES)))
        return np.sqrt(squares[:, : self.grid.column_count])


def _conductance(grid: Grid) -> np.ndarray:
    """G = (1 + |s|²/σ²)/J², the derivative of dζ/dt by w̃, as (column, floor)."""
    heights = grid.heights
    if heights.decay is None:
        return np.ones(1)
    ground = grid.ground_values(*grid.nodes)
    steepness = (ground["slope_east"] ** 2 + ground["slope_north"] ** 2).reshape(-1, 1)
    inertia = 1 + steepness * (heights.decay[:-1] / heights.radius_ratio) ** 2
    return inertia / heights.floor_dz_dzeta**2
