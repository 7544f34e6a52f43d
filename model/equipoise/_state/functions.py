"""The fields as Firedrake functions, for users' own analysis and for VTK files."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from equipoise._errors import UsageError, unknown_name
from equipoise._geometry.grid import Grid
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import AXES, Observed, check_name
from equipoise._state.probes import evaluate, tensor_probes
from equipoise._tape.arrays import watched
from equipoise._tape.tape import STAND_INS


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
        with stop_annotating():
            data, space = self.data(name, derivative), self._space(name, derivative)
            title = name if derivative is None else f"d{name}_d{derivative}"
            function = fd.Function(
                self._core.grid.spaces[space].reconstruct(mesh=self._mesh), name=title
            )
        function.dat.data_wo[:] = data
        return function

    def data(self, name: str, derivative: str | None = None) -> np.ndarray:
        """That function's values on this rank, in Firedrake's order."""
        check_name(name, self._core)
        grid, observed = self._core.grid, Observed(self._core)
        shape = (grid.cell_count, *grid.cell_shape, -1)
        if derivative is not None:
            if derivative not in AXES:
                raise unknown_name("direction", derivative, AXES)
            values = np.broadcast_to(observed[name], (grid.column_count, grid.levels.count))
            values = observed.derivative(values, AXES[derivative]).reshape(shape)
        elif name == "w":
            values = observed.w.reshape(shape)
        else:
            values = evaluate(name, self._core, self._probes)
            values = values.reshape(grid.cell_count, grid.degree, grid.degree, -1)
        space = self._space(name, derivative)
        data = watched(np.zeros(grid.spaces[space].dof_dset.size))
        data[grid.spaces.nodes(space).stacked(grid.levels.count)] = values
        return data

    def _space(self, name: str, derivative: str | None) -> str:
        return "theta" if (name, derivative) == ("w", None) else "rho"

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
    if (data := STAND_INS.get((id(function), on_floors))) is None:
        with stop_annotating():
            data = at_nodes(function, grid, on_floors).dat.data_ro
    nodes = _ORIGINS[function.function_space().mesh()].nodes["theta" if on_floors else "rho"]
    values = data[nodes[..., : grid.levels.count]]
    if grid.chart.is_slice:  # the mean across, exactly so for a function that does not vary there
        first, weights = values[:, :, :1], grid.interval.gauss_weights[None]
        values = first + weights @ (values - first)
    return values.reshape(grid.column_count, -1)


def at_nodes(function: fd.Function, grid: Grid, on_floors: bool) -> fd.Function:
    """The function itself, or its interpolant in the space of `Model.field`."""
    mesh = function.function_space().mesh()
    origin = _ORIGINS.get(mesh)
    if origin is None or origin.grid != _identity(grid) or function.ufl_shape:
        raise UsageError(
            f"the function {function.name()!r} is no scalar on this model's grid. Start from "
            "model.field(...), of this model or of one with the same grid."
        )
    element = origin.elements["theta" if on_floors else "rho"]
    if function.ufl_element() == element:
        return function
    return fd.Function(fd.FunctionSpace(mesh, element)).interpolate(function)


def is_on_floors(function: fd.Function) -> bool:
    origin = _ORIGINS.get(function.function_space().mesh())
    return origin is not None and function.ufl_element() == origin.elements["theta"]


def _identity(grid: Grid) -> tuple:
    cells = grid.mesh.global_index.tobytes()
    return grid.chart.shape, grid.degree, grid.levels.interfaces.tobytes(), cells
