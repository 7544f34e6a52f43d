"""Hand a state to components as columns of air, and take back their changes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from equipoise._components.formulas import name_of
from equipoise._components.inflows import Inflows
from equipoise._equations import water
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.columns import AirColumns, Amounts, PhysicsFunction, read_only
from equipoise._experiment.domains import Sphere
from equipoise._geometry.faults import place_of
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._state.assign import add_wind
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import Observed
from equipoise._state.state import State
from equipoise._state.values import by_column, points_at

_TRACE = 1e-14  # less water than none by no more than this is round-off


def run_on_columns(
    function: Callable[..., Any], air: AirColumns, dt: float, declare: Callable[..., None]
) -> None:
    vars(air)["_declare"] = declare
    if function(air, dt) is not None:
        raise UsageError(f"{name_of(function)} must change its air in place, not return it.")


def check_columns(grid: Grid, air: AirColumns, to_nodes: Callable[..., Any] = np.asarray) -> None:
    kinds, suspects = [kind.name for kind in air.water], {"temperature": ~(air.temperature > 0)}
    for name, values in {**air.tracers, **air.stored}.items():
        suspects[name] = ~(values > -_TRACE) if name in kinds else ~np.isfinite(values)
    for name, is_bad in suspects.items():
        if place := place_of(grid, to_nodes(is_bad).astype(bool)):
            raise RunError(
                f"a forcing or physics has made {name} negative, or no number, at {place}"
            )
    for name in kinds:
        np.maximum(air.tracers[name], 0, out=air.tracers[name])


class Adjuster:
    def __init__(self, on: Discretisation) -> None:
        self._on, self._count = on, on.grid.levels.count

    def look(self, state: State, time: float) -> AirColumns:
        """Columns that cannot be changed."""
        observed = Observed(self._on, state)
        self._prepare(observed)
        return AirColumns(
            lambda name: read_only(observed[name]),
            **self._fixed,
            time=time,
            dry_density=read_only(observed["rho"] * observed.dry_part),
            temperature=read_only(observed["temperature"]),
            tracers=Amounts({name: read_only(observed[name]) for name in state.tracers}),
            stored=self._stored(state, read_only),
            precipitation=read_only(state.precipitation),
        )

    def apply(
        self,
        functions: Sequence[PhysicsFunction],
        state: State,
        time: float,
        dt: float,
        trusted: int,
        name: str = "physics",
    ) -> None:
        """In their order. The last `trusted` are our own, whose results need no check."""
        on, (dry, density, temperature) = self._on, self._scratch
        vapour = state.tracers["vapour"] if state.water else self._no_vapour
        users = len(functions) - trusted
        np.copyto(dry, state.rho)
        if state.water:  # meanwhile the state's tracers are per kg of dry air
            dry *= (part := state.dry_part())
            self._scale_tracers(state, np.reciprocal(part, out=part))
        np.multiply(dry, self._per_volume, out=density)
        on.terms.set(temperature, water.temperature, state.rho_theta, density, vapour)

        observed = Observed(on, state)
        if users:
            self._prepare(observed)
        air = AirColumns(
            lambda name: observed[name].copy(),
            **self._fixed,
            time=time,
            dry_density=read_only(self._levels_of(density)),
            temperature=self._levels_of(temperature),
            tracers=Amounts({name: self._levels_of(q) for name, q in state.tracers.items()}),
            stored=self._stored(state, np.asarray),
            precipitation=state.precipitation,
        )
        for number, function in enumerate(functions, start=1):
            run_on_columns(function, air, dt, partial(on.shared(Inflows).add, name))
            if number == users:
                check_columns(on.grid, air)

        on.terms.set(state.rho_theta, water.rho_theta, temperature, density, vapour)
        if state.water:
            whole = 1 + vapour
            for kind in [*state.water][1:]:
                whole += state.tracers[kind]
            np.multiply(dry, whole, out=state.rho)
            self._scale_tracers(state, np.reciprocal(whole, out=whole))
        changed = vars(air).keys() & {"u", "v"}
        if users and on.comm.allreduce(len(changed)):
            winds = [getattr(air, name) - observed[name] if name in changed else 0 for name in "uv"]
            add_wind(on.grid, state, winds)

    def _prepare(self, observed: Observed) -> None:
        if self._on.grid.heights.has_ground:
            _ = observed.wind  # which all ranks must find together, whichever of them asks

    def _levels_of(self, field: np.ndarray) -> np.ndarray:
        return np.asarray(field)[:, : self._count]

    def _stored(self, state: State, view: Any) -> Amounts:
        return Amounts({n: view(state.stored_values(n)) for n in state.stored}, "stored field")

    def _scale_tracers(self, state: State, factor: np.ndarray) -> None:
        for amount in state.tracers.values():
            amount *= factor

    @cached_property
    def _scratch(self) -> list[Field]:
        return [self._on.grid.new("rho") for _ in range(3)]

    @cached_property
    def _no_vapour(self) -> Field:
        return self._on.grid.new("rho")

    @cached_property
    def _per_volume(self) -> np.ndarray:
        grid = self._on.grid
        return grid.levels.padded(np.ones(self._count) / grid.heights.volume_jacobian)

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        grid, heights = self._on.grid, self._on.grid.heights
        at = points_at(grid, grid.nodes)
        x, y, z = (read_only(by_column(grid, a)) for a in (at.x, at.y, at.z))
        return {
            "at": Points(x, y, z, np.broadcast_to(heights.radius_ratio, z.shape)),
            "thickness": np.broadcast_to(grid.levels.thickness * heights.volume_jacobian, z.shape),
            "floors": np.broadcast_to((heights.interfaces - heights.surface)[..., :-1], z.shape),
            "area": read_only(grid.column_area),
            "planet": self._on.planet,
            "is_on_sphere": isinstance(grid.domain, Sphere),
            "water": tuple(self._on.state.water.values()),
        }
