"""Put a case's formulas on the grid."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Air, Points, density_theta_factor_of
from equipoise._experiment.case import Case, own_method, planet_of
from equipoise._experiment.case_checks import (
    changed_parameters,
    follows_ground,
    is_perturbed,
)
from equipoise._experiment.component import Stored
from equipoise._experiment.settings import Settings
from equipoise._experiment.thermodynamics import exner_from, rho_theta_from
from equipoise._experiment.tracer import Tracer
from equipoise._experiment.water import WARM_WATER, WATER, Water
from equipoise._geometry.faults import check_state, place_of
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._initial.overrides import is_users
from equipoise._initial.rounding import rounded
from equipoise._state.discretisation import Background
from equipoise._state.state import State
from equipoise._state.values import (
    Places,
    add_upward_wind,
    as_array,
    by_column,
    line_fluxes,
    points_at,
)

_SLIGHT, _GROSS = 0.01, 0.3  # changes of the pressure by balancing
_ROUND_OFF = 1e-12


def initial_state(
    case: Case,
    grid: Grid,
    settings: Settings,
    tracers: Sequence[Tracer],
    more_water: Sequence[Water],
) -> tuple[State, Background]:
    def unperturbed(at: Points) -> Air:
        return _background(case, at)

    def on_grid(formula: Callable[[Points], Any] | None = None) -> State:
        def given(at: Points) -> Air:
            return _checked(case, "driving air", formula(at), at.z.shape)  # type: ignore[misc]

        air_at, what = (given, "driving air") if formula else (unperturbed, "background")
        with np.errstate(all="ignore"):
            air = _at_nodes(air_at, what, grid, settings)[1]
            return _state_of(air, air_at, grid, tracers, more_water)

    # Bad formulas or parameters give NaN, which is reported below with its place.
    with np.errstate(all="ignore"):
        given, background = _at_nodes(unperturbed, "background", grid, settings)
        if settings.balance:
            _check_balance(case, grid, given, background)
        air = _perturbed(case, background, points_at(grid, grid.nodes))
        _check_air(air, grid, "perturbed")
        whole = _state_of(
            air,
            lambda at: _perturbed(case, unperturbed(at), at),
            grid,
            tracers,
            more_water,
        )
    try:
        check_state(grid, whole)
    except RunError as fault:
        raise UsageError(f"the initial state is not physical: {fault}.") from None
    _check_perturbation(case, grid, background, air)

    def wind() -> Field:
        _set_wind(grid, u := grid.new("u"), unperturbed)
        return u

    theta = _field(grid, background.theta * density_theta_factor_of(background))
    true_theta = theta if background.vapour is None else _field(grid, background.theta)
    water = _carrying(grid, background, (), ()).tracers
    return whole, Background(theta, true_theta, wind, water, on_grid)


def _at_nodes(
    air_at: Callable[[Points], Air], what: str, grid: Grid, settings: Settings
) -> tuple[Air, Air]:
    """As it is given, and in balance."""
    _check_air(given := air_at(points_at(grid, grid.nodes)), grid, what)
    if not settings.balance:
        return given, given
    smooth = rounded(given, air_at, points_at(grid, grid.nodes), grid)
    return given, balanced(smooth, grid, settings.transport)


def _state_of(
    air: Air,
    air_at: Callable[[Points], Air],
    grid: Grid,
    tracers: Sequence[Tracer],
    more_water: Sequence[Water],
) -> State:
    """`air` is at the nodes of ρ. The winds, which lie elsewhere, come from `air_at`."""
    state, count = _carrying(grid, air, tracers, more_water), grid.levels.count
    rho_theta = air.rho * air.theta * density_theta_factor_of(air)
    state.rho[:, :count] = by_column(grid, air.rho) * grid.heights.volume_jacobian
    state.rho_theta[:, :count] = by_column(grid, rho_theta) * grid.heights.volume_jacobian
    _set_wind(grid, state.u, air_at)
    w = air_at(points_at(grid, grid.nodes, on_floors=True)).w
    add_upward_wind(grid, state.u, state.w, by_column(grid, w))
    return state


def initial_values(grid: Grid, about: Tracer | Stored) -> np.ndarray:
    """As (cell, α, β, level). A field of the surface has one level, on the ground."""
    at, what = points_at(grid, grid.nodes), f"the initial value of {about.name}"
    if isinstance(about, Stored) and about.surface:
        at = Points(at.x[..., :1], at.y[..., :1], points_at(grid, grid.nodes, True).z[..., :1])
    with np.errstate(all="ignore"):
        value = about.initial(at) if callable(about.initial) else about.initial
    values = as_array(value, at.z.shape, what)
    if place := place_of(grid, ~np.isfinite(values)):
        raise UsageError(f"{what} is not finite at {place}.")
    return values


def prescribed_wind(case: Case, grid: Grid) -> Callable[[float, Field], None] | None:
    """Writes the case's wind at a time, if it has one in place of the dynamics."""
    if not (method := own_method(case, "prescribed_wind")):
        return None
    if not grid.heights.is_flat:
        raise UsageError("a prescribed wind needs flat ground and a shallow atmosphere.")

    def write(time: float, out: Field) -> None:
        def wind(places: Places) -> Any:
            # These only broadcast together, which spares a formula most of its work.
            (x, y, _), z = grid.surface(*places), grid.levels.middles.copy()
            result = method(Points(np.array(x[..., None]), np.array(y[..., None]), z), time)
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise UsageError("the case's prescribed_wind must return the pair (u, v).")
            return [as_array(part, (*x.shape, len(z)), "the prescribed wind") for part in result]

        grid.set_vector(out, line_fluxes(grid, wind))

    return write


