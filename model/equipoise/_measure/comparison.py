"""A model's field at the points of a model on another grid, whichever ranks hold them."""

import numpy as np

from equipoise._experiment.air import Points
from equipoise._experiment.domains import Sphere
from equipoise._geometry.charts import local_frame, morton_code
from equipoise._geometry.grid import Grid
from equipoise._model.core import Core
from equipoise._state.probes import Probes, altitude, evaluate

_NUDGE = np.array([1e-9, 0.6e-9])  # along no edge
_STENCIL = 4  # levels. A straight line would add an error of the model's own order.


def field_at(name: str, core: Core, at: Points) -> np.ndarray:
    """At true heights, for arrays of (column, level). Collective."""
    grid, x, y = core.grid, at.x[:, 0], at.y[:, 0]
    panel, i, j, alpha, beta = grid.chart.locate(x, y, _NUDGE)
    code = morton_code(panel, i, j)
    owners = _owners(grid, code)
    shares = [np.flatnonzero(owners == rank) for rank in range(grid.comm.size)]
    asked = grid.comm.alltoall([[a[s] for a in (code, alpha, beta, x, y, at.z)] for s in shares])

    values = _in_own_cells(name, core, *map(np.concatenate, zip(*asked, strict=True)))
    ends = np.cumsum([len(request[0]) for request in asked])
    result = np.empty(at.z.shape)
    result[np.concatenate(shares)] = np.concatenate(grid.comm.alltoall(np.split(values, ends[:-1])))
    return result


def _owners(grid: Grid, code: np.ndarray) -> np.ndarray:
    """The rank that holds each of these cells."""
    held = grid.comm.allgather(grid.mesh.code)
    ranks, codes = np.repeat(np.arange(len(held)), [*map(len, held)]), np.concatenate(held)
    order = np.argsort(codes)
    return ranks[order[np.searchsorted(codes, code, sorter=order)]]


def _in_own_cells(name: str, core: Core, *points: np.ndarray) -> np.ndarray:
    grid, (code, alpha, beta, x, y, z) = core.grid, points
    probes, axes = Probes(grid, np.searchsorted(grid.mesh.code, code), alpha, beta), None
    if isinstance(
        grid.domain, Sphere
    ):  # at a pole, east depends on the longitude that is asked for
        own = local_frame(probes.surface.x, probes.surface.y)[:2]
        axes = np.einsum("anx,bnx->anb", local_frame(x, y)[:2], own)
    if grid.heights.has_ground:  # a coarse grid's ground may cut through a peak
        z = np.maximum(z, probes.scalar(grid.heights.surface))
    return along_columns(z, altitude(grid, probes), evaluate(name, core, probes, axes))


def along_columns(z: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At z, the cubic through the nearest of the `known` heights. All are (column, level)."""
    size = min(_STENCIL, known.shape[1])
    below = sum(z >= level[:, None] for level in known.T)
    first = np.clip(below - size // 2, 0, known.shape[1] - size)
    heights = [np.take_along_axis(known, first + n, axis=1) for n in range(size)]
    result = np.zeros(z.shape)
    for n, own in enumerate(heights):
        term = np.take_along_axis(values, first + n, axis=1)
        for other in heights[:n] + heights[n + 1 :]:
            term *= (z - other) / (own - other)
        result += term
    return result
