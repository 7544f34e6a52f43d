"""Change a state to the true values that a user gives."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from equipoise._errors import RunError, UsageError, unknown_name
from equipoise._experiment.fields import FIELDS
from equipoise._experiment.thermodynamics import exner_at, pressure_from, rho_theta_from
from equipoise._experiment.water import condensed, density_theta_factor
from equipoise._geometry.faults import check_state, place_of
from equipoise._geometry.grid import Grid
from equipoise._state.discretisation import Discretisation
from equipoise._state.functions import saved_values
from equipoise._state.observed import Observed
from equipoise._state.state import State
from equipoise._state.values import (
    Places,
    add_upward_wind,
    as_array,
    by_column,
    line_fluxes,
    points_at,
)

_THERMAL = ("rho", "theta", "temperature", "pressure", "rho_theta", "exner")
_ODD_RATIO = 4  # of a thermal field to what it was
_ODD_WATER, _ODD_WIND = 0.1, 500  # kg/kg and m/s


def assign(
    core: Discretisation, values: Mapping[str, Any], state: State, doubts: bool = True
) -> None:
    """Write the present state with these values to `state`, or refuse them."""
    grid, old = core.grid, Observed(core)
    for name in values:
        if name not in (names := ["u", "v", "w", *_THERMAL, *state.tracers, *state.stored]):
            raise unknown_name("field to set", name, names)
    state.copy_from(core.state)
    with np.errstate(all="ignore"):
        if values.keys() & {"u", "v"}:
            _set_wind(grid, state, old, values)
        if "w" in values:
            w = _at_nodes(grid, "w", values["w"], on_floors=True)
            add_upward_wind(grid, state.u, state.w, w - old.w)
        new = {n: _at_nodes(grid, n, v) for n, v in values.items() if n not in ("u", "v", "w")}
        air = {n: old[n] for n in state.tracers} | _completed(new, old, state)
        _check_possible(core, new, air)
        set_air(core, state, air)
        for name in new.keys() & state.stored.keys():
            store(state, name, new[name])
    try:
        check_state(grid, state)
    except RunError as fault:
        raise UsageError(f"that state is not physical: {fault}.") from None
    if doubts:
        _doubt_units(core, values.keys(), old, Observed(core, state))


def store(state: State, name: str, values: np.ndarray) -> None:
    """From (column, level). A field of the surface takes the lowest."""
    state.stored_values(name)[:] = values[:, 0] if state.stored[name].surface else values


def set_air(core: Discretisation, state: State, air: Mapping[str, np.ndarray]) -> None:
    """From all mixing ratios, and from two of the thermal fields or none, as (column, level)."""
    planet, count, whole, light = core.planet, core.grid.levels.count, 1, 1
    if state.water:
        liquid = condensed(air, state.water.values())
        whole, light = (
            1 + air["vapour"] + liquid,
            density_theta_factor(air["vapour"], liquid, planet),
        )
    for name, amount in state.tracers.items():
        amount[:, :count] = air[name] / whole
    if not air.keys() & _THERMAL:
        return

    rho_theta = air.get("rho_theta")
    if "exner" in air:
        rho_theta = rho_theta_from(air["exner"], planet)
    elif "pressure" in air or {"rho", "temperature"} <= air.keys():
        pressure = air.get("pressure")
        if pressure is None:
            pressure = planet.gas_constant * air["rho"] * air["temperature"] * light
        rho_theta = rho_theta_from(exner_at(pressure, planet), planet)
    elif {"theta", "temperature"} <= air.keys():
        rho_theta = rho_theta_from(planet.cp * air["temperature"] / air["theta"], planet)
    elif rho_theta is None:
        rho_theta = air["rho"] * air["theta"] * light

    if "rho" in air:
        rho = air["rho"]
    elif "theta" in air:
        rho = rho_theta / (air["theta"] * light)
    else:
        pressure = pressure_from(rho_theta, planet)
        rho = pressure / (planet.gas_constant * air["temperature"] * light)
    state.rho[:, :count] = rho * core.grid.heights.volume_jacobian
    state.rho_theta[:, :count] = rho_theta * core.grid.heights.volume_jacobian


def add_wind(grid: Grid, state: State, changes: list[Any]) -> None:
    """Add to the true wind east and north, from values at the nodes of ρ."""

    def wind(places: Places) -> Any:
        return [grid.scalar_at(change, *places) if np.ndim(change) else 0 for change in changes]

    grid.add_to_vector(state.u, line_fluxes(grid, wind))


def _check_possible(
    core: Discretisation, new: Mapping[str, np.ndarray], air: Mapping[str, np.ndarray]
) -> None:
    """Each value as it was given, since two impossible ones can make a possible state."""
    water = core.state.water
    for name, values in new.items():
        must_be, is_good = ("zero or more", values >= 0) if name in water else ("finite", True)
        if name in _THERMAL:
            must_be, is_good = f"positive, in {FIELDS[name].units}", values > 0
        if place := place_of(core.grid, ~(is_good & np.isfinite(values))):
            raise UsageError(f"that {name} is not physical at {place}: it must be {must_be}.")
    if water and (place := place_of(core.grid, np.sum([air[n] for n in water], axis=0) > 1)):
        raise UsageError(f"there is more water than air at {place}. Give it in kg/kg, not g/kg.")


def _doubt_units(core: Discretisation, names: Iterable[str], old: Observed, new: Observed) -> None:
    """Values that are possible, but far likelier to be in °C, hPa, g/kg or cm/s."""

    def largest(values: np.ndarray) -> float:
        return core.comm.allreduce(float(abs(values).max()), MPI.MAX)

    for name in names:
        if name in _THERMAL:
            # The least, for a θ that rises steeply; the largest, for a pressure that falls so.
            power = -1 if name == "theta" else 1
            before, after = (largest(air[name] ** power) ** power for air in (old, new))
            is_odd = not before / _ODD_RATIO < after < before * _ODD_RATIO
        elif name in core.state.water:
            is_odd = (after := largest(new[name])) > _ODD_WATER
        elif name in ("u", "v", "w"):
            is_odd = (after := largest(new[name])) > _ODD_WIND
        else:
            continue
        if is_odd and core.comm.rank == 0:
            message = f"the new {name} reaches {after:.3g} {FIELDS.get(name, FIELDS['rain']).units}"
            warnings.warn(f"{message}. Was it given in those units?", stacklevel=4)


def _completed(new: dict[str, np.ndarray], old: Observed, state: State) -> dict[str, np.ndarray]:
    """What is not given keeps its value: first the density, and then θ."""
    given = [name for name in _THERMAL if name in new]
    if len(given) > 2 or len({"pressure", "rho_theta", "exner"} & {*given}) > 1:
        raise UsageError(f"{' and '.join(given)} are too many: the others follow from any two.")
    if not given and not new.keys() & state.water.keys():
        return new
    kept = [name for name in ("rho", "theta") if name not in given][: 2 - len(given)]
    return new | {name: old[name] for name in kept}


def _set_wind(grid: Grid, state: State, old: Observed, values: Mapping[str, Any]) -> None:
    saved = {n: v for n in "uv" if isinstance(v := values.get(n), fd.Function)}
    add_wind(
        grid, state, [saved_values(saved[n], grid) - old[n] if n in saved else 0 for n in "uv"]
    )

    def change(places: Places) -> Any:
        wind = grid.vector_at(old.wind[:, : grid.levels.count], *places)
        return [
            _at(grid, name, values[name], places) - present / grid.heights_at(*places).radius_ratio
            if name in values and name not in saved
            else 0
            for name, present in zip("uv", wind, strict=True)
        ]

    grid.add_to_vector(state.u, line_fluxes(grid, change))


def _at_nodes(grid: Grid, name: str, value: Any, on_floors: bool = False) -> np.ndarray:
    if isinstance(value, fd.Function):
        return saved_values(value, grid, on_floors)
    return by_column(grid, _at(grid, name, value, grid.nodes, on_floors))


def _at(grid: Grid, name: str, value: Any, places: Places, on_floors: bool = False) -> np.ndarray:
    at = points_at(grid, places, on_floors)
    if np.ndim(value) or hasattr(value, "ufl_shape"):
        raise UsageError(f"{name} must be a number, a function of `at`, or like model.field(...).")
    return as_array(value(at) if callable(value) else value, at.z.shape, f"the new {name}")
