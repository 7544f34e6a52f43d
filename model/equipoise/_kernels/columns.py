"""The vertical step's vectors, and the kernels that work on them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from equipoise._equations.column import UNKNOWNS
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.field import aligned_zeros
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._geometry.state import State
from equipoise._kernels.library import Library, Struct, source


class Columns:
    """Vectors are arrays of shape (block, unknown, level, lane), with a column in each lane."""

    def __init__(
        self, grid: Grid, planet: Planet, damping_rates: Sequence[float], transport: str
    ) -> None:
        self.grid, self.planet, levels = grid, planet, grid.levels
        self.has_mean_theta = transport == "upwind"
        self.definitions = {"KAPPA": kappa_of(planet), "HAS_MEAN_THETA": int(self.has_mean_theta)}
        self.shape = (-(-grid.column_count // LANES), len(UNKNOWNS), levels.count, LANES)
        self.damping = np.zeros(levels.count)
        rates = damping_rates[: levels.count - 1]
        self.damping[::-1][: len(rates)] = rates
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
        )

    def new_vector(self) -> np.ndarray:
        return aligned_zeros(*self.shape)

    def pack(self, fields: Sequence[np.ndarray], vector: np.ndarray) -> None:
        """Copy the leading unknowns from fields into a vector."""
        for slot, field in enumerate(fields):
            self.kernels.pack(self.tables, field, 0.0, None, None, slot, vector)

    def pack_advanced(
        self, base: State, scale: float, a: State, b: State, vector: np.ndarray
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