def balanced(air: Air, grid: Grid, transport: str) -> Air:
    """Keep θ and the lowest layer's pressure, and make θ δΠ = −δΦ hold at every interface.

    Sampled columns miss this by the truncation error, and would ring with vertical sound waves.
    """
    theta, levels = air.theta * density_theta_factor_of(air), grid.levels
    rho_theta, weight = air.rho * theta, _weight(air, grid) * levels.is_interior
    lowest = exner_from(rho_theta[..., :1], air.planet)
    # The paper's θ at an interface depends on ρ, so weakly that each pass gains two digits.
    for _ in range(12 if transport == "paper" else 1):
        known = np.where(np.isfinite(rho_theta), rho_theta, air.rho * theta)
        drop = weight / levels.interface_theta(known / theta, known, transport)
        rho_theta = rho_theta_from(lowest - np.cumsum(drop, axis=-1), air.planet)
    return dataclasses.replace(air, rho=rho_theta / theta)


def _weight(air: Air, grid: Grid) -> np.ndarray:
    """δΦ. In a deep atmosphere, less what the wind's curvature and the Coriolis force bear."""
    heights, levels, gravity = grid.heights_at(*grid.nodes), grid.levels, air.planet.gravity
    rise = levels.gap * heights.floor_dz_dzeta
    if not heights.radius:
        return gravity * rise
    spin = grid.chart.coriolis(np.array(np.pi / 2)) * np.cos(grid.gauss.y[..., None])
    borne = (air.u**2 + air.v**2) / (heights.radius + heights.middles) + spin * air.u
    geopotential = gravity * heights.middles / heights.radius_ratio
    return levels.jump(geopotential) - rise * levels.interface_mean(borne)


def _check_air(air: Air, grid: Grid, method: str) -> None:
    for name, values in _arrays(air).items():
        must_be, is_good = ("zero or more", values >= 0) if name in WATER else ("finite", True)
        if name in ("rho", "theta"):
            must_be, is_good = "positive", values > 0
        if place := place_of(grid, ~(is_good & np.isfinite(values))):
            raise UsageError(
                f"the initial state is not physical: {name} is not {must_be} at {place}, in what "
                f"the case's {method} returns."
            )
    if air.vapour is not None and (place := place_of(grid, air.vapour + air.cloud + air.rain > 1)):
        raise UsageError(f"there is more water than air at {place}. Give it in kg/kg, not g/kg.")


def _check_balance(case: Case, grid: Grid, given: Air, air: Air) -> None:
    if place := place_of(grid, ~(air.rho > 0)):
        raise UsageError(
            f"the initial state is not physical: in hydrostatic balance, this θ leaves no air at "
            f"{place}. Lower the lid, or let θ rise faster."
        )
    change = grid.comm.allreduce(float(abs(air.rho / given.rho - 1).max()), MPI.MAX)
    if change < _SLIGHT:
        return
    at, step = points_at(grid, grid.nodes), 1e-3 * grid.levels.thickness
    above = _background(case, dataclasses.replace(at, z=at.z + step))
    support = (given.pressure - above.pressure) / (step * given.rho * given.planet.gravity)
    is_hydrostatic = grid.heights.radius or np.median(abs(support - 1)) < _SLIGHT
    if not grid.comm.allreduce(bool(is_hydrostatic), MPI.LAND):
        reason = "since it is not hydrostatic. Mend it, or keep it as it is with --no-balance"
    elif change > _GROSS:
        reason = "since the layers are so thick"
    else:
        return
    if grid.comm.rank == 0:
        message = f"balancing the case's background changed its density by up to {change:.0%}"
        warnings.warn(f"{message}, {reason}.", stacklevel=1)


