"""One rank's part of the discrete domain, and the arrays that hold fields on it.

The mesh is a product, so a field is an array of rows, one for each horizontal node, with the
levels innermost and padded with zeros. A scalar's rows are the Gauss points, cell by cell: each is
a column of air of its own. A horizontal vector holds contravariant components times det J.
The space "face" has one value at each Gauss point of the upright faces between cells.

A slice has one point across. Its tables keep the slots of a whole cell, and those that differ only
in β share a row.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from equipoise._errors import UsageError
from equipoise._experiment.domains import Domain
from equipoise._geometry.charts import Surface, chart_of
from equipoise._geometry.field import Field, aligned_zeros, in_space
from equipoise._geometry.heights import Heights
from equipoise._geometry.interval import intervals, lagrange
from equipoise._geometry.levels import Levels
from equipoise._geometry.mesh import ChartedMesh
from equipoise._geometry.rows import SharedRows
from equipoise._geometry.spaces import Spaces
from equipoise._tape.arrays import product


class Grid:
    def __init__(
        self, domain: Domain, cells: int, levels: int, degree: int, comm: MPI.Comm
    ) -> None:
        self.domain, self.degree, self.comm = domain, degree, comm
        self.chart = chart_of(domain, cells)
        if comm.size > self.chart.cell_count:
            raise UsageError(
                f"{comm.size} ranks cannot share {self.chart.cell_count} columns of cells. "
                "Use fewer ranks or more cells."
            )
        self.spacing = self.chart.spacing(degree)  # the mean distance between nodes
        self.levels = Levels(domain.interfaces(levels))
        self.intervals = alpha, beta = intervals(degree, self.chart.is_slice)
        self.interval = alpha
        self.mesh = ChartedMesh(self.chart, levels, comm)
        self.spaces = Spaces(self.mesh, degree)
        self.cell_count = len(self.mesh.code)
        self.cell_shape = len(alpha.gauss), len(beta.gauss)
        self.column_count = self.cell_count * degree * len(beta.gauss)
        self.group_size = len(beta.gauss)  # of a vector's rows that lie on one line

        # Every weight in the model, in the forms and in the kernels, comes from these two.
        self.nodes = alpha.gauss[:, None], beta.gauss  # (α, β) of those of ρ
        self.gauss = self.surface(*self.nodes)
        self.lobatto = self.surface(alpha.lobatto[:, None], beta.lobatto)
        self.column_area = (
            np.outer(alpha.gauss_weights, beta.gauss_weights) * self.gauss.determinant
        ).ravel()
        self.lobatto_weights = np.outer(alpha.lobatto_weights, beta.lobatto_weights)

        self.vector_rows = self._shared_rows("u", self.group_size)
        self.face_rows = self._shared_rows("face", self.group_size)
        self.vector_signs = self.spaces.nodes("u").sign.astype(float)
        if self.chart.is_slice:
            self.vector_signs[:] = 1
        self.node_rows = self._shared_rows("zeta", group_size=1)
        self.shared_rows = {
            "u": self.vector_rows,
            "omega": self.vector_rows,
            "face": self.face_rows,
            "zeta": self.node_rows,
        }
        # Any terrain is laid on later, since its slope needs a mass solve.
        self.heights = Heights(self.levels)  # of the columns
        self.slope = np.zeros(self.vector_rows.count)  # ∇h, as one level of a vector
        self.steepest = 0.0  # the largest |∇h| of all ranks

    def surface(self, alpha: np.ndarray, beta: np.ndarray) -> Surface:
        """The geometry at the same places in every cell, with the cell as the first axis."""
        alpha, beta = np.broadcast_arrays(alpha, beta)
        mesh, new_axes = self.mesh, (..., *[None] * alpha.ndim)
        s, t = mesh.i[new_axes] + alpha, mesh.j[new_axes] + beta
        return self.chart.surface(mesh.panel[new_axes], s, t)

    @property
    def lines(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(α, β) of the nodes of each component of a vector, as (line, point)."""
        alpha, beta = self.intervals
        return [(alpha.lobatto[:, None], beta.gauss), (alpha.gauss, beta.lobatto[:, None])]

    def scalar_at(self, values: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """From a row for each column to (cell, *places), with the rest of the axes."""
        nodes = [line.gauss for line in self.intervals]
        return _interpolated(
            values.reshape(self.cell_count, *self.cell_shape, *values.shape[1:]), nodes, alpha, beta
        )

    def vector_at(self, rows: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """From (row, level) to (east or north, cell, *places, level)."""
        signs, line = self.vector_signs, self.interval
        by_cell = signs[..., None] * rows[self.vector_rows.of_slot.reshape(signs.shape)]
        nodes, surface = [line.lobatto, line.gauss], self.surface(alpha, beta)
        along = (
            _interpolated(by_cell[:, 0], nodes, alpha, beta),
            _interpolated(by_cell[:, 1], nodes, beta, alpha),
        )
        piola = surface.jacobian / surface.determinant[..., None, None]
        return np.stack([sum(piola[..., a, c, None] * along[c] for c in (0, 1)) for a in (0, 1)])

    def heights_at(self, alpha: np.ndarray, beta: np.ndarray) -> Heights:
        if (ground := self.heights.ground) is None:
            return self.heights
        return replace(self.heights, ground=self.scalar_at(ground, alpha, beta))

    def ground_values(self, alpha: np.ndarray, beta: np.ndarray) -> dict[str, np.ndarray]:
        """What `Metric.on_surface` offers of the terrain."""
        if (ground := self.heights_at(alpha, beta).ground) is None:
            return {}
        east, north = self.vector_at(self.slope[:, None], alpha, beta)[..., 0]
        return {"ground": ground, "slope_east": east, "slope_north": north}

    @property
    def node_slope(self) -> np.ndarray:
        """∇h as (east or north, cell, α, β)."""
        return self.vector_at(self.slope[:, None], *self.nodes)[..., 0]

    def mass_metric(self) -> np.ndarray:
        """weight × JᵀJ / det J at the Lobatto points: ⟨u, v⟩ is the sum of uᵀ (this) v."""
        jacobian, scale = self.lobatto.jacobian, self.lobatto_weights / self.lobatto.determinant
        return scale[..., None, None] * (jacobian.swapaxes(-1, -2) @ jacobian)

    def row_count(self, space: str) -> int:
        if space in self.shared_rows:
            return self.shared_rows[space].count
        # A total is each cell's share of an integral.
        return {"w": self.column_count, "rho": self.column_count, "total": self.cell_count}[space]

    def new(self, space: str) -> Field:
        return in_space(aligned_zeros(self.row_count(space), self.levels.width), space)

    def vector_by_cell(self, field: np.ndarray) -> np.ndarray:
        """A vector as (cell, component, line, point, level), the same on any number of ranks."""
        rows = self.vector_rows.of_slot.reshape(self.vector_signs.shape)
        return self.vector_signs[..., None] * field[rows, : self.levels.count]

    def set_vector(self, field: np.ndarray, by_cell: np.ndarray) -> None:
        """The inverse of `vector_by_cell`."""
        first = self.vector_rows.first_slot
        values = by_cell.reshape(-1, self.levels.count)[first]
        field[:, : self.levels.count] = self.vector_signs.ravel()[first, None] * values
        self.vector_rows.update_ghosts(field)

    def add_to_vector(self, field: np.ndarray, by_cell: np.ndarray) -> None:
        """Like `set_vector`, but it adds, and on an edge takes the mean of the two cells."""
        sums = product(self._to_rows, by_cell.reshape(-1, self.levels.count))
        self.vector_rows.sum_over_ranks(sums)
        field[:, : self.levels.count] += sums

    @cached_property
    def _to_rows(self) -> sparse.csr_array:
        rows = self.vector_rows.of_slot.ravel()
        visits = 1.0 * np.bincount(rows)
        self.vector_rows.sum_over_ranks(visits[:, None])
        weights = self.vector_signs.ravel() / visits[rows]
        return sparse.csr_array((weights, (rows, np.arange(len(rows)))))

    def scalar_by_cell(self, field: np.ndarray) -> np.ndarray:
        """A view of a scalar as (cell, α, β, level)."""
        return field.reshape(self.cell_count, *self.cell_shape, -1)[..., : self.levels.count]

    def row_of_slot(self, space: str) -> np.ndarray:
        """For the slots of `Spaces.nodes`, as one flat array."""
        if space in self.shared_rows:
            return self.shared_rows[space].of_slot.ravel()
        columns = np.arange(self.column_count).reshape(-1, *self.cell_shape)
        return np.broadcast_to(columns, (self.cell_count, self.degree, self.degree)).ravel()

    def level_means(self, values: np.ndarray) -> np.ndarray:
        """Of an array with a row for each column, over all ranks."""
        return self.comm.allreduce(values.sum(axis=0)) / self.chart.column_count(self.degree)

    @cached_property
    def thinnest(self) -> float:
        """The least true thickness of a layer, over all ranks."""
        return min(
            self.comm.allgather(float(np.min(self.levels.thickness * self.heights.dz_dzeta)))
        )

    def describe_column(self, column: int) -> str:
        return self.chart.describe(self.gauss.x.flat[column], self.gauss.y.flat[column])

    @cached_property
    def corner_rows(self) -> SharedRows:
        """Four slots for each cell."""
        return self._shared_rows("zeta", group_size=1, stride=self.degree)

    def _shared_rows(self, name: str, group_size: int, stride: int = 1) -> SharedRows:
        nodes = self.spaces.nodes(name).node[:, ::stride, ::stride].copy()
        if self.chart.is_slice and name == "zeta":
            nodes[:] = nodes[:, :, :1]
        elif self.chart.is_slice:
            nodes[:, 0], nodes[:, 1] = nodes[:, 0, :, :1], nodes[:, 1, :1]
        nodes = nodes.reshape(self.cell_count, -1, group_size)
        numbers, is_ghost = self.spaces.global_numbers(name, nodes)
        return SharedRows(numbers, is_ghost, self.mesh.code, self.comm)


def _interpolated(
    values: np.ndarray, nodes: list[np.ndarray], first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """From (cell, first node, second node, …) to (cell, *places, …)."""
    places = np.broadcast_arrays(first, second)
    a, b = (lagrange(own, place.ravel()) for own, place in zip(nodes, places, strict=True))
    basis = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)
    result = basis @ values.reshape(len(values), basis.shape[1], -1)
    return result.reshape(len(values), *places[0].shape, *values.shape[3:])
