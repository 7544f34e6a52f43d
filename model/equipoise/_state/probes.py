"""The fields that users look at: diagnosed from the state, and evaluated at any points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from equipoise._experiment.air import Points
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval, lagrange
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import Observed, check_name
from equipoise._tape.arrays import product
from equipoise._tape.tape import recording


class Probes:
    """Evaluates fields at the points (α, β) of some of this rank's cells, as (point, level)."""

    def __init__(self, grid: Grid, cell: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> None:
        self._grid, line, mesh = grid, grid.interval, grid.mesh

        def basis(first: np.ndarray, second: np.ndarray) -> sparse.csr_array:
            values, size = first[:, :, None] * second[:, None, :], first.shape[1] * second.shape[1]
            columns = size * cell[:, None] + np.arange(size)
            starts = size * np.arange(len(cell) + 1)
            shape = len(cell), size * grid.cell_count
            return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

        gauss = [lagrange(line.gauss, place) for place in (alpha, beta)]
        lobatto = [lagrange(line.lobatto, place) for place in (alpha, beta)]
        self._scalar = basis(gauss[0], lagrange(grid.intervals[1].gauss, beta))
        self._nodal = basis(*lobatto)
        self._components = basis(lobatto[0], gauss[1]), basis(lobatto[1], gauss[0])
        self.surface = grid.chart.surface(
            mesh.panel[cell], mesh.i[cell] + alpha, mesh.j[cell] + beta
        )

    def scalar(self, field: np.ndarray) -> np.ndarray:
        return product(self._scalar, field[:, : self._grid.levels.count])

    def nodal(self, field: np.ndarray) -> np.ndarray:
        rows = self._grid.node_rows.of_slot.ravel()
        return product(self._nodal, field[rows, : self._grid.levels.count])

    def wind(self, field: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The component along `direction`, which is given as (east, north) at each point."""
        by_cell, count = self._grid.vector_by_cell(field), self._grid.levels.count
        piola = self.surface.jacobian / self.surface.determinant[:, None, None]
        weights = (direction[..., None] * piola).sum(axis=1)
        alpha, beta = (
            weights[:, c, None] * product(basis, by_cell[:, c].reshape(-1, count))
            for c, basis in enumerate(self._components)
        )
        return alpha + beta


def evaluate(
    name: str, core: Discretisation, probes: Probes, axes: np.ndarray | None = None
) -> np.ndarray:
    """A field in the middles of the layers. `axes` gives the directions of u and v."""
    observed, heights = Observed(core), core.grid.heights
    if name in ("u", "v"):
        wind = probes.wind(observed.wind, (np.eye(2) if axes is None else axes)["uv".index(name)])
        return wind / (1 + altitude(core.grid, probes) / heights.radius) if heights.radius else wind
    if name == "vorticity" and heights.is_flat:
        return probes.nodal(observed.zeta)
    values = observed[name]
    if recording():  # only at the nodes, where nothing is clipped
        return probes.scalar(values)
    if name in core.state.water | core.state.stored or (
        name in core.state.tracers and core.settings.limiter
    ):
        # The limiter bounds the nodes, and not the polynomial between them.
        core.comm.Allreduce(
            MPI.IN_PLACE, bounds := np.array([-values.min(), values.max()]), MPI.MAX
        )
        return np.clip(probes.scalar(values), -bounds[0], bounds[1])
    return probes.scalar(values)


def altitude(grid: Grid, probes: Probes) -> np.ndarray:
    """The true heights of the middles of the layers."""
    if grid.heights.has_ground:
        return probes.scalar(grid.heights.middles)
    return np.tile(grid.levels.middles, (len(probes.surface.x), 1))


def rms_difference(
    name: str, core: Discretisation, other: Callable[[Points], Any] | Discretisation | None
) -> float:
    """From a formula, or from another model on the same grid, in the middles of the layers."""
    check_name(name, core)
    grid = core.grid
    line = Interval(grid.degree + 2)  # not the model's own nodes, where errors are unusually small
    probes = tensor_probes(grid, line.gauss)
    difference = evaluate(name, core, probes)
    if callable(other):
        surface, z, radius = probes.surface, altitude(grid, probes), grid.heights.radius
        x, y = (np.repeat(place[:, None], z.shape[1], axis=1) for place in (surface.x, surface.y))
        difference -= other(Points(x, y, z, 1 + z / radius if radius else 1.0))
    elif other:
        difference -= evaluate(name, other, probes)
    weights = np.tile(np.outer(line.gauss_weights, line.gauss_weights).ravel(), grid.cell_count)
    volume = np.outer(weights * probes.surface.determinant, grid.levels.thickness)
    if grid.heights.has_ground:
        volume *= probes.scalar(np.asarray(grid.heights.volume_jacobian))
    squares, total = grid.comm.allreduce(np.array([np.sum(volume * difference**2), volume.sum()]))
    return float(np.sqrt(squares / total))


def tensor_probes(grid: Grid, points: np.ndarray) -> Probes:
    cell, i, j = np.indices((grid.cell_count, len(points), len(points))).reshape(3, -1)
    return Probes(grid, cell, points[i], points[j])
