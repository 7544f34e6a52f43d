"""Carry the tracers over a step of the dynamics, with the very fluxes that changed ρ in it."""

import math

import numpy as np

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
from equipoise._stepping.diffusion import Background, Diffusion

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
        for cycle in range(1, cycles + 1):
            after = new_rho
            if cycle < cycles:
                after = self._between[cycle % 2]
                np.add(rho, dt / cycles * self._rate, out=after)
            for name, q in out.fields.items():
                stages = (2,) if courant < _SHORT else (3, 2)
                self._cycle(sources[name], q, (rho, after), dt / cycles, stages, self._limits(name))
                if self._diffusion and cycle == cycles:
                    self._diffuse(self._diffusion, name, q, new_rho)
            rho, sources = after, out.fields

    def outflow_of(self, q: Field) -> Field:
        """∇·(qU), in the last step and without the limiter."""
        self._find_values(q)
        self._terms.set(self._outflow, tracers.flux_divergence, q, *self._values, *self._fluxes)
        return self._outflow

    def _limits(self, name: str) -> bool:
        return self._settings.limiter or name in WATER

    def _cycle(
        self,
        q: Field,
        out: Field,
        densities: tuple[Field, Field],
        dt: float,
        stages: tuple[int, ...],
        is_limited: bool,
    ) -> None:
        terms, stage, (rho, after) = self._terms, q, densities
        for fraction in stages:
            outflow, stage = self.outflow_of(stage), self._stage
            terms.set(stage, tracers.advanced, q, outflow, rho, self._rate, dt / fraction)
        self._find_values(stage)
        if is_limited:
            self._limiter.limit_outflow(q, rho, dt, self._fluxes, self._values)
        terms.set(self._outflow, tracers.flux_divergence, stage, *self._values, *self._fluxes)
        if out is q:
            np.copyto(stage, q)
            q = stage
        terms.set(out, tracers.advanced, q, self._outflow, rho, self._rate, dt)
        if is_limited:
            self._limiter.limit_nodes(out, after)

    def _find_values(self, q: Field) -> None:
        self._terms.set(self._values[0], tracers.face_value, q, self._fluxes[0])
        self._terms.set(self._values[1], tracers.interface_value, q, self._fluxes[1])

    def _diffuse(self, diffusion: Diffusion, name: str, q: Field, rho: Field) -> None:
        change, dt = self._stage, self._settings.dt
        diffusion.of_scalar(q, self._background.get(name), rho, self._outflow)
        self._terms.set(change, tracers.diffused, self._outflow, rho, scale=dt)
        if self._limits(name):
            bounds = (0, math.inf) if name in WATER else self._limiter.extrema
            self._limiter.add_within_bounds(q, change, rho, bounds)
        else:
            q += change
