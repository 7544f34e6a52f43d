"""The fields as Firedrake functions, for users' own analysis and for VTK files."""

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl

from equipoise._errors import unknown_name
from equipoise._experiment.fields import Use, names_for
from equipoise._model.core import Core
from equipoise._model.probes import evaluate, tensor_probes


class PhysicalFields:
    """Firedrake functions on a mesh of the true shape, which shares the model's topology."""

    def __init__(self, core: Core) -> None:
        self._core, self._probes = core, tensor_probes(core.grid, core.grid.interval.gauss)

    def function(self, name: str) -> fd.Function:
        """w is on the interfaces. The others are given at the nodes of ρ."""
        if name not in names_for(Use.FUNCTION):
            raise unknown_name("field", name, names_for(Use.FUNCTION))
        grid, state = self._core.grid, self._core.state
        space = "theta" if name == "w" else "rho"
        if name == "w":
            values = grid.scalar_by_cell(state.w)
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

        floor, ceiling = position(grid.levels.interfaces[:-1]), position(grid.levels.interfaces[1:])
        element = fd.TensorProductElement(
            fd.FiniteElement("DQ", fd.quadrilateral, grid.degree, variant="equispaced"),
            fd.FiniteElement("DG", fd.interval, 1, variant="equispaced"),
        )
        coordinates = fd.Function(fd.VectorFunctionSpace(grid.mesh.unit_cubes, element, dim=3))
        upward = ufl.SpatialCoordinate(grid.mesh.unit_cubes)[2]
        return fd.Mesh(coordinates.interpolate(floor + upward * (ceiling - floor)))
