"""Carry a user's tracer, which is per kg of dry air, with the fluxes of the whole air."""

import numpy as np

from equipoise._experiment.water import WATER
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import Carried
from equipoise._solvers.limiter import Bounds, Limiter


class DryShare:
    """The water is limited on its own, so a tracer carried just like it would not stay constant.

    What travels is the departure from the middle of its range. The rest stays with the dry air.
    """

    def __init__(self, grid: Grid, limiter: Limiter) -> None:
        self._grid, self._limiter, self._count = grid, limiter, grid.levels.count
        self._part, self.density = grid.new("rho"), grid.new("rho")
        self._ranges: dict[str, Bounds] = {}
        self._departures: dict[str, Field] = {}

    def departures(self, carried: Carried) -> dict[str, Field]:
        """Per kg of the whole air."""
        self._find_part(carried)
        for name in (name for name in carried.fields if name not in WATER):
            if name not in self._departures:
                self._departures[name] = self._grid.new("rho")
            departure = self._departures[name]
            np.divide(carried.fields[name], self._part, out=departure)
            self._ranges[name] = self._limiter.bounds_of(departure)
            departure[:, : self._count] -= np.mean(self._ranges[name])
            departure *= self._part
        return self._departures

    def to_ratios(self, carried: Carried, rho: Field, is_limited: bool) -> dict[str, Bounds]:
        """In place, from departures that have arrived. Returns the range of each before."""
        self._find_part(carried)
        np.multiply(rho, self._part, out=self.density)
        for name, bounds in self._ranges.items():
            q = carried.fields[name]
            q /= self._part
            q[:, : self._count] += np.mean(bounds)
            if is_limited:
                self._limiter.press_within_bounds(q, self.density, bounds)
        return self._ranges

    def from_ratios(self, carried: Carried) -> None:
        for name in self._ranges:
            carried.fields[name] *= self._part

    def _find_part(self, carried: Carried) -> None:
        np.subtract(1, sum(carried.fields[name] for name in WATER), out=self._part)
