"""Put a case's formulas on the grid."""

import dataclasses

import numpy as np

from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Air, Points
from equipoise._experiment.case import Case, planet_of
from equipoise._experiment.settings import Settings
from equipoise._experiment.thermodynamics import exner_from, rho_theta_from
from equipoise._geometry.charts import Surface
from equipoise._geometry.faults import check_state
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import Levels
from equipoise._geometry.state import State


def initial_state(case: Case, grid: Grid, settings: Settings) -> tuple[State, Field]:
    """The state, and θ of its background."""
    state, levels = State(grid), grid.levels
    # Bad formulas or parameters give NaN, which is reported below with its place.
    with np.errstate(all="ignore"):
        middles = _points(grid.gauss, levels.middles)
        background = _background(case, middles)
        if settings.balance:
            background = balanced(background, levels, settings.transport)
        air = _of_its_planet(case, case.perturbed(background, middles))
        grid.scalar_by_cell(state.rho)[:] = air.rho
        grid.scalar_by_cell(state.rho_theta)[:] = air.rho * air.theta
        floors = _points(grid.gauss, levels.interfaces[:-1])
        grid.scalar_by_cell(state.w)[:] = _air(case, floors).w * levels.is_interior
        grid.set_vector(state.u, _contravariant_wind(case, grid))
    try:
        check_state(grid, state)
    except RunError as fault:
        raise UsageError(f"the initial state is not physical: {fault}.") from None
    background_theta = grid.new("rho")
    grid.scalar_by_cell(background_theta)[:] = background.theta
    return state, background_theta


def balanced(air: Air, levels: Levels, transport: str) -> Air:
    """Keep θ and the lowest layer's pressure, and make θ δΠ = −g δz hold at every interface.

    Sampled columns miss this by the truncation error, and would ring with vertical sound waves.
    """
    rho_theta = air.rho * air.theta
    lowest = exner_from(rho_theta[..., :1], air.planet)
    # The paper's θ at an interface depends on ρ, so weakly that each pass gains two digits.
    for _ in range(12):
        theta = levels.interface_theta(rho_theta / air.theta, rho_theta, transport)
        drop = air.planet.gravity * levels.gap * levels.is_interior / theta
        rho_theta = rho_theta_from(lowest - np.cumsum(drop, axis=-1), air.planet)
    return dataclasses.replace(air, rho=rho_theta / air.theta)


def _contravariant_wind(case: Case, grid: Grid) -> np.ndarray:
    """The flux through each line of each cell, at that line's Gauss points."""
    (alpha, beta), components = grid.intervals, []
    lines = (alpha.lobatto[:, None], beta.gauss), (alpha.gauss, beta.lobatto[:, None])
    for component, surface in enumerate(grid.surface(*places) for places in lines):
        air = _air(case, _points(surface, grid.levels.middles))
        east, north = np.moveaxis(surface.jacobian[..., 1 - component, None], -2, 0)
        components.append((air.u * north - air.v * east) * (-1) ** component)
    shape = (*grid.vector_signs[:, 0].shape, grid.levels.count)
    return np.stack([np.broadcast_to(values, shape) for values in components], axis=1)


def _points(surface: Surface, z: np.ndarray) -> Points:
    return Points(*np.broadcast_arrays(surface.x[..., None], surface.y[..., None], z))


def _background(case: Case, at: Points) -> Air:
    """The case's background, with any constants spread to full arrays."""
    air = _of_its_planet(case, case.background(at))
    arrays = {name: value for name, value in vars(air).items() if name != "planet"}
    return Air(
        planet=air.planet, **{name: np.broadcast_to(a, at.z.shape) for name, a in arrays.items()}
    )


def _air(case: Case, at: Points) -> Air:
    return case.perturbed(_background(case, at), at)


def _of_its_planet(case: Case, air: Air) -> Air:
    if air.planet != planet_of(case):
        raise UsageError(
            f"the case is on {planet_of(case)}, but its air was made for {air.planet}. "
            "Make the air within the case's methods, or give it `planet=self.planet`."
        )
    return air