def _check_perturbation(case: Case, grid: Grid, background: Air, air: Air) -> None:
    """Warns of one that has missed the air."""
    seen, buried = _departure(background, air), 0.0
    if grid.heights.has_ground and not follows_ground(case):
        at, count = points_at(grid, grid.nodes), grid.levels.count
        ground = grid.heights_at(*grid.nodes).interfaces[..., :1]
        at = dataclasses.replace(at, z=ground * (np.arange(count) + 0.5) / count)
        # A formula need not hold where there is no air.
        with suppress(Exception), np.errstate(all="ignore"):
            below = _background(case, at)
            buried = _departure(below, _perturbed(case, below, at))
    seen, buried = (grid.comm.allreduce(size, MPI.MAX) for size in (seen, buried))
    if buried > max(2 * seen, _ROUND_OFF):
        message = (
            f"the case's perturbation lies under the ground: the air has {seen / buried:.0%} of "
            "its peak. In perturbed, use self.height_above_ground(at) in place of at.z."
        )
    elif seen < _ROUND_OFF and is_perturbed(case) and not _is_as_published(case):
        message = (
            "the case's perturbed changes nothing. Does the perturbation lie outside the domain, "
            "or between the nodes of too coarse a grid?"
        )
    else:
        return
    if grid.comm.rank == 0:
        warnings.warn(message, stacklevel=1)


def _is_as_published(case: Case) -> bool:
    """A built-in case on a toy grid may well miss its bubble, through no slip of the user's."""
    return not (is_users(case, "perturbed") or changed_parameters(case) or "ground" in vars(case))


def _departure(background: Air, air: Air) -> float:
    """The largest change: relative in ρ and θ, in kg/kg of water, and in 100 m/s of wind."""
    before, after = _arrays(background), _arrays(air)
    scales = {"rho": background.rho, "theta": background.theta, "u": 100, "v": 100, "w": 100}
    changes = (abs(after[name] - before.get(name, 0)) / scales.get(name, 1) for name in after)
    return max(float(np.nan_to_num(change).max(initial=0)) for change in changes)


def _set_wind(grid: Grid, out: Field, air_at: Callable[[Points], Air]) -> None:
    def wind(places: Places) -> tuple[Any, Any]:
        air = air_at(points_at(grid, places))
        return air.u, air.v

    # Over terrain, the two cells at an edge disagree a little on its height.
    (grid.add_to_vector if grid.heights.has_ground else grid.set_vector)(
        out, line_fluxes(grid, wind)
    )


def _carrying(
    grid: Grid, air: Air, tracers: Sequence[Tracer], more_water: Sequence[Water]
) -> State:
    """A state with its tracers alone."""
    ratios = {} if air.vapour is None else {name: getattr(air, name) for name in WATER}
    if more_water and not ratios:
        raise UsageError(f"{more_water[0].name} is water, so the case's air needs vapour.")
    names = [kind.name for kind in (*WARM_WATER, *more_water)] + [t.name for t in tracers]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"two tracers or kinds of water are named {repeated[0]!r}.")
    state = State(grid, (*WARM_WATER, *more_water) * bool(ratios), [t.name for t in tracers])
    whole = 1 + sum(ratios.values())
    ratios |= {tracer.name: initial_values(grid, tracer) for tracer in tracers}
    for name, ratio in ratios.items():
        grid.scalar_by_cell(state.tracers[name])[:] = ratio / whole
    return state


def _field(grid: Grid, values: np.ndarray) -> Field:
    field = grid.new("rho")
    grid.scalar_by_cell(field)[:] = values
    return field


def _background(case: Case, at: Points) -> Air:
    return _checked(case, "background", case.background(_copy_of(at)), at.z.shape)


def _perturbed(case: Case, background: Air, at: Points) -> Air:
    own = dataclasses.replace(background, **{n: a.copy() for n, a in _arrays(background).items()})
    air = _checked(case, "perturbed", case.perturbed(own, at), background.rho.shape)
    if air.vapour is None and background.vapour is not None:
        raise UsageError(
            "the case's perturbed has lost the background's vapour. Use air.warmed(...), or "
            "dataclasses.replace(air, ...)."
        )
    return air


def _copy_of(at: Points) -> Points:
    return Points(*(np.array(value) if np.ndim(value) else value for value in vars(at).values()))


def _arrays(air: Air) -> dict[str, Any]:
    names = ("rho", "theta", "u", "v", "w", *(WATER if air.vapour is not None else ()))
    return {name: getattr(air, name) for name in names}


def _checked(case: Case, method: str, air: Any, shape: tuple[int, ...]) -> Air:
    """What a method has returned, with any constants spread to full arrays."""
    if not isinstance(air, Air):
        hint = " Has it lost its `return`?" * (air is None)
        raise UsageError(f"the case's {method} must return Air, not {type(air).__name__}.{hint}")
    if air.planet != planet_of(case):
        raise UsageError(
            f"the case is on {planet_of(case)}, but its air was made for {air.planet}. "
            "Make the air within the case's methods, or give it `planet=self.planet`."
        )
    if air.vapour is None and (np.any(air.cloud) or np.any(air.rain)):
        raise UsageError(f"the case's {method} gives cloud or rain, and must give vapour too.")
    arrays: dict[str, Any] = {
        n: as_array(a, shape, f"{n} in the case's {method}") for n, a in _arrays(air).items()
    }
    return dataclasses.replace(air, **arrays)
