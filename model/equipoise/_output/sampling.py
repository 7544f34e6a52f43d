"""Evaluate the fields on a regular longitude–latitude or x–y grid."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from equipoise._experiment.domains import Sphere
from equipoise._geometry.charts import BoxChart, Chart, local_frame, morton_code
from equipoise._geometry.grid import Grid
from equipoise._geometry.rows import row_type, star_forest
from equipoise._model.core import Core
from equipoise._output.overlaps import fitted, overlaps_in_box, overlaps_on_sphere
from equipoise._state.probes import Probes, evaluate

# Fields jump between cells. A point on an edge or corner gets the mean of four tiny steps away
# from it, in directions that follow no edge.
_NUDGES = [1e-9 * np.array([np.cos(a), np.sin(a)]) for a in 0.5 + np.pi / 2 * np.arange(4)]


def output_axes(chart: Chart, degree: int, is_lavish: bool) -> tuple[np.ndarray, np.ndarray]:
    """As fine as the model's nodes. A coarse slice or sphere gets up to three times as many points.

    So did a box before format 5, which `is_lavish`.
    """
    most = 1 if isinstance(chart, BoxChart) and not (chart.is_slice or is_lavish) else 3

    def count(nodes: int, wanted: int) -> int:
        return 4 * -(-min(most * nodes, max(nodes, wanted)) // 4)

    if isinstance(chart, BoxChart):
        nx = count(chart.shape[1] * degree, 600 if chart.is_slice else 60)
        ny = 1 if chart.is_slice else nx
        return chart.extent[0] * np.arange(nx) / nx, chart.extent[1] * np.arange(ny) / ny
    n = count(4 * chart.shape[1] * degree, 180)
    return 360 * np.arange(n) / n, 360 * np.arange(n // 2 + 1) / n - 90


class Sampler:
    """The ranks take equal runs of each plane's points. Results are (level, this rank's points)."""

    def __init__(self, core: Core, is_lavish: bool = False) -> None:
        self._core, grid = core, core.grid
        self.x, self.y = output_axes(grid.chart, grid.degree, is_lavish)
        is_box = isinstance(grid.chart, BoxChart)
        names = ("z", "y", "x") if is_box else ("z", "lat", "lon")
        self.axes = dict(zip(names, (grid.levels.middles, self.y, self.x), strict=True))
        self.edges = dict(zip(names, _edges(grid, self.x, self.y), strict=True))
        axes = (self.x, self.y) if is_box else (np.radians(self.x), np.radians(self.y))
        self._nearby = nearby = _points_near(grid, *axes)
        x, y = axes[0][nearby % len(self.x)], axes[1][nearby // len(self.x)]

        found = np.hstack([grid.chart.locate(x, y, nudge) for nudge in _NUDGES])
        code = morton_code(*found[:3].astype(int))
        cell = np.searchsorted(grid.mesh.code, code)
        cell[grid.mesh.code.take(cell, mode="clip") != code] = -1
        point = np.tile(np.arange(x.size), len(_NUDGES))
        keys = np.array([point, cell, *np.rint(found[3:])])[:, cell >= 0]
        _, first, repeats = np.unique(keys, axis=1, return_index=True, return_counts=True)
        mine = np.flatnonzero(cell >= 0)[first]
        self._probes = Probes(grid, cell[mine], *found[3:, mine])

        points, row = np.unique(point[mine], return_inverse=True)
        self._mean = sparse.csr_array(
            (repeats / len(_NUDGES), (row, np.arange(len(mine)))), shape=(len(points), len(mine))
        )
        count = len(self.x) * len(self.y)
        self._each = -(-count // core.comm.size)
        self.first = min(self._each * core.comm.rank, count)
        self.rows = np.arange(self.first, min(self.first + self._each, count)) // len(self.x)
        self._forest = self._connect(nearby[points])
        self._directions = None
        if not is_box:  # at a pole, east and north depend on the longitude that is asked for
            wanted = local_frame(x[point[mine]], y[point[mine]])[:2]
            own = local_frame(self._probes.surface.x, self._probes.surface.y)[:2]
            self._directions = np.einsum("anx,bnx->anb", wanted, own)

    def field(self, name: str) -> np.ndarray:
        if name == "precipitation":
            forest, shares = self._overlaps
            fallen = shares @ self._core.state.precipitation[:, None]
            return self._sum(forest, fallen) / self.areas()
        return self._collect(evaluate(name, self._core, self._probes, self._directions))

    def scalar(self, field: np.ndarray) -> np.ndarray:
        return self._collect(self._probes.scalar(field))

    def heights(self) -> np.ndarray:
        """Of the ground, the middles of the layers, and the lid."""
        levels, heights = self._core.grid.levels, self._core.grid.heights
        if heights.has_ground:
            ground = self._collect(self._probes.scalar(heights.surface))
            middles = levels.middles[:, None] + heights.layer_decay[:, None] * ground
            return np.vstack([ground, middles, np.full_like(ground, levels.interfaces[-1])])
        column = np.concatenate([levels.interfaces[:1], levels.middles, levels.interfaces[-1:]])
        return np.broadcast_to(column[:, None], (len(column), len(self.rows)))

    def areas(self) -> np.ndarray:
        """Those within the edges around each point."""
        (_, y, x), domain = self.edges.values(), self._core.grid.domain
        if isinstance(domain, Sphere):
            y, x = domain.radius * np.sin(np.radians(y)), domain.radius * np.radians(x)
        return (x[1] - x[0]) * np.diff(y)[None, self.rows]

    def row_means(self, values: np.ndarray) -> np.ndarray:
        """Along x or the longitude, over all ranks, as (level, y)."""
        sums = np.array([np.bincount(self.rows, level, len(self.y)) for level in values], float)
        self._core.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums / len(self.x)

    def whole_plane(self, values: np.ndarray) -> np.ndarray:
        """From this rank's points to (y, x), which only rank 0 gets in full."""
        parts = self._core.comm.gather(values)
        return np.concatenate(parts).reshape(len(self.y), -1) if parts else np.zeros(1)

    @cached_property
    def _overlaps(self) -> tuple[PETSc.SF, sparse.csr_array]:
        """The area that each of this rank's columns has in each point's cell."""
        grid, (_, y, x) = self._core.grid, self.edges.values()
        if isinstance(grid.chart, BoxChart):
            points, shares = overlaps_in_box(grid, x, y)
            return self._connect(points), shares
        points, shares = overlaps_on_sphere(grid, np.radians(x), np.radians(y), self._nearby)
        forest, areas = self._connect(points), self.areas()

        def fullness(covered: np.ndarray) -> np.ndarray:
            parts = (self._sum(forest, covered[:, None]) / areas).ravel()
            forest.bcastBegin(MPI.DOUBLE, parts, covered, MPI.REPLACE)
            forest.bcastEnd(MPI.DOUBLE, parts, covered, MPI.REPLACE)
            return covered

        return forest, fitted(shares, np.ravel(grid.column_area), fullness)

    def _connect(self, points: np.ndarray) -> PETSc.SF:
        """From the points in this rank's cells to the ranks that take them."""
        takers = np.stack(np.divmod(points, self._each), axis=-1)
        return star_forest(len(self.rows), takers, self._core.comm)

    def _collect(self, values: np.ndarray) -> np.ndarray:
        return self._sum(self._forest, self._mean @ values)

    def _sum(self, forest: PETSc.SF, shares: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self.rows), shares.shape[1]))
        forest.reduceBegin(row_type(sums), shares, sums, MPI.SUM)
        forest.reduceEnd(row_type(sums), shares, sums, MPI.SUM)
        return sums.T


