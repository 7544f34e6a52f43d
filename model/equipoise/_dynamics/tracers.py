"""Carry the tracers over a step of the dynamics, with the very fluxes that changed ρ in it."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from equipoise._components.process import Process
from equipoise._components.thermal import carries_water_heat
from equipoise._dynamics.in_moist_air import DryShare
from equipoise._dynamics.water_heat import WaterHeat
from equipoise._equations import thermodynamics, tracers, water
from equipoise._equations.horizontal import divergence
from equipoise._errors import RunError
from equipoise._experiment.domains import Box
from equipoise._experiment.settings import STAGED
from equipoise._experiment.water import WATER, as_liquid, condensed
from equipoise._geometry.field import Field, in_space
from equipoise._solvers.implicit_upwind import ImplicitUpwind
from equipoise._solvers.limiter import Limiter
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import STORED, State
from equipoise.physics._microphysics import HEATING, is_anticipating

# In parts of a node's air that leave it in one sub-cycle:
_STABLE = 0.8
_ALONG_LEVELS = 0.7  # by a cell's mean wind, if what leaves across them may be implicit
_SHORT = 0.15  # below which a third stage would gain nothing
_THINNEST = 0.05  # of a node's air, which the explicit fluxes must leave it
_MOST_CYCLES = 1000


class _Plan(NamedTuple):
    cycles: int
    stages: tuple[int, ...]
    implicit: ImplicitUpwind | None  # if there is any flux for it


class TracerTransport:
    """The stages are those of the split step. Only the last is limited, and only it must be.

    A limited tracer spreads by two cells at most, so the cells further from it are skipped.
    """

    def __init__(self, on: Discretisation, mass_flux: Field, processes: Sequence[Process]) -> None:
        self._grid = grid = on.grid
        self._terms, self._limiter, self._processes = on.terms, Limiter(grid), processes
        self._is_limited, self._water = on.settings.limiter, on.state.water
        self._backgrounds = on.background.water
        is_staged = on.settings.stepper in STAGED
        self._blends = is_staged and on.settings.vertical_advection == "blended"
        # As θ is then mixed. In cloud the two nearly cancel, so a mismatch would count manyfold.
        self._mixes_first = is_staged and on.settings.dissipation == "step"
        self._fluxes, self._values = (mass_flux, grid.new("w")), (grid.new("face"), grid.new("w"))
        self._rate, self._outflow, self._stage = (grid.new("rho") for _ in range(3))
        self._between = grid.new("rho"), grid.new("rho")
        self._heat = WaterHeat(on) if self._water and carries_water_heat(on) else None

    def step(self, state: State, out: State, dt: float) -> None:
        """`out` has its new ρ already."""
        self._plan = cycles, _, implicit = self._make_plan(state.rho, out.rho, dt)
        ratios = self._dry.ratios(state) if len(state.tracers) > len(state.water) > 0 else {}
        if self._heat:
            self._heat.begin(state)
        rho, sources, span = state.rho, state.tracers | ratios, dt / cycles
        for cycle in range(1, cycles + 1):
            after = out.rho
            if cycle < cycles or implicit:
                after = self._between[cycle % 2]
                np.add(rho, span * self._rate, out=after)
            for name, q in out.tracers.items():
                source = sources[name]
                if cycle == 1 and self._mixes_first and self._mixers:
                    np.copyto(source := self._mixed, sources[name])
                    self._mix(name, source, self._dry.density if name in ratios else rho, dt)
                heat = self._heat_of(name)
                if heat and cycle == 1:
                    heat.add_gain(name, -1, source, rho)
                self._cycle(name, source, q, (rho, after), span)
                if implicit:
                    implicit.carry(q, after, span)
                if heat and cycle == cycles:
                    heat.add_gain(name, 1, q, out.rho)
            if implicit and cycle < cycles:
                self._add_excess(after, implicit, -span)
            rho, sources = after, out.tracers
        late = [] if self._mixes_first else [*out.tracers]
        for name in (name for name in late if name not in ratios):
            self._mix(name, out.tracers[name], out.rho, dt)
        if ratios:
            self._dry.restore_totals(out)
            for name in (name for name in late if name in ratios):
                self._mix(name, out.tracers[name], self._dry.density, dt)
            self._dry.from_ratios(out)

    def expand(self, state: State, out: State, dt: float) -> None:
        """After `step`: the warming that expansion gives to moist air, beyond that of dry air."""
        anticipates = any(map(is_anticipating, self._processes))
        if self._heat:
            taken = self._take_heating(state, out, dt) if anticipates else None
            self._heat.finish(out, self._fluxes, taken)
            return
        if self._blends and anticipates:
            self._return_heating(state, out, dt)
        if implicit := self._plan.implicit:
            implicit.put_back(self._fluxes[1])
        terms, volume, kinds = self._terms, self._stage, out.water.values()
        terms.set(volume, water.specific_volume, state.rho, out.rho)
        outflow = self._outflow_of(volume, self._fluxes)
        liquid = mass = in_space(condensed(out.tracers, kinds), "rho")
        if len(kinds) > len(WATER):
            liquid = in_space(as_liquid(out.tracers, kinds), "rho")
        parts = out.tracers["vapour"], mass, liquid
        terms.set(volume, water.expanded, out.rho_theta, *outflow, *parts, dt)
        np.copyto(out.rho_theta, volume)

    def foresee(self, state: State, derived: Derived, span: float) -> dict[str, Field]:
        """The tracers a little later, to first order, for a forcing that depends on them."""
        terms, fluxes = self._terms, (derived.mass_flux, derived.vertical_flux)
        terms.set(self._rate, divergence, fluxes[0], scale=-1.0)
        terms.add(self._rate, divergence, fluxes[1], scale=-1.0)
        later = {name: self._grid.new("rho") for name in state.tracers}
        for name, q in state.tracers.items():
            outflow = self._outflow_of(q, fluxes)
            terms.set(later[name], tracers.advanced, q, *outflow, state.rho, self._rate, span)
            if self._is_limited or name in self._water:
                self._limiter.clip(later[name], self._limiter.bounds_of(q))
        return later

    def _return_heating(self, state: State, out: State, dt: float) -> None:
        """Put the anticipated heat back where it was given, since there it is taken out again.

        The wind has carried it for half of the step on average, just as the first two stages do.
        """
        (cycles, _, implicit), carried = self._plan, self._mixed
        heating = source = in_space(state.arrays[STORED + HEATING], "rho")
        with self._terms.only_in(self._limiter.cells_near(2 * cycles, heating)):
            for cycle in range(cycles):
                if cycle:
                    np.copyto(source := self._between[0], carried)
                self._advance(source, carried, state.rho, dt / cycles, (3, 2))
                if implicit:
                    implicit.carry(carried, state.rho, dt / cycles / 2)
            self._terms.add(
                out.rho_theta, water.strayed_heat, state.rho_theta, heating, carried, scale=-dt
            )

    def _take_heating(self, state: State, out: State, dt: float) -> np.ndarray:
        """The very energy that the anticipated heating gave. The cloud then has none to take out.

        As in `_return_heating`, it may have been carried for half of the step.
        """
        (cycles, _, implicit), rho, heat = self._plan, self._between[1], self._mixed
        middle = in_space((state.rho_theta + out.rho_theta) / 2, "rho")
        spread = in_space((out.rho_theta - state.rho_theta) / math.sqrt(12), "rho")
        self._terms.set(heat, thermodynamics.mean_exner, middle, spread)
        heat *= dt * middle * state.arrays[STORED + HEATING]
        out.arrays[STORED + HEATING].fill(0)
        if not self._blends:
            return heat
        np.copyto(rho, state.rho)
        np.divide(heat, rho, out=heat, where=rho > 0)
        for _ in range(cycles):
            np.copyto(source := self._between[0], heat)
            self._advance(source, heat, rho, dt / cycles, (3, 2))
            rho += dt / cycles / 2 * self._rate
            if implicit:
                implicit.carry(heat, rho, dt / cycles / 2)
                self._add_excess(rho, implicit, -dt / cycles / 2)
        return heat * rho

    def _make_plan(self, rho: Field, new_rho: Field, dt: float) -> _Plan:
        """Also find the explicit fluxes, and the rate at which they change ρ."""
        self._find_fluxes(rho, new_rho, dt)
        rates = self._limiter.leaving_rates(rho, new_rho, self._fluxes)
        along, across, mean = dt * rates.swapaxes(0, 1)
        whole = (along + across).max(axis=1)
        courant, horizontal = self._highest(whole.max(), mean.max())
        if not courant < _STABLE * _MOST_CYCLES:
            raise RunError("the wind is too strong to carry the tracers")
        cycles = max(math.ceil(courant / _STABLE), 1)
        stages = (2, 1) if courant < _SHORT else (3, 2, 1)
        fewest = max(math.ceil(horizontal / _ALONG_LEVELS), 1) if self._blends else cycles
        for fewer in range(fewest, cycles):
            implicit, cells, span = self._implicit, whole > _STABLE * fewer, dt / fewer
            spare = 1 - mean / (_STABLE * fewer)
            implicit.take_excess(cells, spare, span, (rho, new_rho), self._fluxes)
            self._add_excess(self._rate, implicit, 1.0)
            rate, *ends = (self._grid.scalar_by_cell(f)[cells] for f in (self._rate, rho, new_rho))
            if (
                not self._highest((-span * rate / np.minimum(*ends)).max(initial=0))[0]
                > 1 - _THINNEST
            ):
                return _Plan(fewer, stages, implicit)
            self._find_fluxes(rho, new_rho, dt)
        return _Plan(cycles, stages, None)

    def _find_fluxes(self, rho: Field, new_rho: Field, dt: float) -> None:
        np.subtract(new_rho, rho, out=self._rate)
        self._rate /= dt
        self._terms.set(self._outflow, divergence, self._fluxes[0])
        self._limiter.vertical_flux(self._rate, self._outflow, self._fluxes[1])

    def _highest(self, *values: float) -> list[float]:
        highest = np.array([math.inf if math.isnan(value) else value for value in values])
        self._grid.comm.Allreduce(MPI.IN_PLACE, highest, MPI.MAX)
        return highest.tolist()

    def _add_excess(self, out: Field, implicit: ImplicitUpwind, scale: float) -> None:
        """The divergence of its flux."""
        with self._terms.only_in(implicit.cells):
            self._terms.add(out, divergence, implicit.flux, scale=scale)

    def _outflow_of(self, q: Field, fluxes: tuple[Field, Field]) -> tuple[Field, Field, Field]:
        """What `whole_outflow` makes ∇·(qU) from, without the limiter."""
        (on_faces, on_interfaces), terms = self._values, self._terms
        terms.set(on_faces, tracers.face_value, q, fluxes[0])
        terms.set(self._outflow, tracers.horizontal_outflow, q, on_faces, fluxes[0])
        terms.set(on_interfaces, tracers.interface_value, q, fluxes[1])
        return self._outflow, on_interfaces, fluxes[1]

    @cached_property
    def _dry(self) -> DryShare:
        return DryShare(self._grid, self._limiter)

    @cached_property
    def _implicit(self) -> ImplicitUpwind:
        return ImplicitUpwind(self._grid, self._limiter)

    @cached_property
    def _mixed(self) -> Field:
        return self._grid.new("rho")

    @property
    def _mixers(self) -> list[Process]:
        return [process for process in self._processes if process.mixes_tracers]

    def _heat_of(self, name: str) -> WaterHeat | None:
        return self._heat if name in self._water else None

    def _cycle(
        self, name: str, q: Field, out: Field, densities: tuple[Field, Field], dt: float
    ) -> None:
        if out is q:
            np.copyto(q := self._mixed, out)
        is_water, heat = name in self._water, self._heat_of(name)
        cells = self._limiter.cells_near(2, q) if self._is_limited or is_water else None
        for values in self._values if heat else ():
            values.fill(0)  # where they are skipped
        with self._terms.only_in(cells):
            note = partial(heat.add_values, name, dt) if heat else None
            self._advance(q, out, densities[0], dt, self._plan.stages, note)
        if cells is not None:
            least = 0.0 if is_water else -math.inf
            self._limiter.limit(cells, least, dt, (q, out), densities, self._fluxes, self._values)
        if heat:
            heat.add_corrections(name, dt, self._values[0])

    def _advance(
        self,
        q: Field,
        out: Field,
        rho: Field,
        dt: float,
        stages: Sequence[int],
        note: Callable[[Sequence[Field]], None] | None = None,
    ) -> None:
        """Each stage goes from q over that part of `dt`, with the fluxes of the one before."""
        stage = q
        for part in stages:
            outflow = self._outflow_of(stage, self._fluxes)
            if note and part == 1:
                note((stage, *self._values))
            stage = out
            self._terms.set(out, tracers.advanced, q, *outflow, rho, self._rate, dt / part)

    def _mix(self, name: str, q: Field, rho: Field, dt: float) -> None:
        if not self._mixers:
            return
        limiter, change, cells = self._limiter, self._stage, None
        is_limited = self._is_limited or name in self._water
        heat = self._heat_of(name)
        if is_limited and not heat and isinstance(self._grid.domain, Box):  # whose M is diagonal
            cells = limiter.cells_near(1, q, self._backgrounds.get(name, q))
        self._outflow.fill(0)
        with self._terms.only_in(cells):
            for process in self._mixers:
                process.add_tracer_flux(name, q, rho, self._outflow)
                if heat:
                    heat.add_mixing(name, process, dt)
            self._terms.set(change, tracers.diffused, self._outflow, rho, scale=dt)
        if not is_limited:
            q += change
        else:  # the background of water may diffuse it beyond any bounds
            bounds = None if name in self._water else limiter.bounds_of(q)
            limiter.add_within_bounds(q, change, rho, bounds, cells)
