"""The implicit part of vertical advection, so that fast updraughts and thin layers set no step.

A stage has carried everything explicitly, from the state b to a*. Let A be upwind advection by
the part of w that crosses more than `EXPLICIT_COURANT` layers in a step. The stage then ends at

    a = a* − τ A (a − b)

which trades A's explicit share for an implicit one. It changes nothing in steady flow, and keeps
the totals of ρ and Θ. After Wicker and Skamarock (2020), who split w before it carries anything.
"""

import numpy as np
from mpi4py import MPI

from equipoise._equations import terrain
from equipoise._equations.terms import Terms
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._kernels.algebra import Algebra
from equipoise._kernels.library import Library, source
from equipoise._kernels.lines import cells_struct, line_definitions

EXPLICIT_COURANT = 0.6  # which leaves room for the horizontal wind
_WEIGHT = 0.4  # τ/Δt in all stages. Fourier analysis finds growth below a third.


class ImplicitRise:
    def __init__(self, grid: Grid, terms: Terms) -> None:
        self._terms = terms
        self._grid, self._algebra, levels = grid, Algebra(grid), grid.levels
        self._per_gap = levels.padded(1 / levels.gap)
        self._kernels: Library | None = None  # few runs need them
        # The lowest and highest layers move no w, which is 0 on the ground and the lid.
        thickness = np.concatenate([[np.inf, np.inf], levels.thickness[1:-1]])
        self._gaps, self._layers = (
            np.pad(size, (0, levels.width - levels.count), constant_values=np.inf)
            for size in (levels.gap, thickness)
        )

    def begin(self, zeta_dot: Field, dt: float) -> bool:
        """Whether any air rises fast enough to need it in this step."""
        grid = self._grid
        fastest = float(self._algebra.row_maxima(zeta_dot, self._per_gap).max())
        if not grid.comm.allreduce(fastest, MPI.MAX) * dt > EXPLICIT_COURANT:
            return False
        kernels = self._kernels or self._prepare()
        kernels.to_rows(self._cells, zeta_dot, self._on_rows)
        grid.vector_rows.sum_over_ranks(self._on_rows)
        for space, speed in ("u", self._on_rows), ("w", zeta_dot), ("rho", zeta_dot):
            limit = EXPLICIT_COURANT / dt * (self._layers if space == "w" else self._gaps)
            kernels.excess(
                *speed.shape, space == "w", _WEIGHT * dt, limit, speed, self._reach[space]
            )
        return True

    def correct(self, stage: Dynamics, out: Dynamics) -> None:
        assert self._kernels
        levels = self._grid.levels
        self._follow_levels(stage, out, -1.0)
        for before, after in zip(stage.fields.values(), out.fields.values(), strict=True):
            size = levels.gap if after.space == "w" else levels.thickness
            shape, reach = (len(after), levels.count, levels.width), self._reach[after.space]
            self._kernels.spread(
                *shape, after.space != "u", size, reach, before, after, self._scratch
            )
        self._follow_levels(stage, out, 1.0)

    def _follow_levels(self, stage: Dynamics, out: Dynamics, sign: float) -> None:
        """Of w, only what crosses the levels is spread. The rest stays in step with u."""
        if self._grid.heights.has_ground:
            np.subtract(out.u, stage.u, out=self._on_rows)
            self._terms.set(self._slope_velocity, terrain.slope_velocity, self._on_rows)
            self._terms.add(out.w, terrain.along_levels, self._slope_velocity, scale=sign)

    def _prepare(self) -> Library:
        grid = self._grid
        self._cells, self._on_rows = cells_struct(grid), grid.new("u")
        self._reach = {space: grid.new(space) for space in ("u", "w", "rho")}
        self._slope_velocity = grid.new("rho")
        self._scratch = np.empty(2 * grid.levels.count)
        sources = map(source, ("lines.h", "rise.c"))
        self._kernels = Library(*sources, comm=grid.comm, **line_definitions(grid))
        return self._kernels