def _edges(grid: Grid, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those of the layers, and halfway between the points along y and x."""

    def around(axis: np.ndarray, step: float) -> np.ndarray:
        return np.append(axis, axis[-1] + step) - step / 2

    if isinstance(grid.chart, BoxChart):
        length, width = grid.chart.extent
        return grid.levels.interfaces, around(y, width / len(y)), around(x, length / len(x))
    return grid.levels.interfaces, around(y, x[1]).clip(-90, 90), around(x, x[1])


def _points_near(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The flat indices of all points in this rank's cells, and of some around them."""
    middle = grid.surface(np.array(0.5), np.array(0.5))
    reach_x = reach_y = 0.75 * np.linalg.norm(middle.jacobian, axis=-2).sum(axis=-1)
    if isinstance(grid.domain, Sphere):
        reach_y = np.minimum(reach_y / grid.domain.radius, np.pi / 2)
        sine = np.sin(reach_y) / np.cos(middle.y)
        reach_x = np.where(sine < 0.99, np.arcsin(np.minimum(sine, 1)), np.pi)
    else:
        reach_x, reach_y = 0.75 * middle.jacobian[:, 0, 0], 0.75 * middle.jacobian[:, 1, 1]

    def within(axis: np.ndarray, centre: float, reach: float) -> np.ndarray:
        step = axis[1] - axis[0] if len(axis) > 1 else 2 * reach
        first, last = (np.array([-reach, reach]) + centre - axis[0]) / step
        return np.arange(math.floor(first), math.ceil(last) + 1) % len(axis)

    blocks = [
        (len(x) * within(y, *north)[:, None] + within(x, *east)).ravel()
        for east, north in zip(
            zip(middle.x, reach_x, strict=True), zip(middle.y, reach_y, strict=True), strict=True
        )
    ]
    return np.unique(np.concatenate(blocks))
