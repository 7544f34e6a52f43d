"""Carry the tracers over a step of the dynamics, with the very fluxes that changed ρ in it."""

import math
from functools import cached_property

import numpy as np

from equipoise._dynamics.diffusion import Background, Diffusion
from equipoise._dynamics.in_moist_air import DryShare
from equipoise._equations import tracers
from equipoise._equations.horizontal import divergence
from equipoise._equations.terms import Terms
from equipoise._errors import RunError
from equipoise._experiment.settings import Settings
from equipoise._experiment.water import WATER
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import Carried
from equipoise._solvers.limiter import Limiter

# In parts of a node's air that leave it in one sub-cycle:
_STABLE = 0.8
_SHORT = 0.15  # below which a third stage would gain nothing
_MOST_CYCLES = 1000


class TracerTransport:
    """The stages are those of the split step. Only the last is limited, and only it must be."""

    def __init__(
        self,
        grid: Grid,
        terms: Terms,
        settings: Settings,
        mass_flux: Field,
        diffusion: Diffusion | None,
        background: Background,
    ) -> None:
        self._terms, self._limiter, self._settings = terms, Limiter(grid), settings
        self._diffusion = diffusion if diffusion and diffusion.moves_scalars else None
        self._background = background.tracers
        self._fluxes, self._values = (mass_flux, grid.new("w")), (grid.new("face"), grid.new("w"))
        self._rate, self._outflow, self._stage = (grid.new("rho") for _ in range(3))
        self._grid = grid
        self._between = grid.new("rho"), grid.new("rho")

    def step(self, rho: Field, new_rho: Field, carried: Carried, out: Carried) -> None:
        dt, limiter = self._settings.dt, self._limiter
        np.subtract(new_rho, rho, out=self._rate)
        self._rate /= dt
        self._terms.set(self._outflow, divergence, self._fluxes[0])
        limiter.vertical_flux(self._rate, self._outflow, self._fluxes[1])
        courant = dt * limiter.fastest(rho, new_rho, self._fluxes)
        if not courant < _STABLE * _MOST_CYCLES:
            raise RunError("the wind is too strong to carry the tracers")
        cycles, sources = max(math.ceil(courant / _STABLE), 1), carried.fields
        ratios = self._dry.ratios(carried, rho) if sources.keys() > {*WATER} else {}
        sources = sources | ratios
        for cycle in range(1, cycles + 1):
            after = new_rho
            if cycle < cycles:
                after = self._between[cycle % 2]
                np.add(rho, dt / cycles * self._rate, out=after)
            for name, q in out.fields.items():
                stages = (2,) if courant < _SHORT else (3, 2)
                self._cycle(name, sources[name], q, (rho, after), dt / cycles, stages)
                if cycle == cycles and name not in ratios:
                    self._diffuse(name, q, new_rho)
            rho, sources = after, out.fields
        if ratios:
            self._dry.restore_totals(out, new_rho)
            for name in ratios:
                self._diffuse(name, out.fields[name], self._dry.density)
            self._dry.from_ratios(out)

    def outflow_of(self, q: Field) -> Field:
        """∇·(qU), in the last step and without the limiter."""
        self._terms.set(self._values[0], tracers.face_value, q, self._fluxes[0])
        self._terms.set(self._values[1], tracers.interface_value, q, self._fluxes[1])
        self._terms.set(self._outflow, tracers.flux_divergence, q, *self._values, *self._fluxes)
        return self._outflow

    @cached_property
    def _dry(self) -> DryShare:
        return DryShare(self._grid, self._limiter)

    def _cycle(
        self,
        name: str,
        q: Field,
        out: Field,
        densities: tuple[Field, Field],
        dt: float,
        stages: tuple[int, ...],
    ) -> None:
        terms, stage, rho = self._terms, q, densities[0]
        for fraction in stages:
            outflow, stage = self.outflow_of(stage), self._stage
            terms.set(stage, tracers.advanced, q, outflow, rho, self._rate, dt / fraction)
        outflow = self.outflow_of(stage)
        if out is q:
            np.copyto(stage, q)
            q = stage
        terms.set(out, tracers.advanced, q, outflow, rho, self._rate, dt)
        if self._settings.limiter or name in WATER:
            bounds, least = self._limiter.bounds_of(q), 0.0 if name in WATER else -math.inf
            self._limiter.limit(bounds, least, dt, (q, out), densities, self._fluxes, self._values)

    def _diffuse(self, name: str, q: Field, rho: Field) -> None:
        if not self._diffusion:
            return
        change, dt = self._stage, self._settings.dt
        self._diffusion.of_scalar(q, self._background.get(name), rho, self._outflow)
        self._terms.set(change, tracers.diffused, self._outflow, rho, scale=dt)
        if name in WATER:  # whose background may diffuse it beyond any bounds
            self._limiter.add_within_bounds(q, change, rho, None)
        elif self._settings.limiter:
            self._limiter.add_within_bounds(q, change, rho, self._limiter.bounds_of(q))
        else:
            q += change
