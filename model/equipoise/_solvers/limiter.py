"""Keep a tracer between the least and the largest value that it had nearby, and keep its mass.

Every step treats q and −q alike, and a constant as it is, so linear relations between two tracers
hold. This is no weak form, and so it is written by hand: see `_kernels/limiter.c`.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._geometry.field import Field, aligned_zeros
from equipoise._geometry.grid import Grid
from equipoise._kernels.library import Library, Struct, source
from equipoise._kernels.lines import cells_struct, line_definitions
from equipoise._tape.tape import recording

Bounds = np.ndarray  # the largest −q and q near each cell, as (cell, which of those, level)
Pair = tuple[Field, Field]


class Limiter:
    def __init__(self, grid: Grid) -> None:
        self._grid, levels, faces = grid, grid.levels, grid.face_rows
        corners = grid.corner_rows
        self._corners = aligned_zeros(corners.count, 2 * levels.width)
        sources = map(source, ("lines.h", "limiter.c", "implicit_upwind.c"))
        self.kernels = Library(*sources, comm=grid.comm, **line_definitions(grid))
        self.struct = Struct(
            cells_struct(grid),
            levels.count,
            faces.private_count,
            corners.count,
            faces.of_slot,
            corners.of_slot,
            grid.column_area,
            levels.padded(1 / levels.thickness),
            levels.padded(np.ones(levels.count)),
        )
        self._thickness = levels.padded(levels.thickness)
        self._lost = aligned_zeros(grid.cell_count, levels.width)

    def vertical_flux(self, rate: Field, outflow: Field, out: Field) -> None:
        """The W with which ρ changes at this rate, given ∇ₕ·U."""
        self.kernels.vertical_flux(self.struct, self._grid.levels.thickness, rate, outflow, out)
        if recording():  # which does not see C
            levels = self._grid.levels
            from_lid = np.cumsum(
                ((rate + outflow) * levels.padded(levels.thickness))[:, ::-1], axis=1
            )
            out[:, 1:] = from_lid[:, -2::-1]

    def leaving_rates(self, rho: Field, new_rho: Field, fluxes: Pair) -> np.ndarray:
        """At most these parts of a node's air leave it in a second, along and across the levels.

        A third is like the first, for the cell's mean wind. They are as (cell, which, level).
        """
        grid = self._grid
        narrowest = min(float(grid.interval.gauss_weights[0]), 0.5)
        rates = np.empty((grid.cell_count, 3, grid.levels.width))
        self.kernels.leaving_rates(self.struct, narrowest, rho, new_rho, *fluxes, rates)
        return rates

    def cells_near(self, distance: int, *fields: Field) -> np.ndarray:
        """Marks those within so many cells of one in which a field is not zero."""
        corners, is_near = self._grid.corner_rows, np.zeros(self._grid.cell_count, bool)
        slots = corners.of_slot.reshape(len(is_near), -1)
        for field in fields:
            self.kernels.mark_occupied(self.struct, field, is_near)
        for _ in range(distance):
            touched = np.zeros((corners.count, 1))
            touched[slots[is_near]] = 1
            corners.maximum_over_ranks(touched)
            is_near = touched[slots, 0].any(axis=1)
        return is_near

    def bounds_of(self, q: Field) -> Bounds:
        """For each cell, the extrema of the 27 around it."""
        grid = self._grid
        bounds = np.empty((grid.cell_count, 2, grid.levels.width))
        self.kernels.bound_corners(self.struct, q, self._corners)
        grid.corner_rows.maximum_over_ranks(self._corners)
        self.kernels.bound_cells(self.struct, self._corners, bounds)
        return bounds

    def limit(
        self,
        cells: np.ndarray,
        least: float,
        dt: float,
        q: Pair,
        rho: Pair,
        fluxes: Pair,
        values: Pair,
    ) -> None:
        """q and ρ are before and after an unlimited step. Its values on faces are used up.

        `cells` are at least those near q by two. In the others q ends as zero.
        """
        where, lost = (self.struct, cells, self.bounds_of(q[0])), self._lost
        self.kernels.limit_outflow(*where, dt, q[0], rho[0], *fluxes, *values, lost)
        self._grid.face_rows.sum_over_ranks(values[0])
        self.kernels.limit_nodes(*where, least, dt, rho[1], values[0], lost, q[1])

    def add_within_bounds(
        self,
        q: Field,
        change: Field,
        rho: Field,
        bounds: Bounds | None,
        cells: np.ndarray | None = None,
    ) -> None:
        """Add a change that keeps the mass. Its gains and losses, once clipped, are evened out.

        Without bounds, q only stays positive. `cells` marks those with a change, if not all do.
        """
        cells = np.ones(self._grid.cell_count, bool) if cells is None else cells
        where, by_cell = (self.struct, cells), np.zeros((2, len(cells)))
        self.kernels.clip_change(*where, bounds, self._thickness, q, rho, change, by_cell)
        self._grid.comm.Allreduce(MPI.IN_PLACE, totals := by_cell.sum(axis=1))
        if totals.min() > 0:
            parts, least = (totals.min() / totals).tolist(), 0.0 if bounds is None else -np.inf
            self.kernels.add_change(*where, *parts, least, change, q)

    def clip(self, q: Field, bounds: Bounds) -> None:
        by_cell, low, high = self._by_cell(q, bounds)
        np.clip(by_cell, low, high, out=by_cell)

    def total(self, q: Field, rho: Field) -> float:
        return self._grid.comm.allreduce(float(np.sum(rho * self._volume * q)))

    def restore_total(self, q: Field, rho: Field, total: float) -> None:
        """Give what little it lacks to the nodes that are far from both of their bounds."""
        by_cell, low, high = self._by_cell(q, self.bounds_of(q))
        room = np.minimum(by_cell - low, high - by_cell).reshape(q.shape)
        mass = rho * self._volume
        totals = np.array([np.sum(mass * q), np.sum(mass * room)])
        self._grid.comm.Allreduce(MPI.IN_PLACE, totals)
        if abs(total - totals[0]) < totals[1]:  # or else it is constant, but for round-off
            q += (total - totals[0]) / totals[1] * room

    @cached_property
    def _volume(self) -> np.ndarray:
        return self._grid.column_area[:, None] * self._thickness

    def _by_cell(self, q: Field, bounds: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A view of q, and its lower and upper bounds, which broadcast with that."""
        return q.reshape(len(bounds), -1, q.shape[1]), -bounds[:, :1], bounds[:, 1:]
