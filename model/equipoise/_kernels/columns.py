"""The vertical step's vectors, and the kernels that work on them."""

from collections.abc import Sequence

import numpy as np

from equipoise._geometry.grid import Grid, aligned_zeros
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct
from equipoise._settings import CHOICES, Settings
from equipoise._terms import VerticalPowers

UNKNOWNS = ("w", "rho", "rho_theta", "exner")


class Columns:
    """Vectors are arrays of shape (block, unknown, level, lane), with a column in each lane."""

    def __init__(self, grid: Grid, damping_rates: Sequence[float]) -> None:
        self.grid, levels = grid, grid.levels
        self.shape = (-(-grid.column_count // LANES), len(UNKNOWNS), levels.count, LANES)
        self.damping = np.zeros(levels.count)
        rates = damping_rates[: levels.count - 1]
        self.damping[::-1][: len(rates)] = rates
        self.kernels = Library("columns.h", "vertical.c", "schur.c", comm=grid.comm)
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
            self.kernels.pack(self.tables, field, slot, vector)

    def unpack(self, vector: np.ndarray, fields: Sequence[np.ndarray]) -> None:
        for slot, field in enumerate(fields):
            self.kernels.unpack(self.tables, vector, slot, field)

    def relative_updates(self, update: np.ndarray, value: np.ndarray) -> np.ndarray:
        """|update|/|value| in the 2-norm, as (unknown, column)."""
        squares = np.empty((len(UNKNOWNS), self.shape[0] * LANES))
        self.kernels.relative_updates(self.tables, update, value, squares)
        return np.sqrt(squares[:, : self.grid.column_count])


class CompiledVerticalTerms:
    """Implements `VerticalTerms`."""

    def __init__(self, columns: Columns, settings: Settings, background_theta: np.ndarray) -> None:
        self._columns, self._dt = columns, settings.dt
        background = None
        if settings.upwind:
            vector = columns.new_vector()
            columns.pack([columns.grid.levels.padded(background_theta)], vector)
            background = vector[:, 0]
        integrator = CHOICES["integrator"].index(settings.integrator)
        self._scheme = Struct(integrator, 0 if background is None else background)

    def residual(self, old: np.ndarray, star: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
        columns = self._columns
        columns.kernels.residual(columns.tables, self._scheme, self._dt, old, star, new, out)

    def powers(self, old: np.ndarray, new: np.ndarray) -> VerticalPowers:
        columns, area = self._columns, self._columns.grid.column_area
        per_area = np.empty((3, columns.shape[0] * LANES))
        columns.kernels.powers(columns.tables, self._scheme, old, new, per_area)
        return VerticalPowers(*np.sum(per_area[:, : len(area)] * area, axis=1))
