"""The Firedrake mesh, and where each of its cells lies on the chart.

Firedrake supplies the topology, the partition and the elements. The coordinates of every cell are
those of the reference cube, and the forms apply the shallow metric themselves, as the paper
does: see `_equations/metric.py`. A mesh extruded along radii would be a deep atmosphere, and
would carry the round-off of the planet's radius into the thickness of its layers.
"""

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from equipoise._geometry.charts import CUBE_FACES, Chart, CubedSphereChart, morton_code

_UNIT_SQUARE = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])  # in Firedrake's order
# Equal runs of consecutive cells: the same in every run, which a bitwise restart depends on.
_DISTRIBUTION = {
    "partitioner_type": "simple",
    # We use no ghost cells, but without them Firedrake orients shared edges at random.
    "overlap_type": (fd.DistributedMeshOverlapType.FACET, 1),
}


class ChartedMesh:
    """This rank's cells, in Morton order."""

    def __init__(self, chart: Chart, levels: int, comm: MPI.Comm) -> None:
        build = _cube if isinstance(chart, CubedSphereChart) else _torus
        base, panel, corners = build(chart, comm)
        origin = corners.min(axis=1)
        code = morton_code(panel, *origin.T)
        self.firedrake_cells = order = np.argsort(code)
        self.code, self.panel, (self.i, self.j) = code[order], panel[order], origin[order].T
        # Firedrake may have turned or mirrored a cell. Its point X is (α, β) = origin + turn X.
        first, end_y, end_x, _ = (corners - origin[:, None])[order].swapaxes(0, 1)
        self.origins, self.turns = first, np.stack([end_x - first, end_y - first], axis=-1)
        self.global_index = np.ravel_multi_index((self.panel, self.i, self.j), chart.shape)
        self.unit_cubes = self._extrude(base, levels)

    def _extrude(self, base: fd.MeshGeometry, levels: int) -> fd.MeshGeometry:
        extruded = fd.ExtrudedMesh(base, levels, layer_height=1)
        element = fd.TensorProductElement(
            fd.FiniteElement("DQ", fd.quadrilateral, 1, variant="equispaced"),
            fd.FiniteElement("DG", fd.interval, 1, variant="equispaced"),
        )
        space = fd.VectorFunctionSpace(extruded, element, dim=3)
        nodes = space.cell_node_list[:, None, :] + np.arange(levels)[:, None] * space.offset
        coordinates = fd.Function(space)
        coordinates.dat.data_with_halos[nodes] = np.indices((2, 2, 2)).reshape(3, -1).T
        return fd.Mesh(coordinates)


def _cube(chart: Chart, comm: MPI.Comm) -> tuple[fd.MeshGeometry, np.ndarray, np.ndarray]:
    """A cube with n cells per edge and integer vertices, and each cell's panel and corners."""
    n = chart.shape[1]
    panel, i, j = np.indices(chart.shape if comm.rank == 0 else (1, 1, 1)).reshape(3, -1)
    order = np.argsort(morton_code(panel, i, j))
    on_panel = np.stack([i, j], axis=-1)[order, None] + _UNIT_SQUARE[[0, 2, 3, 1]]
    faces = CUBE_FACES[panel[order]]
    points = (2 * on_panel - n) @ faces[:, :2] + n * faces[:, 2:]
    vertices, cells = np.unique(points.reshape(-1, 3), axis=0, return_inverse=True)
    plex = plex_from_cell_list(2, cells.reshape(-1, 4), vertices, comm)
    base = fd.Mesh(plex, dim=3, distribution_parameters=dict(_DISTRIBUTION), comm=comm)

    points = _corners(base)
    panel = np.argmax(points.sum(axis=1) @ CUBE_FACES[:, 2].T, axis=1)
    return base, panel, (points @ CUBE_FACES[panel, :2].transpose(0, 2, 1) + n) // 2


def _torus(chart: Chart, comm: MPI.Comm) -> tuple[fd.MeshGeometry, np.ndarray, np.ndarray]:
    _, nx, ny = chart.shape
    base = fd.PeriodicRectangleMesh(
        nx, ny, nx, ny, quadrilateral=True, distribution_parameters=dict(_DISTRIBUTION), comm=comm
    )
    corners = _corners(base)
    if nx == 2:  # Firedrake then leaves the cells that wrap around folded onto the first one
        number = sum(comm.allgather(len(corners))[: comm.rank])
        number += base.cell_closure[: len(corners), -1].argsort().argsort()
        wraps = np.stack([number % 2, number // 2], axis=-1)[:, None]
        corners = np.where(wraps, 2 - corners, corners)
    return base, np.zeros(len(corners), dtype=int), corners


def _corners(base: fd.MeshGeometry) -> np.ndarray:
    coordinates = base.coordinates
    nodes = coordinates.function_space().cell_node_list[: base.cell_set.size]
    return np.rint(coordinates.dat.data_ro_with_halos[nodes]).astype(int)
