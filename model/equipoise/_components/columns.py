"""After the dynamics: hand the columns to the physics functions, and take back their changes."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from equipoise._components.formulas import name_of
from equipoise._equations import water
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.columns import AirColumns, Amounts, PhysicsFunction
from equipoise._experiment.microphysics import MICROPHYSICS
from equipoise._experiment.water import WATER
from equipoise._geometry.faults import place_of
from equipoise._geometry.field import Field
from equipoise._geometry.state import Carried, State
from equipoise._model.core import Core
from equipoise._state.assign import add_wind
from equipoise._state.observed import Observed
from equipoise._state.values import by_column, points_at

_TRACE = 1e-14  # less water than none by no more than this is round-off


class Physics:
    def __init__(self, core: Core) -> None:
        self._core, self._count = core, core.grid.levels.count
        self.functions: list[PhysicsFunction] = []  # the user's, which come before ours
        self._ours = MICROPHYSICS[core.settings.microphysics] if core.is_moist else ()

    @property
    def is_active(self) -> bool:
        return self._core.is_moist or bool(self.functions)

    def apply(
        self, state: State, carried: Carried, time: float, sources: Mapping[str, Field]
    ) -> None:
        """`state` has just been reached from the core's. `sources` add to the mixing ratios."""
        core, terms, work = self._core, self._core.terms, self._work
        dry, density, temperature, vapour = work[:4]
        np.copyto(dry, state.rho)
        if core.is_moist:
            self._to_ratios(state, carried)
            vapour = carried.fields["vapour"]
        np.multiply(dry, self._shrinking, out=density)
        terms.set(temperature, water.temperature, state.rho_theta, density, vapour)
        for name, source in sources.items():
            carried.fields[name] += source

        air, observed = self._columns(state, carried, time)
        for function in self.functions:
            if function(air, core.settings.dt) is not None:
                raise UsageError(
                    f"{name_of(function)} must change its air in place, not return it."
                )
        if self.functions or sources:
            self._check(air)
        for function in self._ours:
            function(air, core.settings.dt)

        terms.set(state.rho_theta, water.rho_theta, temperature, density, vapour)
        if core.is_moist:
            self._from_ratios(state, carried)
        changed = vars(air).keys() & {"u", "v"}
        if self.functions and core.comm.allreduce(len(changed)):
            winds = [getattr(air, name) - observed[name] if name in changed else 0 for name in "uv"]
            add_wind(core.grid, state, winds)

    def _to_ratios(self, state: State, carried: Carried) -> None:
        """In place, and with the warming that expansion gives to moist air."""
        core, (dry, volume, expanded, _, whole) = self._core, self._work
        vapour, cloud, rain = (carried.fields[name] for name in WATER)
        core.terms.set(whole, water.whole_of_parts, vapour, cloud, rain)
        for amount in carried.fields.values():
            amount *= whole
        core.terms.set(dry, water.dry_air, state.rho, vapour, cloud, rain)
        assert core.transport
        core.terms.set(volume, water.specific_volume, core.state.rho, state.rho)
        outflow, dt = core.transport.outflow_of(volume), core.settings.dt
        core.terms.set(expanded, water.expanded, state.rho_theta, outflow, vapour, cloud, rain, dt)
        np.copyto(state.rho_theta, expanded)

    def _from_ratios(self, state: State, carried: Carried) -> None:
        terms, (dry, *_, part) = self._core.terms, self._work
        ratios = [carried.fields[name] for name in WATER]
        terms.set(state.rho, water.moist_air, dry, *ratios)
        terms.set(part, water.dry_part, *ratios)
        for amount in carried.fields.values():
            amount *= part

    def _columns(self, state: State, carried: Carried, time: float) -> tuple[AirColumns, Observed]:
        _, density, temperature, *_ = (np.asarray(field)[:, : self._count] for field in self._work)
        density.flags.writeable = False
        amounts = {name: np.asarray(q)[:, : self._count] for name, q in carried.fields.items()}
        observed = Observed(self._core, state, carried)
        air = AirColumns(
            lambda name: observed[name].copy(),
            at=self._fixed[0],
            thickness=self._fixed[1],
            time=time,
            planet=self._core.planet,
            dry_density=density,
            temperature=temperature,
            tracers=Amounts(amounts),
            precipitation=carried.precipitation,
        )
        if self.functions and self._core.grid.heights.has_ground:
            _ = observed.wind  # which all ranks must find together, whichever of them asks
        return air, observed

    def _check(self, air: AirColumns) -> None:
        suspects = {"temperature": ~(air.temperature > 0)}
        for name, amount in air.tracers.items():
            suspects[name] = ~(amount > -_TRACE) if name in WATER else ~np.isfinite(amount)
        for name, is_bad in suspects.items():
            if place := place_of(self._core.grid, is_bad):
                raise RunError(
                    f"a forcing or physics has made {name} negative, or no number, at {place}"
                )
        for name in air.tracers.keys() & WATER:
            np.maximum(air.tracers[name], 0, out=air.tracers[name])

    @cached_property
    def _work(self) -> list[Field]:
        """The fourth stays zero, which is the vapour of dry air."""
        return [self._core.grid.new("rho") for _ in range(5)]

    @cached_property
    def _shrinking(self) -> np.ndarray:
        grid = self._core.grid
        return grid.levels.padded(np.ones(self._count) / grid.heights.volume_jacobian)

    @cached_property
    def _fixed(self) -> tuple[Points, np.ndarray]:
        """Where the nodes are, and the layers' thickness."""
        grid = self._core.grid
        at = points_at(grid, grid.nodes)
        x, y, z = (by_column(grid, a) for a in (at.x, at.y, at.z))
        for array in (x, y, z):
            array.flags.writeable = False
        widening, thickness = (
            np.broadcast_to(values, z.shape)
            for values in (
                grid.heights.radius_ratio,
                grid.levels.thickness * grid.heights.volume_jacobian,
            )
        )
        return Points(x, y, z, widening), thickness
