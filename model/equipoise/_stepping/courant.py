"""How far the wind carries air in a step."""

import numpy as np
from mpi4py import MPI

from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra

SPLIT_COURANT_LIMIT = 0.65


class Courant:
    def __init__(self, grid: Grid, dt: float) -> None:
        self._comm, self._algebra, levels = grid.comm, Algebra(grid), grid.levels
        self._per_gap, self._ones = levels.padded(dt / levels.gap), np.ones(levels.width)
        # A row holds the wind in cells per second, times det J.
        lines, points = grid.interval.lobatto[:, None], grid.interval.gauss
        areas = [grid.surface(*places).determinant for places in ((lines, points), (points, lines))]
        by_slot = dt * grid.degree / np.stack(areas, axis=1)
        by_slot[:, 1] *= not grid.chart.is_slice
        self._per_row = by_slot.ravel()[grid.vector_rows.first_slot]

    def of(self, state: State, crossing: np.ndarray | None = None) -> tuple[float, float]:
        """The largest numbers of all ranks: along a line of the grid in nodes, and up in layers."""
        upward = self._algebra.row_maxima(state.w if crossing is None else crossing, self._per_gap)
        across = self._algebra.row_maxima(state.u, self._ones) * self._per_row
        largest = np.array([across.max(), upward.max()])
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return float(largest[0]), float(largest[1])

    def across(self, wind: np.ndarray) -> float:
        rates = self._algebra.row_maxima(wind, self._ones) * self._per_row
        return self._comm.allreduce(float(rates.max()), MPI.MAX)
