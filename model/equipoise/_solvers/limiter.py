"""Keep a tracer within the bounds that it had nearby, and keep its mass.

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


class Limiter:
    def __init__(self, grid: Grid) -> None:
        self._grid, levels, faces = grid, grid.levels, grid.face_rows
        sources = map(source, ("lines.h", "limiter.c"))
        self._kernels = Library(*sources, comm=grid.comm, **line_definitions(grid))
        self._face_bounds = aligned_zeros(faces.count, 2 * levels.width)
        self._struct = Struct(
            cells_struct(grid),
            levels.count,
            faces.private_count,
            faces.of_slot,
            grid.column_area,
            levels.padded(1 / levels.thickness),
            levels.padded(np.ones(levels.count)),
            aligned_zeros(grid.cell_count, 2 * levels.width),
            self._face_bounds,
        )
        self._volume = grid.column_area[:, None] * levels.padded(levels.thickness)
        self._extrema = 0.0, 0.0

    def vertical_flux(self, rate: Field, outflow: Field, out: Field) -> None:
        """The W with which ρ changes at this rate, given ∇ₕ·U."""
        self._kernels.vertical_flux(self._struct, self._grid.levels.thickness, rate, outflow, out)

    def fastest(self, rho: Field, new_rho: Field, fluxes: tuple[Field, Field]) -> float:
        """At most this part of any node's air leaves it in a second."""
        narrowest, rates = min(float(self._grid.interval.gauss_weights[0]), 0.5), np.zeros(LANES)
        self._kernels.fastest(self._struct, narrowest, rho, new_rho, *fluxes, rates)
        return self._grid.comm.allreduce(np.nan_to_num(rates.max(), nan=np.inf), MPI.MAX)

    def limit_outflow(
        self,
        q: Field,
        rho: Field,
        dt: float,
        fluxes: tuple[Field, Field],
        values: tuple[Field, Field],
    ) -> None:
        """Change the values on faces and interfaces, so that each cell's mean stays in bounds."""
        faces = self._grid.face_rows
        self._kernels.find_bounds(self._struct, q, widest := np.zeros((2, LANES)))
        self._grid.comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        self._extrema = -float(widest[0].max()), float(widest[1].max())
        faces.largest_over_ranks(self._face_bounds)
        self._kernels.limit_outflow(self._struct, dt, q, rho, *fluxes, *values)
        faces.sum_over_ranks(values[0])

    def limit_nodes(self, q: Field, rho: Field) -> None:
        """After the step that `limit_outflow` prepared."""
        self._kernels.limit_nodes(self._struct, *self._extrema, rho, q)

    def add_within_bounds(
        self, q: Field, change: Field, rho: Field, bounds: tuple[float, float]
    ) -> None:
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

    @property
    def extrema(self) -> tuple[float, float]:
        """Of the tracer that was last limited, before its step, over all ranks."""
        return self._extrema
