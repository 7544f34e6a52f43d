"""Evaluate the fields on a regular longitude–latitude or x–y grid."""

import numpy as np
from scipy import sparse

from equipoise._geometry.charts import BoxChart, Chart, local_frame
from equipoise._model.core import Core
from equipoise._model.probes import Probes, evaluate

# Fields jump between cells. A point on an edge or corner gets the mean of four tiny steps away
# from it, in directions that follow no edge.
_NUDGES = [1e-9 * np.array([np.cos(a), np.sin(a)]) for a in 0.5 + np.pi / 2 * np.arange(4)]


def output_axes(chart: Chart, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """As fine as the model's nodes, and up to three times finer on a coarse grid."""

    def count(nodes: int, wanted: int) -> int:
        return 4 * -(-min(3 * nodes, max(nodes, wanted)) // 4)

    if isinstance(chart, BoxChart):
        is_slice = chart.shape[2] == 1
        nx = count(chart.shape[1] * degree, 600 if is_slice else 60)
        ny = 1 if is_slice else nx
        return chart.extent[0] * np.arange(nx) / nx, chart.extent[1] * np.arange(ny) / ny
    n = count(4 * chart.shape[1] * degree, 180)
    return 360 * np.arange(n) / n, 360 * np.arange(n // 2 + 1) / n - 90


class Sampler:
    """Results are arrays (level, y, x) on rank 0, and None on the others."""

    def __init__(self, core: Core) -> None:
        self._core, grid = core, core.grid
        self.x, self.y = output_axes(grid.chart, grid.degree)
        is_box = isinstance(grid.chart, BoxChart)
        names = ("z", "y", "x") if is_box else ("z", "lat", "lon")
        self.axes = dict(zip(names, (grid.levels.middles, self.y, self.x), strict=True))
        x, y = (c.ravel() if is_box else np.radians(c.ravel()) for c in np.meshgrid(self.x, self.y))

        found = np.hstack([grid.chart.locate(x, y, nudge) for nudge in _NUDGES])
        local_cell = np.full(grid.chart.shape, -1)
        local_cell.flat[grid.mesh.global_index] = np.arange(grid.cell_count)
        cell, point = local_cell[tuple(found[:3].astype(int))], np.tile(np.arange(x.size), 4)
        keys = np.array([point, cell, *np.rint(found[3:])])[:, cell >= 0]
        _, first, repeats = np.unique(keys, axis=1, return_index=True, return_counts=True)
        mine = np.flatnonzero(cell >= 0)[first]
        self._probes = Probes(grid, cell[mine], *found[3:, mine])

        points, row = np.unique(point[mine], return_inverse=True)
        self._mean = sparse.csr_array(
            (repeats / len(_NUDGES), (row, np.arange(len(mine)))), shape=(len(points), len(mine))
        )
        self._points = grid.comm.gather(points)
        self._directions = None
        if not is_box:  # at a pole, east and north depend on the longitude that is asked for
            wanted = local_frame(x[point[mine]], y[point[mine]])[:2]
            own = local_frame(self._probes.surface.x, self._probes.surface.y)[:2]
            self._directions = np.einsum("anx,bnx->anb", wanted, own)

    def field(self, name: str) -> np.ndarray | None:
        return self._collect(evaluate(name, self._core, self._probes, self._directions))

    def scalar(self, field: np.ndarray) -> np.ndarray | None:
        return self._collect(self._probes.scalar(field))

    def _collect(self, values: np.ndarray) -> np.ndarray | None:
        shares = self._core.grid.comm.gather(self._mean @ values)
        if shares is None or self._points is None:
            return None
        whole = np.zeros((self.y.size * self.x.size, values.shape[1]))
        for points, share in zip(self._points, shares, strict=True):
            whole[points] += share
        return whole.T.reshape(-1, self.y.size, self.x.size)
