"""Between a user's NumPy formulas, in true heights and winds, and the model's arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._geometry.grid import Grid

Places = tuple[np.ndarray, np.ndarray]  # (α, β) in every cell


def as_array(value: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    """A user's number or array, as a new array of this shape."""
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        kind = "None. Has it lost its `return`?" if value is None else f"{type(value).__name__}."
        raise UsageError(f"{what} must be a number or a NumPy array of numbers, not {kind}")
    if np.ma.is_masked(value):  # as from NetCDF: what lies under the mask is no value
        array = np.ma.filled(value.astype(float), np.nan)
    try:
        return np.broadcast_to(array, shape).astype(float)
    except ValueError:
        raise UsageError(
            f"{what} has the shape {array.shape}, and `at` has {shape}. Work it out from `at`, "
            "as by np.interp(at.z, heights, values)."
        ) from None


def points_at(grid: Grid, places: Places, on_floors: bool = False) -> Points:
    """(cell, *places, level). The arrays are new, so a formula that changes them does no harm."""
    surface, heights = grid.surface(*places), grid.heights_at(*places)
    z = heights.interfaces[..., :-1] if on_floors else heights.middles
    x, y, z = map(np.array, np.broadcast_arrays(surface.x[..., None], surface.y[..., None], z))
    return Points(x, y, z, 1 + z / heights.radius if heights.radius else 1.0)


def line_fluxes(grid: Grid, wind: Callable[[Places], tuple[Any, Any]]) -> np.ndarray:
    """σu by cell, as `Grid.set_vector` takes it, from the wind east and north at any places."""
    components, shape = [], (*grid.vector_signs[:, 0].shape, grid.levels.count)
    for component, places in enumerate(grid.lines):
        (u, v), jacobian = wind(places), grid.surface(*places).jacobian
        east, north = np.moveaxis(jacobian[..., 1 - component, None], -2, 0)
        flux = (u * north - v * east) * (-1) ** component * grid.heights_at(*places).radius_ratio
        components.append(np.broadcast_to(flux, shape))
    return np.stack(components, axis=1)


def by_column(grid: Grid, values: np.ndarray) -> np.ndarray:
    """From (cell, α, β, level)."""
    return values.reshape(grid.column_count, -1)


def add_upward_wind(grid: Grid, u: np.ndarray, w: np.ndarray, change: np.ndarray) -> None:
    """Add to the true w, as (column, floor), and leave the true horizontal wind as it is."""
    heights, change = grid.heights, change * grid.levels.is_interior
    w[:, : grid.levels.count] += change * heights.floor_dz_dzeta
    if heights.decay is None:
        return
    on_floors = change * heights.decay[:-1]
    lift = (on_floors + np.roll(on_floors, -1, axis=1)) / 2 / heights.radius_ratio

    def along_slope(places: Places) -> Any:
        return grid.scalar_at(lift, *places) * grid.vector_at(grid.slope[:, None], *places)

    grid.add_to_vector(u, line_fluxes(grid, along_slope))
