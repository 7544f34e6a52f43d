"""Between a cell's nodes and its 2 × 2 sub-cells. Arrays have a row for each column.

A cell's outer nodes are closer together than its middle ones, so convection that acts on nodes
prints the grid. The sub-cells are all alike (Herrington and others 2019).
"""

import numpy as np

from equipoise._experiment.domains import Sphere
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval
from equipoise._state.discretisation import Discretisation

STORM_SPACING = 20e3  # m: a grid that is finer than this has storms of its own


def uses_subcells(on: Discretisation, is_suited: bool) -> bool:
    """For a component that is or is not known to suit them. Two nodes are sub-cells already."""
    choice, grid = on.settings.physics_grid, on.grid
    if choice == "auto":
        is_coarse = isinstance(grid.domain, Sphere) and grid.spacing >= STORM_SPACING
        return is_suited and is_coarse and grid.degree > 2
    return choice == "subcells" and grid.degree > 2


class Nodes:
    """Each node is its own column."""

    def __init__(self, grid: Grid) -> None:
        self.area, self.node_area = grid.column_area, grid.column_area

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Means by area, as a new array."""
        return np.array(values)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values on the nodes that `gather` would turn into these."""
        return values

    def spread_evenly(self, values: np.ndarray) -> np.ndarray:
        """With the same total, and no new extremes."""
        return values

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Of either kind of column, as (cell, level)."""
        return values

    def on_nodes(self, of_cells: np.ndarray) -> np.ndarray:
        return of_cells

    def spread_amounts(self, amounts: np.ndarray, weights: tuple[np.ndarray, ...]) -> np.ndarray:
        """As `spread`, but what is in proportion to the weight stays so. Give it here and there."""
        return amounts


class Subcells(Nodes):
    """A sub-cell has a share of each node's air, and gives back a bilinear function."""

    def __init__(self, grid: Grid) -> None:
        self._cells, self.node_area = grid.cell_count, grid.column_area
        shares = np.kron(*map(_halves, grid.intervals))  # (sub-cell, node)
        areas = shares * grid.column_area.reshape(self._cells, 1, -1)
        self.area, self._even = areas.sum(axis=2).ravel(), shares.T
        self._gather = areas / areas.sum(axis=2, keepdims=True)
        lines = np.kron(*(np.vander(i.gauss, min(len(i.gauss), 2)) for i in grid.intervals))
        self._spread = lines @ np.linalg.inv(self._gather @ lines)
        self._means = {
            len(area): (part := area.reshape(self._cells, 1, -1)) / part.sum(axis=2, keepdims=True)
            for area in (self.area, self.node_area)
        }

    def gather(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(self._gather, values)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(self._spread, values)

    def spread_evenly(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(self._even, values)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        return self._mapped(self._means[len(values)], values)

    def on_nodes(self, of_cells: np.ndarray) -> np.ndarray:
        return of_cells.repeat(len(self._even), axis=0)

    def spread_amounts(self, amounts: np.ndarray, weights: tuple[np.ndarray, ...]) -> np.ndarray:
        own, nodal = weights
        mean = self.cell_means(amounts) / self.cell_means(own)
        rest = amounts - own * mean.repeat(len(own) // self._cells, axis=0)
        return self.spread(rest) + nodal * self.on_nodes(mean)

    def _mapped(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        by_cell = np.asarray(values).reshape(self._cells, matrix.shape[-1], -1)
        return (matrix @ by_cell).reshape(-1, *values.shape[1:])


def _halves(line: Interval) -> np.ndarray:
    """Each node fills a stretch as long as its weight. These are its parts in either half."""
    if len(line.gauss) == 1:
        return np.ones((1, 1))
    upper = np.clip((np.cumsum(line.gauss_weights) - 0.5) / line.gauss_weights, 0, 1)
    upper = (upper + 1 - upper[::-1]) / 2  # so that round-off favours neither
    return np.stack([1 - upper, upper])
