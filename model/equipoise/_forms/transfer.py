"""Copy fields between our arrays and Firedrake's functions."""

import firedrake as fd
import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.spaces import CellNodes


class Transfer:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._maps: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def coefficient(self, space: str, values: np.ndarray) -> fd.Function:
        """A new function from values that broadcast to (cell, α, β, level or interface)."""
        grid, function = self._grid, fd.Function(self._grid.spaces[space])
        nodes = grid.spaces.nodes(space).stacked(grid.levels.count + (space == "theta"))
        function.dat.data_with_halos[nodes] = values
        return function

    def to_function(self, field: np.ndarray, function: fd.Function) -> fd.Function:
        nodes, sign = self._map(function.function_space().name)
        function.dat.data_with_halos[nodes] = sign * field[:, : nodes.shape[1]]
        return function

    def from_function(self, function: fd.Function) -> np.ndarray:
        """The rows of a function, without padding."""
        nodes, sign = self._map(function.function_space().name)
        return sign * function.dat.data_ro_with_halos[nodes]

    def shift(self, source: fd.Function, by: int, target: fd.Function) -> None:
        """Give `target` the values from so many levels higher, and zeros beyond the column."""
        rows = np.pad(self.from_function(source), [(0, 0), (abs(by), abs(by))])
        self.to_function(rows[:, abs(by) + by :], target)

    def from_load(self, load: fd.Cofunction, space: str) -> np.ndarray:
        """The rows of an assembled form. Firedrake has summed them, so ghost rows get zero."""
        nodes, sign = self._map(space)
        owned = load.dat.data_ro
        return np.where(nodes < len(owned), sign * owned.take(nodes, mode="clip"), 0)

    def _map(self, space: str) -> tuple[np.ndarray, np.ndarray]:
        """The node of each row and level, and the sign of each row."""
        if space not in self._maps:
            grid = self._grid
            table = CellNodes(*(column.ravel() for column in grid.spaces.nodes(space)))
            if space in ("u", "omega"):
                table = table._replace(sign=table.sign * grid.vector_signs.ravel())
            if rows := grid.shared_rows.get(space):
                table = CellNodes(*(column[rows.first_slot] for column in table))
            self._maps[space] = table.stacked(grid.levels.count), table.sign[:, None]
        return self._maps[space]
