"""Carry the tracers over a step of the dynamics, with the very fluxes that changed ρ in it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equipoise._components.process import Process
from equipoise._dynamics.in_moist_air import DryShare
from equipoise._equations import tracers, water
from equipoise._equations.horizontal import divergence
from equipoise._errors import RunError
from equipoise._experiment.water import as_liquid
from equipoise._geometry.field import Field, in_space
from equipoise._solvers.limiter import Limiter
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State

# In parts of a node's air that leave it in one sub-cycle:
_STABLE = 0.8
_SHORT = 0.15  # below which a third stage would gain nothing
_MOST_CYCLES = 1000


class TracerTransport:
    """The stages are those of the split step. Only the last is limited, and only it must be."""

    def __init__(self, on: Discretisation, mass_flux: Field, processes: Sequence[Process]) -> None:
        self._grid = grid = on.grid
        self._terms, self._limiter, self._processes = on.terms, Limiter(grid), processes
        self._is_limited, self._water = on.settings.limiter, on.state.water
        self._fluxes, self._values = (mass_flux, grid.new("w")), (grid.new("face"), grid.new("w"))
        self._rate, self._outflow, self._stage = (grid.new("rho") for _ in range(3))
        self._between = grid.new("rho"), grid.new("rho")

    def step(self, state: State, out: State, dt: float) -> None:
        """`out` has its new ρ already."""
        limiter, rho = self._limiter, state.rho
        np.subtract(out.rho, rho, out=self._rate)
        self._rate /= dt
        self._terms.set(self._outflow, divergence, self._fluxes[0])
        limiter.vertical_flux(self._rate, self._outflow, self._fluxes[1])
        courant = dt * limiter.fastest(rho, out.rho, self._fluxes)
        if not courant < _STABLE * _MOST_CYCLES:
            raise RunError("the wind is too strong to carry the tracers")
        cycles = max(math.ceil(courant / _STABLE), 1)
        ratios = self._dry.ratios(state) if len(state.tracers) > len(state.water) > 0 else {}
        sources = state.tracers | ratios
        for cycle in range(1, cycles + 1):
            after = out.rho
            if cycle < cycles:
                after = self._between[cycle % 2]
                np.add(rho, dt / cycles * self._rate, out=after)
            for name, q in out.tracers.items():
                stages = (2,) if courant < _SHORT else (3, 2)
                self._cycle(name, sources[name], q, (rho, after), dt / cycles, stages)
                if cycle == cycles and name not in ratios:
                    self._mix(name, q, out.rho, dt)
            rho, sources = after, out.tracers
        if ratios:
            self._dry.restore_totals(out)
            for name in ratios:
                self._mix(name, out.tracers[name], self._dry.density, dt)
            self._dry.from_ratios(out)

    def expand(self, state: State, out: State, dt: float) -> None:
        """After `step`: the warming that expansion gives to moist air, beyond that of dry air."""
        terms, volume = self._terms, self._stage
        terms.set(volume, water.specific_volume, state.rho, out.rho)
        outflow, liquid = (
            self._outflow_of(volume, self._fluxes),
            as_liquid(out.tracers, out.water.values()),
        )
        parts = in_space(out.dry_part(), "rho"), out.tracers["vapour"], in_space(liquid, "rho")
        terms.set(volume, water.expanded, out.rho_theta, outflow, *parts, dt)
        np.copyto(out.rho_theta, volume)

    def foresee(self, state: State, derived: Derived, span: float) -> dict[str, Field]:
        """The tracers a little later, to first order, for a forcing that depends on them."""
        terms, fluxes = self._terms, (derived.mass_flux, derived.vertical_flux)
        terms.set(self._rate, divergence, fluxes[0], scale=-1.0)
        terms.add(self._rate, divergence, fluxes[1], scale=-1.0)
        later = {name: self._grid.new("rho") for name in state.tracers}
        for name, q in state.tracers.items():
            outflow = self._outflow_of(q, fluxes)
            terms.set(later[name], tracers.advanced, q, outflow, state.rho, self._rate, span)
            if self._is_limited or name in self._water:
                self._limiter.clip(later[name], self._limiter.bounds_of(q))
        return later

    def _outflow_of(self, q: Field, fluxes: tuple[Field, Field]) -> Field:
        """∇·(qU), without the limiter."""
        self._terms.set(self._values[0], tracers.face_value, q, fluxes[0])
        self._terms.set(self._values[1], tracers.interface_value, q, fluxes[1])
        self._terms.set(self._outflow, tracers.flux_divergence, q, *self._values, *fluxes)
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
            outflow, stage = self._outflow_of(stage, self._fluxes), self._stage
            terms.set(stage, tracers.advanced, q, outflow, rho, self._rate, dt / fraction)
        outflow = self._outflow_of(stage, self._fluxes)
        if out is q:
            np.copyto(stage, q)
            q = stage
        terms.set(out, tracers.advanced, q, outflow, rho, self._rate, dt)
        if self._is_limited or name in self._water:
            bounds, least = self._limiter.bounds_of(q), 0.0 if name in self._water else -math.inf
            self._limiter.limit(bounds, least, dt, (q, out), densities, self._fluxes, self._values)

    def _mix(self, name: str, q: Field, rho: Field, dt: float) -> None:
        if not (mixers := [process for process in self._processes if process.mixes_tracers]):
            return
        change = self._stage
        self._outflow.fill(0)
        for process in mixers:
            process.add_tracer_flux(name, q, rho, self._outflow)
        self._terms.set(change, tracers.diffused, self._outflow, rho, scale=dt)
        if name in self._water:  # whose background may diffuse it beyond any bounds
            self._limiter.add_within_bounds(q, change, rho, None)
        elif self._is_limited:
            self._limiter.add_within_bounds(q, change, rho, self._limiter.bounds_of(q))
        else:
            q += change
