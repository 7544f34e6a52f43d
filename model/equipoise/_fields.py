"""The fields that users look at: diagnosed from the state, and evaluated at any points."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from scipy import sparse

from equipoise._case import Points
from equipoise._core import Core
from equipoise._errors import unknown_name
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval, lagrange
from equipoise._geometry.state import State
from equipoise._thermodynamics import exner_from, pressure_from

NAMES = ("u", "v", "w", "rho", "rho_theta", "theta", "exner", "pressure", "vorticity")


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
        self._scalar, self._nodal = basis(*gauss), basis(*lobatto)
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


def evaluate(
    name: str, core: Core, state: State, probes: Probes, axes: np.ndarray | None = None
) -> np.ndarray:
    """A field in the middles of the layers. `axes` gives the directions of u and v."""
    if name not in NAMES:
        raise unknown_name("field", name, NAMES)
    count = core.grid.levels.count
    if name in ("u", "v"):
        return probes.wind(state.u, (np.eye(2) if axes is None else axes)["uv".index(name)])
    if name == "vorticity":
        zeta = core.grid.new_nodal()
        core.kernels.vertical_vorticity(state.u, zeta)
        return probes.nodal(zeta)
    w, rho, rho_theta = (field[:, :count] for field in (state.w, state.rho, state.rho_theta))
    formulas: dict[str, Callable[[], np.ndarray]] = {
        "w": lambda: (w + np.roll(w, -1, axis=1)) / 2,  # the ground's zero serves for the lid
        "rho": lambda: rho,
        "rho_theta": lambda: rho_theta,
        "theta": lambda: rho_theta / rho,
        "exner": lambda: exner_from(rho_theta),
        "pressure": lambda: pressure_from(rho_theta),
    }
    return probes.scalar(formulas[name]())


def rms_difference(
    name: str, core: Core, state: State, other: Callable[[Points], Any] | tuple[Core, State] | None
) -> float:
    """From a formula, or from another state on the same grid, in the middles of the layers."""
    grid = core.grid
    line = Interval(grid.degree + 2)  # not the model's own nodes, where errors are unusually small
    probes = _tensor_probes(grid, line.gauss)
    difference = evaluate(name, core, state, probes)
    if callable(other):
        surface = probes.surface
        at = np.broadcast_arrays(surface.x[:, None], surface.y[:, None], grid.levels.middles)
        difference -= other(Points(*at))
    elif other:
        difference -= evaluate(name, *other, probes)
    weights = np.tile(np.outer(line.gauss_weights, line.gauss_weights).ravel(), grid.cell_count)
    volume = np.outer(weights * probes.surface.determinant, grid.levels.thickness)
    squares, total = grid.comm.allreduce(np.array([np.sum(volume * difference**2), volume.sum()]))
    return float(np.sqrt(squares / total))


def _tensor_probes(grid: Grid, points: np.ndarray) -> Probes:
    cell, i, j = np.indices((grid.cell_count, len(points), len(points))).reshape(3, -1)
    return Probes(grid, cell, points[i], points[j])


class PhysicalFields:
    """Firedrake functions on a mesh of the true shape, which shares the model's topology."""

    def __init__(self, core: Core) -> None:
        self._core, self._probes = core, _tensor_probes(core.grid, core.grid.interval.gauss)

    def function(self, name: str, state: State) -> fd.Function:
        """w is on the interfaces. The others are given at the nodes of ρ."""
        grid = self._core.grid
        space = "theta" if name == "w" else "rho"
        values = state.w if name == "w" else evaluate(name, self._core, state, self._probes)
        function = fd.Function(grid.spaces[space].reconstruct(mesh=self._mesh), name=name)
        nodes = grid.spaces.nodes(space).stacked(grid.levels.count)
        function.dat.data_with_halos[nodes] = grid.scalar_by_cell(values)
        return function

    @cached_property
    def _mesh(self) -> fd.MeshGeometry:
        grid, assembler = self._core.grid, self._core.assembler
        x, y = grid.lobatto.x[..., None], grid.lobatto.y[..., None]

        def position(z: np.ndarray) -> ufl.core.expr.Expr:
            points = np.moveaxis(grid.chart.cartesian(x, y, z), -1, 0)
            return ufl.as_vector([assembler.coefficient("lobatto", values) for values in points])

        floor, ceiling = position(grid.levels.interfaces[:-1]), position(grid.levels.interfaces[1:])
        element = fd.TensorProductElement(
            fd.FiniteElement("DQ", fd.quadrilateral, grid.degree, variant="equispaced"),
            fd.FiniteElement("DG", fd.interval, 1, variant="equispaced"),
        )
        coordinates = fd.Function(fd.VectorFunctionSpace(grid.mesh.unit_cubes, element, dim=3))
        upward = ufl.SpatialCoordinate(grid.mesh.unit_cubes)[2]
        return fd.Mesh(coordinates.interpolate(floor + upward * (ceiling - floor)))
