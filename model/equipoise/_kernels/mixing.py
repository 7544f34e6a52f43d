"""The tridiagonal solves of vertical mixing, and the way from the columns to the other rows."""

import math

import numpy as np
from scipy import sparse

from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source

Optional = np.ndarray | None


class VerticalDiffusion:
    """See `mixing.c` for the equations. A weight is ρ times a diffusivity."""

    def __init__(self, grid: Grid) -> None:
        self._library, levels = Library(source("mixing.c"), comm=grid.comm), grid.levels
        self._layers = Struct(levels.count, levels.width, levels.thickness, 1 / levels.gap)

    def mix_layers(
        self,
        field: Field,
        fluxes: Field,
        rho: Field,
        weight: Optional,
        dt: float,
        *,
        given: Optional = None,
        outflow: Optional = None,
        ground: tuple[Optional, Optional] = (None, None),
        lowest: float = -math.inf,
    ) -> None:
        """In place. `fluxes` receives those that made the change."""
        inputs = rho, weight, given, outflow, *ground
        self._library.mix_layers(
            self._layers, len(field), float(dt), lowest, *inputs, field, fluxes
        )

    def mix_floors(self, w: Field, rho: Field, weight: Field, outflow: Field, dt: float) -> None:
        self._library.mix_floors(self._layers, len(w), float(dt), rho, weight, outflow, w)


class Carrier:
    """Takes values from the columns to the rows of "u" or "zeta". Cells that share one average it.

    A `bounded` one takes the mean of the nearest columns. Otherwise it follows each cell's
    polynomial, as the forms do, which could make a diffusivity negative.
    """

    def __init__(self, grid: Grid, space: str, bounded: bool) -> None:
        self._library, degree = Library(source("mixing.c"), comm=grid.comm), grid.degree
        self._rows, line = grid.shared_rows[space], grid.interval.gauss_to_lobatto
        if bounded:
            line = np.eye(degree + 1, degree) + np.eye(degree + 1, degree, -1)
            line /= line.sum(axis=1, keepdims=True)
        if space == "u":
            along = np.einsum("li,pj->lpij", line, np.eye(degree))
            in_cell = np.stack([along, along.swapaxes(2, 3)]).reshape(-1, degree**2)
        else:
            in_cell = np.kron(line, line)
        rows = grid.row_of_slot(space).reshape(grid.cell_count, -1)
        columns = grid.row_of_slot("rho").reshape(grid.cell_count, -1)
        visits = 1.0 * np.bincount(rows.ravel())
        self._rows.sum_over_ranks(visits[:, None])
        slot, node = np.nonzero(abs(in_cell) > 1e-14)
        weights, places = (
            in_cell[slot, node] / visits[rows[:, slot]],
            (rows[:, slot], columns[:, node]),
        )
        self._matrix = matrix = sparse.csr_array((weights.ravel(), [p.ravel() for p in places]))
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data

    def carry(self, field: Field, out: Field) -> Field:
        self._library.carry(len(out), out.shape[1] // LANES, *self._arrays, field, out)
        self._rows.sum_over_ranks(out)
        return out

    def carry_level(self, values: np.ndarray) -> np.ndarray:
        carried = self._matrix @ values
        self._rows.sum_over_ranks(carried[:, None])
        return carried
