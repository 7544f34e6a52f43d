"""The fields that users look at: diagnosed from the state, and evaluated at any points."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from equipoise._equations.horizontal import vertical_vorticity
from equipoise._errors import unknown_name
from equipoise._experiment.air import Points
from equipoise._experiment.fields import Fields, Use, names_for
from equipoise._experiment.thermodynamics import surface_pressure_from
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval, lagrange
from equipoise._model.core import Core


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
        return self._scalar @ field[:, : self._grid.levels.count]

    def nodal(self, field: np.ndarray) -> np.ndarray:
        return self._nodal @ field[self._grid.node_rows.of_slot.ravel(), : self._grid.levels.count]

    def wind(self, field: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The component along `direction`, which is given as (east, north) at each point."""
        by_cell, count = self._grid.vector_by_cell(field), self._grid.levels.count
        piola = self.surface.jacobian / self.surface.determinant[:, None, None]
        weights = (direction[..., None] * piola).sum(axis=1)
        alpha, beta = (
            weights[:, c, None] * (basis @ by_cell[:, c].reshape(-1, count))
            for c, basis in enumerate(self._components)
        )
        return alpha + beta


def evaluate(name: str, core: Core, probes: Probes, axes: np.ndarray | None = None) -> np.ndarray:
    """A field in the middles of the layers. `axes` gives the directions of u and v."""
    state, levels = core.state, core.grid.levels
    if name in ("u", "v"):
        return probes.wind(state.u, (np.eye(2) if axes is None else axes)["uv".index(name)])
    if name == "vorticity":
        zeta = core.grid.new("zeta")
        core.generated.set(zeta, vertical_vorticity, state.u)
        return probes.nodal(zeta)
    w, rho, rho_theta = (f[:, : levels.count] for f in (state.w, state.rho, state.rho_theta))
    if name == "w":
        return probes.scalar(w + np.roll(w, -1, axis=1)) / 2  # the ground's zero serves for the lid
    if name == "surface_pressure":
        lowest = rho[:, :1], rho_theta[:, :1], levels.middles[0]
        return probes.scalar(surface_pressure_from(*lowest, core.planet))
    return probes.scalar(Fields(core.planet, rho=rho, rho_theta=rho_theta)[name])


def rms_difference(name: str, core: Core, other: Callable[[Points], Any] | Core | None) -> float:
    """From a formula, or from another model on the same grid, in the middles of the layers."""
    if name not in names_for(Use.FUNCTION):
        raise unknown_name("field", name, names_for(Use.FUNCTION))
    grid = core.grid
    line = Interval(grid.degree + 2)  # not the model's own nodes, where errors are unusually small
    probes = tensor_probes(grid, line.gauss)
    difference = evaluate(name, core, probes)
    if callable(other):
        surface = probes.surface
        at = np.broadcast_arrays(surface.x[:, None], surface.y[:, None], grid.levels.middles)
        difference -= other(Points(*at))
    elif other:
        difference -= evaluate(name, other, probes)
    weights = np.tile(np.outer(line.gauss_weights, line.gauss_weights).ravel(), grid.cell_count)
    volume = np.outer(weights * probes.surface.determinant, grid.levels.thickness)
    squares, total = grid.comm.allreduce(np.array([np.sum(volume * difference**2), volume.sum()]))
    return float(np.sqrt(squares / total))


def tensor_probes(grid: Grid, points: np.ndarray) -> Probes:
    cell, i, j = np.indices((grid.cell_count, len(points), len(points))).reshape(3, -1)
    return Probes(grid, cell, points[i], points[j])
