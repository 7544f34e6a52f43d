"""The fields as Firedrake functions, for users' own analysis and for VTK files."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import firedrake as fd
import numpy as np
import ufl

from equipoise._errors import UsageError, unknown_name
from equipoise._geometry.grid import Grid
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import AXES, Observed, check_name
from equipoise._state.probes import evaluate, tensor_probes


class _Origin(NamedTuple):
    """What it takes to read a function on one of our meshes, perhaps that of another model."""

    grid: tuple
    elements: dict[str, ufl.AbstractFiniteElement]
    nodes: dict[str, np.ndarray]


_ORIGINS: WeakKeyDictionary[fd.MeshGeometry, _Origin] = WeakKeyDictionary()


class PhysicalFields:
    """Firedrake functions on a mesh of the true shape, which shares the model's topology."""

    def __init__(self, core: Discretisation) -> None:
        self._core, self._probes = core, tensor_probes(core.grid, core.grid.interval.gauss)

    def function(self, name: str, derivative: str | None = None) -> fd.Function:
        """w is on the interfaces. The others, and all derivatives, are at the nodes of ρ."""
        check_name(name, self._core)
        grid, observed, space = self._core.grid, Observed(self._core), "rho"
        shape = (grid.cell_count, *grid.cell_shape, -1)
        if derivative is not None:
            if derivative not in AXES:
                raise unknown_name("direction", derivative, AXES)
            values = np.broadcast_to(observed[name], (grid.column_count, grid.levels.count))
            values = observed.derivative(values, AXES[derivative]).reshape(shape)
            name = f"d{name}_d{derivative}"
        elif name == "w":
            space, values = "theta", observed.w.reshape(shape)
        else:
            values = evaluate(name, self._core, self._probes)
            values = values.reshape(grid.cell_count, grid.degree, grid.degree, -1)
        function = fd.Function(grid.spaces[space].reconstruct(mesh=self._mesh), name=name)
        nodes = grid.spaces.nodes(space).stacked(grid.levels.count)
        function.dat.data_with_halos[nodes] = values
        return function

    @cached_property
    def _mesh(self) -> fd.MeshGeometry:
        grid, transfer = self._core.grid, self._core.assembled.assembler.transfer
        corners = grid.surface(grid.interval.lobatto[:, None], grid.interval.lobatto)
        x, y = corners.x[..., None], corners.y[..., None]

        def position(z: np.ndarray) -> ufl.core.expr.Expr:
            points = np.moveaxis(grid.chart.cartesian(x, y, z), -1, 0)
            return ufl.as_vector([transfer.coefficient("lobatto", values) for values in points])

        z = grid.heights_at(grid.interval.lobatto[:, None], grid.interval.lobatto).interfaces
        floor, ceiling = position(z[..., :-1]), position(z[..., 1:])
        element = fd.TensorProductElement(
            fd.FiniteElement("DQ", fd.quadrilateral, grid.degree, variant="equispaced"),
            fd.FiniteElement("DG", fd.interval, 1, variant="equispaced"),
        )
        coordinates = fd.Function(fd.VectorFunctionSpace(grid.mesh.unit_cubes, element, dim=3))
        upward = ufl.SpatialCoordinate(grid.mesh.unit_cubes)[2]
        mesh = fd.Mesh(coordinates.interpolate(floor + upward * (ceiling - floor)))
        spaces, count = ("rho", "theta"), grid.levels.count
        _ORIGINS[mesh] = _Origin(
            _identity(grid),
            {name: grid.spaces[name].ufl_element() for name in spaces},
            {name: grid.spaces.nodes(name).stacked(count + (name == "theta")) for name in spaces},
        )
        return mesh


def saved_values(function: fd.Function, grid: Grid, on_floors: bool = False) -> np.ndarray:
    """A scalar function on the mesh of `Model.field`, as (column, level)."""
    mesh = function.function_space().mesh()
    origin = _ORIGINS.get(mesh)
    if origin is None or origin.grid != _identity(grid) or function.ufl_shape:
        raise UsageError(
            f"the function {function.name()!r} is no scalar on this model's grid. Start from "
            "model.field(...), of this model or of one with the same grid."
        )
    space = "theta" if on_floors else "rho"
    if function.ufl_element() != origin.elements[space]:
        function = fd.Function(fd.FunctionSpace(mesh, origin.elements[space])).interpolate(function)
    values = function.dat.data_ro_with_halos[origin.nodes[space]][..., : grid.levels.count]
    return values[:, :, : grid.cell_shape[1]].reshape(grid.column_count, -1)


def is_on_floors(function: fd.Function) -> bool:
    origin = _ORIGINS.get(function.function_space().mesh())
    return origin is not None and function.ufl_element() == origin.elements["theta"]


def _identity(grid: Grid) -> tuple:
    cells = grid.mesh.global_index.tobytes()
    return grid.chart.shape, grid.degree, grid.levels.interfaces.tobytes(), cells
