"""Copy fields between our arrays and Firedrake's functions."""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.spaces import CellNodes


class _Map(NamedTuple):
    """Firedrake's columns of nodes, in the order of our rows. In a slice a row has several."""

    nodes: np.ndarray
    sign: np.ndarray
    row: np.ndarray
    first: np.ndarray  # of each row


class Transfer:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._maps: dict[str, _Map] = {}

    def coefficient(self, space: str, values: np.ndarray) -> fd.Function:
        """A new function from values that broadcast to (cell, α, β, level or interface)."""
        grid, function = self._grid, fd.Function(self._grid.spaces[space])
        nodes = grid.spaces.nodes(space).stacked(grid.levels.count + (space == "theta"))
        function.dat.data_with_halos[nodes] = values
        return function

    def to_function(self, field: np.ndarray, function: fd.Function) -> fd.Function:
        nodes, sign, row, _ = self._map(function.function_space().name)
        function.dat.data_with_halos[nodes] = sign * field[row, : nodes.shape[1]]
        return function

    def from_function(self, function: fd.Function) -> np.ndarray:
        """The rows of a function, without padding."""
        grid, space = self._grid, function.function_space().name
        if grid.chart.is_slice and space not in grid.shared_rows:
            values = function.dat.data_ro_with_halos[
                grid.spaces.nodes(space).stacked(grid.levels.count)
            ]
            return (grid.interval.gauss_weights @ values).reshape(grid.column_count, -1)
        nodes, sign, _, first = self._map(space)
        return sign[first] * function.dat.data_ro_with_halos[nodes[first]]

    def shift(self, source: fd.Function, by: int, target: fd.Function) -> None:
        """Give `target` the values from so many levels higher, and zeros beyond the column."""
        rows = np.pad(self.from_function(source), [(0, 0), (abs(by), abs(by))])
        self.to_function(rows[:, abs(by) + by :], target)

    def from_load(self, load: fd.Cofunction, space: str) -> np.ndarray:
        """The rows of an assembled form. Firedrake has summed them, so ghost rows get zero."""
        nodes, sign, _, first = self._map(space)
        owned = load.dat.data_ro
        shares = np.where(nodes < len(owned), sign * owned.take(nodes, mode="clip"), 0)
        return np.add.reduceat(shares, first)

    def _map(self, space: str) -> _Map:
        if space not in self._maps:
            grid, rows = self._grid, self._grid.row_of_slot(space)
            table = CellNodes(*(column.ravel() for column in grid.spaces.nodes(space)))
            if space in ("u", "omega"):
                table = table._replace(sign=table.sign * grid.vector_signs.ravel())
            (row, _), slots = np.unique([rows, table.node], axis=1, return_index=True)
            table = CellNodes(*(column[slots] for column in table))
            first = np.unique(row, return_index=True)[1]
            nodes = table.stacked(grid.levels.count)
            self._maps[space] = _Map(nodes, table.sign[:, None], row, first)
        return self._maps[space]
