"""Carry tracers implicitly by what a vertical flux has beyond the limit of the explicit stages.

The idea is Wicker and Skamarock's (2020). This part is first-order upwind, which keeps q's mass,
constants and extremes at any Courant number.
"""

import numpy as np

from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._solvers.limiter import Limiter, Pair

_MOST_LEAVING = 0.9  # of a cell's air, since the limiter needs some to stay
_UPWARD_LIMIT = 1.88  # the Courant number at which three stages just damp the shortest wave


class ImplicitUpwind:
    def __init__(self, grid: Grid, limiter: Limiter) -> None:
        self._kernels, self._struct = limiter.kernels, limiter.struct
        self.flux, self.cells = grid.new("w"), np.zeros(grid.cell_count, bool)

    def take_excess(
        self, cells: np.ndarray, spare: np.ndarray, dt: float, rho: Pair, fluxes: Pair
    ) -> None:
        """From the vertical flux in these cells.

        `spare` is the part of the stages' limit that the horizontal flux leaves, by cell and level.
        """
        self.flux.reshape(len(cells), -1)[self.cells] = 0
        self.cells, limits = cells, (_MOST_LEAVING, _UPWARD_LIMIT * spare)
        self._kernels.split_flux(self._struct, cells, dt, *limits, *rho, *fluxes, self.flux)

    def carry(self, q: Field, rho: Field, dt: float) -> None:
        """In place. ρ is as the explicit fluxes have left it."""
        self._kernels.carry_excess(self._struct, self.cells, dt, rho, self.flux, q)

    def put_back(self, vertical_flux: Field) -> None:
        vertical_flux += self.flux
