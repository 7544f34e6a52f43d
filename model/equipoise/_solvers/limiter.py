"""Keep a tracer between the least and the largest value that it had, and keep its mass.

Every step treats q and −q alike, and a constant as it is, so linear relations between two tracers
hold. The bounds are those of the whole domain: ones from the neighbouring cells would feed on the
round-off in such a relation.

This is no weak form, and so it is written by hand: see `_kernels/limiter.c`.
"""

import numpy as np
from mpi4py import MPI

from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, source
from equipoise._kernels.lines import cells_struct, line_definitions

Bounds = tuple[float, float]
Pair = tuple[Field, Field]


class Limiter:
    def __init__(self, grid: Grid) -> None:
        self._grid, levels, faces = grid, grid.levels, grid.face_rows
        sources = map(source, ("lines.h", "limiter.c"))
        self._kernels = Library(*sources, comm=grid.comm, **line_definitions(grid))
        self._struct = Struct(
            cells_struct(grid),
            levels.count,
            faces.private_count,
            faces.of_slot,
            grid.column_area,
            levels.padded(1 / levels.thickness),
            levels.padded(np.ones(levels.count)),
        )
        self._volume = grid.column_area[:, None] * levels.padded(levels.thickness)

    def vertical_flux(self, rate: Field, outflow: Field, out: Field) -> None:
        """The W with which ρ changes at this rate, given ∇ₕ·U."""
        self._kernels.vertical_flux(self._struct, self._grid.levels.thickness, rate, outflow, out)

    def fastest(self, rho: Field, new_rho: Field, fluxes: Pair) -> float:
        """At most this part of any node's air leaves it in a second."""
        narrowest, rates = min(float(self._grid.interval.gauss_weights[0]), 0.5), np.zeros(LANES)
        self._kernels.fastest(self._struct, narrowest, rho, new_rho, *fluxes, rates)
        return self._grid.comm.allreduce(np.nan_to_num(rates.max(), nan=np.inf), MPI.MAX)

    def bounds_of(self, q: Field) -> Bounds:
        """Its extrema over all ranks."""
        self._kernels.extrema(self._struct, q, widest := np.zeros((2, LANES)))
        self._grid.comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        return -float(widest[0].max()), float(widest[1].max())

    def limit(
        self, bounds: Bounds, dt: float, q: Pair, rho: Pair, fluxes: Pair, values: Pair
    ) -> None:
        """q and ρ are before and after an unlimited step. Its values on faces are used up."""
        self._kernels.limit_outflow(self._struct, *bounds, dt, q[0], rho[0], *fluxes, *values)
        self._grid.face_rows.sum_over_ranks(values[0])
        self._kernels.limit_nodes(self._struct, *bounds, dt, rho[1], *fluxes, *values, q[1])

    def add_within_bounds(self, q: Field, change: Field, rho: Field, bounds: Bounds) -> None:
        """Add a change that keeps the mass. Its gains and losses, once clipped, are evened out."""
        count = self._grid.levels.count
        change += q
        np.clip(change, *bounds, out=change)
        change -= q
        change[:, count:] = 0
        mass, gains = rho * self._volume, np.maximum(change, 0)
        change -= gains
        totals = np.array([np.vdot(mass, gains), -np.vdot(mass, change)])
        self._grid.comm.Allreduce(MPI.IN_PLACE, totals)
        if totals.min() > 0:
            gains *= totals.min() / totals[0]
            change *= totals.min() / totals[1]
            change += gains
            q += change
            np.clip(q[:, :count], *bounds, out=q[:, :count])

    def press_within_bounds(self, q: Field, rho: Field, bounds: Bounds) -> None:
        """Clip it, and give the mass that this takes to the places far from both bounds."""
        values, mass = (a[:, : self._grid.levels.count] for a in (q, rho * self._volume))
        clipped = np.clip(values, *bounds)
        room = np.minimum(clipped - bounds[0], bounds[1] - clipped)
        totals = np.array([np.sum(mass * (values - clipped)), np.sum(mass * room)])
        self._grid.comm.Allreduce(MPI.IN_PLACE, totals)
        if abs(totals[0]) < totals[1]:  # or else it is constant, but for round-off
            values[:] = clipped + totals[0] / totals[1] * room
