"""Share out what has landed on the model's columns among the cells of the output grid.

Each column stands for a patch of its cell, as wide as its weight in the quadrature. The shares are
fixed and never negative, so the total is kept, and what only grows does so in the file too.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from equipoise._geometry.charts import BoxChart, morton_code
from equipoise._geometry.grid import Grid

_PIECES = 6  # along each side of an output cell: enough to meet the thinnest patch, at degree 8
_SWEEPS = 200
_NUDGE = np.array([1e-9, 2e-9])

Shares = tuple[np.ndarray, sparse.csr_array]  # output cells, and their areas in each column's patch


def overlaps_in_box(grid: Grid, x: np.ndarray, y: np.ndarray) -> Shares:
    """Exact. `x` and `y` are the edges of the output cells."""
    assert isinstance(grid.chart, BoxChart)
    sizes, parts = grid.chart.extent / grid.chart.shape[1:], []
    for edges, size, cell, ends in zip(
        (x, y), sizes, (grid.mesh.i, grid.mesh.j), _patch_ends(grid), strict=True
    ):
        step = edges[1] - edges[0]
        places = ((cell[:, None] + ends) * size - edges[0]) / step
        low, high = places[:, :-1, None], places[:, 1:, None]
        met = np.floor(low) + np.arange(np.ceil(np.diff(ends).max() * size / step) + 1)
        length = step * (np.minimum(high, met + 1) - np.maximum(low, met)).clip(0)
        parts.append((met.astype(int) % (len(edges) - 1), length))
    (i, width), (j, depth) = parts
    along, across = np.s_[:, :, None, :, None], np.s_[:, None, :, None, :]
    columns = np.arange(grid.column_count).reshape(-1, *grid.cell_shape, 1, 1)
    points = i[along] + (len(x) - 1) * j[across]
    return _gathered(grid, *np.broadcast_arrays(points, columns, width[along] * depth[across]))


def overlaps_on_sphere(grid: Grid, lon: np.ndarray, lat: np.ndarray, nearby: np.ndarray) -> Shares:
    """Roughly, in steradians, by small pieces of the `nearby` cells. The edges are in radians."""
    (j, i), found = np.divmod(nearby, len(lon) - 1), []
    width, depth = np.diff(lon)[i] / _PIECES, np.diff(lat)[j] / _PIECES
    for east, north in itertools.product(np.arange(_PIECES) + 0.5, repeat=2):
        y = lat[j] + north * depth
        *cells, alpha, beta = grid.chart.locate(lon[i] + east * width, y, _NUDGE)
        code = morton_code(*cells)
        cell = np.searchsorted(grid.mesh.code, code)
        is_mine = grid.mesh.code.take(cell, mode="clip") == code
        a, b = (
            np.searchsorted(ends[1:-1], place)
            for ends, place in zip(_patch_ends(grid), (alpha, beta), strict=True)
        )
        column = (cell * grid.cell_shape[0] + a) * grid.cell_shape[1] + b
        area = 2 * width * np.cos(y) * np.sin(depth / 2)
        found.append((nearby[is_mine], column[is_mine], area[is_mine]))
    return _gathered(grid, *map(np.concatenate, zip(*found, strict=True)))


def fitted(
    shares: sparse.csr_array, areas: np.ndarray, fullness: Callable[[np.ndarray], np.ndarray]
) -> sparse.csr_array:
    """Scale rows and columns by turns (Sinkhorn's method), so that even rain stays even.

    `fullness` tells what part of each output cell all ranks cover. The columns come last, and so
    add up to their `areas` exactly.
    """
    rows = np.ones(shares.shape[0])
    for _ in range(_SWEEPS):
        rows /= fullness(rows * (shares @ (areas / (rows @ shares))))
    scales = map(sparse.diags_array, (rows, areas / (rows @ shares)))
    return sparse.csr_array(next(scales) @ shares @ next(scales))


def _patch_ends(grid: Grid) -> list[np.ndarray]:
    return [np.append(0, np.cumsum(line.gauss_weights)) for line in grid.intervals]


def _gathered(grid: Grid, points: np.ndarray, columns: np.ndarray, areas: np.ndarray) -> Shares:
    is_met = areas > 0
    met, rows = np.unique(points[is_met], return_inverse=True)
    shape = len(met), grid.column_count
    return met, sparse.csr_array((areas[is_met], (rows, columns[is_met])), shape=shape)
