"""Run components on sub-cells or on nodes, and give back exactly the water and energy they add."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from equipoise._components.columns import check_columns, run_on_columns
from equipoise._components.inflows import Inflows
from equipoise._components.process import Process
from equipoise._components.subcells import Nodes, Subcells
from equipoise._components.thermal import Thermal
from equipoise._experiment.air import Points
from equipoise._experiment.columns import AirColumns, Amounts, read_only
from equipoise._experiment.domains import Sphere
from equipoise._state.assign import add_wind
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import Observed
from equipoise._state.state import State


class NodeAdjuster:
    """Masses, heat capacities and energies are per unit of area."""

    kind = Nodes

    def __init__(self, on: Discretisation) -> None:
        self._on, self._map, self._thermal = on, self.kind(on.grid), on.shared(Thermal)

    def apply(
        self, processes: Sequence[Process], state: State, time: float, dt: float
    ) -> dict[str, float]:
        """Returns this rank's share of what each but the last has added to `energy`."""
        on, to, nodes = self._on, self._map, self._thermal.read(state)
        dry, capacity = to.gather(nodes.dry), to.gather(nodes.capacity)
        # Cloud and rain are often absent.
        ratios = {
            name: to.gather(mass) / dry if mass.any() else np.zeros(dry.shape)
            for name, mass in nodes.tracers.items()
        }
        temperature = to.gather(nodes.capacity * nodes.temperature) / capacity
        stored = {name: to.gather(state.stored_values(name)) for name in state.stored}
        rain, observed, winds = to.gather(state.precipitation), Observed(on, state), {}
        if on.grid.heights.has_ground and not all(p.is_trusted for p in processes):
            _ = observed.wind  # which all ranks must find together, whichever of them asks

        def wind(name: str) -> np.ndarray:
            winds[name] = to.gather(nodes.dry * observed[name]) / dry
            return winds[name].copy()

        air = AirColumns(
            wind,
            **self._fixed,
            time=time,
            dry_density=read_only(dry / self._fixed["thickness"]),
            temperature=temperature.copy(),
            tracers=Amounts({name: ratio.copy() for name, ratio in ratios.items()}),
            stored=Amounts({name: s.copy() for name, s in stored.items()}, "stored field"),
            precipitation=rain.copy(),
        )
        shares = self._run(processes, air, dt)

        for name, old in stored.items():
            if (change := air.stored[name] - old).any():
                state.stored_values(name)[:] += to.spread(change)
        state.precipitation += to.spread_evenly(air.precipitation - rain)
        capacity = air.heat_capacity
        heat, surplus, total = capacity * (air.temperature - temperature), 0.0, 0.0
        for name, old in ratios.items():
            if not (gain := dry * (air.tracers[name] - old)).any():
                continue
            before = nodes.tracers[name]
            after = before + to.spread_amounts(gain, (dry, nodes.dry))
            nodes.tracers[name] = after = self._kept_positive(after, before, air.tracers[name])
            if kind := state.water.get(name):
                # On the nodes this water has another temperature, height and speed.
                own = kind.heat_capacity * temperature + on.planet.gravity * air.at.z
                nodal = (gained := after - before) * kind.heat_capacity
                surplus += to.cell_means(gain * own) - to.cell_means(nodal * nodes.temperature)
                nodes.capacity += nodal
                total += gained
        if np.ndim(total):
            surplus -= to.cell_means(total * self._thermal.mechanical(state))
        warming = to.spread_amounts(heat, (capacity, nodes.capacity)) / nodes.capacity
        if np.ndim(surplus):
            warming += to.on_nodes(surplus / to.cell_means(nodes.capacity))
        self._thermal.write(state, nodes, warming)

        if not all(process.is_trusted for process in processes):
            changes = [dry * (getattr(air, n) - winds[n]) if n in winds else 0 * dry for n in "uv"]
            if on.comm.allreduce(int(np.any(changes))):
                pushes = [to.spread_amounts(c, (dry, nodes.dry)) / nodes.dry for c in changes]
                add_wind(on.grid, state, pushes)
        return shares

    def _run(self, processes: Sequence[Process], air: AirColumns, dt: float) -> dict[str, float]:
        shares, to = dict.fromkeys((p.name for p in processes[:-1]), 0.0), self._map
        before = self._energy(air) if shares else 0.0

        def declare(name: str, *fluxes: np.ndarray) -> None:
            self._on.shared(Inflows).add(name, *map(to.spread, fluxes))

        for process in processes:
            assert process.adjust
            run_on_columns(process.adjust, air, dt, partial(declare, process.name))
            if not process.is_trusted:
                check_columns(self._on.grid, air, to.spread_evenly)
            if process is not processes[-1]:
                shares[process.name] += (after := self._energy(air)) - before
                before = after
        return shares

    def _energy(self, air: AirColumns) -> float:
        """As the column `energy` counts it, but for the potential energy of the dry air."""
        planet = air.planet
        layers = air.pressure * (planet.cv / planet.gas_constant)
        if air.water:
            water = sum(air.tracers[kind.name] for kind in air.water)
            layers += planet.gravity * air.at.z * air.dry_density * water
        return float((air.area @ (layers * air.thickness)).sum())

    def _kept_positive(self, after: np.ndarray, before: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Where a cell had no negative values and was given none, its other nodes fill any hole."""
        if not after.min() < 0:
            return after
        to, kept = self._map, np.maximum(after, 0)
        total, larger = np.maximum(to.cell_means(after), 0), to.cell_means(kept)
        kept *= to.on_nodes(np.divide(total, larger, out=np.ones(total.shape), where=larger > 0))
        if min(before.min(), own.min()) >= 0:
            return kept
        is_signed = to.cell_means(1.0 * (before < 0)) + to.cell_means(1.0 * (own < 0))
        return np.where(to.on_nodes(is_signed) > 0, after, kept)

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        grid, heights, gather = self._on.grid, self._on.grid.heights, self._map.gather
        shape = grid.column_count, grid.levels.count

        def mean(values: Any) -> np.ndarray:
            return read_only(gather(np.broadcast_to(values, shape)))

        x, y = (np.reshape(a, (-1, 1)) for a in (grid.gauss.x, grid.gauss.y))
        if isinstance(grid.domain, Sphere) and self.kind is Subcells:
            a, b, c = mean(np.cos(y) * np.cos(x)), mean(np.cos(y) * np.sin(x)), mean(np.sin(y))
            west = -np.pi if self._on.comm.allreduce(int(x.min() < 0)) else 0
            x, y = (np.arctan2(b, a) - west) % (2 * np.pi) + west, np.arctan2(c, np.hypot(a, b))
        else:
            x, y = mean(x), mean(y)
        return {
            "at": Points(
                *map(read_only, (x, y)), *map(mean, (heights.middles, heights.radius_ratio))
            ),
            "thickness": mean(grid.levels.thickness * heights.volume_jacobian),
            "floors": mean((heights.interfaces - heights.surface)[..., :-1]),
            "area": read_only(self._map.area),
            "planet": self._on.planet,
            "is_on_sphere": isinstance(grid.domain, Sphere),
            "water": tuple(self._on.state.water.values()),
        }


class SubcellAdjuster(NodeAdjuster):
    kind = Subcells
