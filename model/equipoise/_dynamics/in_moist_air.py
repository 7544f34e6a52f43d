"""Carry a user's tracer, which is per kg of dry air, with the fluxes of the whole air."""

import numpy as np

from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._solvers.limiter import Limiter
from equipoise._state.state import State


class DryShare:
    """The water is limited on its own, so a tracer carried just like it would not stay constant.

    What travels is the mixing ratio itself, which keeps its bounds. Its mass then errs by how the
    truncation errors of the two go together, and that is put back.
    """

    def __init__(self, grid: Grid, limiter: Limiter) -> None:
        self._grid, self._limiter = grid, limiter
        self._part, self.density = grid.new("rho"), grid.new("rho")
        self._totals: dict[str, float] = {}
        self._ratios: dict[str, Field] = {}

    def ratios(self, state: State) -> dict[str, Field]:
        self._find_part(state)
        for name in (name for name in state.tracers if name not in state.water):
            if name not in self._ratios:
                self._ratios[name] = self._grid.new("rho")
            np.divide(state.tracers[name], self._part, out=self._ratios[name])
            self._totals[name] = self._limiter.total(self._ratios[name], self.density)
        return self._ratios

    def restore_totals(self, state: State) -> None:
        """Of the ratios, which have arrived."""
        self._find_part(state)
        for name, total in self._totals.items():
            self._limiter.restore_total(state.tracers[name], self.density, total)

    def from_ratios(self, state: State) -> None:
        for name in self._totals:
            state.tracers[name] *= self._part

    def _find_part(self, state: State) -> None:
        self._part[:] = state.dry_part()
        np.multiply(state.rho, self._part, out=self.density)
