"""For built-in processes that work on the state's own arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from equipoise._experiment.air import Points
from equipoise._experiment.planet import Planet
from equipoise._geometry.grid import Grid
from equipoise._state.state import State
from equipoise._state.values import by_column, points_at
from equipoise.constants import VAPOUR_GAS_CONSTANT


def on_columns(grid: Grid, formula: Callable[[Points], np.ndarray]) -> np.ndarray:
    """A scalar as (column, level)."""
    return by_column(grid, formula(points_at(grid, grid.nodes)))


def on_wind_rows(grid: Grid, formula: Callable[[Points], np.ndarray]) -> np.ndarray:
    """A scalar at the nodes of u, as (row, level)."""
    signs, rows = grid.vector_signs[..., None], grid.new("u")
    shape = (*signs[:, 0].shape[:-1], grid.levels.count)
    values = [np.broadcast_to(formula(points_at(grid, places)), shape) for places in grid.lines]
    grid.add_to_vector(rows, signs * np.stack(values, axis=1))
    return np.array(rows[:, : grid.levels.count])


def theta_weight(state: State, planet: Planet) -> np.ndarray:
    """Θ/θ, as (column, level): ρ, and in moist air the gas constant's share of it."""
    count = state.grid.levels.count
    if not state.water:
        return state.rho[:, :count]
    vapour = VAPOUR_GAS_CONSTANT / planet.gas_constant * state.tracers["vapour"]
    return (state.rho * (state.dry_part() + vapour))[:, :count]


@contextmanager
def per_dry_air(state: State, planet: Planet) -> Iterator[dict[str, np.ndarray]]:
    """θ and the mixing ratios by name, to be changed in place. The dry air stays where it is."""
    count = state.grid.levels.count
    rho, rho_theta = state.rho[:, :count], state.rho_theta[:, :count]
    theta = rho_theta / theta_weight(state, planet)
    ratios = {name: amount[:, :count] for name, amount in state.tracers.items()}
    dry_part = state.dry_part()[:, :count] if state.water else 1.0
    for ratio in ratios.values():
        ratio /= dry_part
    yield {"theta": theta, **ratios}
    whole = sum((ratios[name] for name in state.water), 1.0)
    rho *= dry_part * whole
    for ratio in ratios.values():
        ratio /= whole
    np.multiply(theta, theta_weight(state, planet), out=rho_theta)
