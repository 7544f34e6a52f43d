"""What each level holds. These are conserved, so their changes tell the fluxes exactly."""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._state.state import State

CONTENTS = ("mass", "rho_theta", "vapour", "condensate")


def level_sum(grid: Grid, density: np.ndarray) -> np.ndarray:
    """This rank's share of a density's integral over each layer."""
    return (grid.column_area @ density)[: grid.levels.count] * grid.levels.thickness


def level_contents(state: State) -> np.ndarray:
    """This rank's shares, as (one of `CONTENTS`, level)."""
    grid = state.grid
    sums = np.zeros((len(CONTENTS), grid.levels.count))
    sums[:2] = [level_sum(grid, field) for field in (state.rho, state.rho_theta)]
    for name in state.water:
        sums[row_of(name)] += level_sum(grid, state.rho * state.tracers[name])
    return sums


def row_of(kind_of_water: str) -> int:
    return CONTENTS.index("vapour" if kind_of_water == "vapour" else "condensate")


class LevelContents:
    """Before and after the dynamics of the last step, which the budget's ledger notes."""

    before: np.ndarray
    after: np.ndarray

    def __init__(self, on: object) -> None:
        pass
