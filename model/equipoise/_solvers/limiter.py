"""Keep a tracer between the least and the largest value that it had nearby, and keep its mass.

Every step treats q and −q alike, and a constant as it is, so linear relations between two tracers
hold. This is no weak form, and so it is written by hand: see `_kernels/limiter.c`.
"""

import numpy as np
from mpi4py import MPI

from equipoise._geometry.field import Field, aligned_zeros
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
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
        sources = map(source, ("lines.h", "limiter.c"))
        self._kernels = Library(*sources, comm=grid.comm, **line_definitions(grid))
        self._struct = Struct(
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
        self._volume = grid.column_area[:, None] * levels.padded(levels.thickness)

    def vertical_flux(self, rate: Field, outflow: Field, out: Field) -> None:
        """The W with which ρ changes at this rate, given ∇ₕ·U."""
        self._kernels.vertical_flux(self._struct, self._grid.levels.thickness, rate, outflow, out)
        if recording():  # which does not see C
            levels = self._grid.levels
            from_lid = np.cumsum(
                ((rate + outflow) * levels.padded(levels.thickness))[:, ::-1], axis=1
            )
            out[:, 1:] = from_lid[:, -2::-1]

    def fastest(self, rho: Field, new_rho: Field, fluxes: Pair) -> float:
        """At most this part of any node's air leaves it in a second."""
        narrowest, rates = min(float(self._grid.interval.gauss_weights[0]), 0.5), np.zeros(LANES)
        self._kernels.fastest(self._struct, narrowest, rho, new_rho, *fluxes, rates)
        return self._grid.comm.allreduce(np.nan_to_num(rates.max(), nan=np.inf), MPI.MAX)

    def bounds_of(self, q: Field) -> Bounds:
        """For each cell, the extrema of the 27 around it."""
        grid = self._grid
        bounds = np.empty((grid.cell_count, 2, grid.levels.width))
        self._kernels.bound_corners(self._struct, q, self._corners)
        grid.corner_rows.maximum_over_ranks(self._corners)
        self._kernels.bound_cells(self._struct, self._corners, bounds)
        return bounds

    def limit(
        self,
        bounds: Bounds,
        least: float,
        dt: float,
        q: Pair,
        rho: Pair,
        fluxes: Pair,
        values: Pair,
    ) -> None:
        """q and ρ are before and after an unlimited step. Its values on faces are used up."""
        self._kernels.limit_outflow(self._struct, bounds, dt, q[0], rho[0], *fluxes, *values)
        self._grid.face_rows.sum_over_ranks(values[0])
        self._kernels.limit_nodes(self._struct, bounds, least, dt, rho[1], *fluxes, *values, q[1])

    def add_within_bounds(self, q: Field, change: Field, rho: Field, bounds: Bounds | None) -> None:
        """Add a change that keeps the mass. Its gains and losses, once clipped, are evened out.

        Without bounds, q only stays positive.
        """
        change += q
        if bounds is None:
            np.maximum(change, 0, out=change)
        else:
            self.clip(change, bounds)
        change -= q
        mass, gains = rho * self._volume, np.maximum(change, 0)
        change -= gains
        totals = np.array([np.vdot(mass, gains), -np.vdot(mass, change)])
        self._grid.comm.Allreduce(MPI.IN_PLACE, totals)
        if totals.min() > 0:
            gains *= totals.min() / totals[0]
            change *= totals.min() / totals[1]
            change += gains
            q += change
            if bounds is None:
                np.maximum(q, 0, out=q)  # round-off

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

    def _by_cell(self, q: Field, bounds: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A view of q, and its lower and upper bounds, which broadcast with that."""
        return q.reshape(len(bounds), -1, q.shape[1]), -bounds[:, :1], bounds[:, 1:]
