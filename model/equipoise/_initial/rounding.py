"""Round the corners of a background's profile, where steep levels would cut through them.

Along a level that crosses a tropopause, the pressure force errs in that one layer, and at once
drives a wind of over half a m/s. The grid cannot resolve such a corner in any case.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from equipoise._experiment.air import Air, Points, density_theta_factor_of
from equipoise._experiment.water import WATER
from equipoise._geometry.grid import Grid

_GENTLE, _STEEP = 0.05, 0.2  # slopes, between which the rounding sets in
_REACH = 1.7  # in layers
_OFFSETS = np.linspace(-1, 1, 13)[1:-1]
_WEIGHTS = np.cos(np.pi / 2 * _OFFSETS) ** 2 / 6  # all positive, so that stable air stays so


def rounded(air: Air, air_at: Callable[[Points], Air], at: Points, grid: Grid) -> Air:
    """θ and water as running means over height, which are the same in all columns."""
    if grid.steepest <= _GENTLE:
        return air
    levels, onset = grid.levels, min((grid.steepest - _GENTLE) / (_STEEP - _GENTLE), 1)
    lowest = grid.comm.allreduce(float(at.z.min()), MPI.MIN)
    room = np.minimum(at.z - lowest, levels.interfaces[-1] - at.z)
    reach = np.minimum(onset * _REACH * np.interp(at.z, levels.middles, levels.thickness), room)
    means = dict.fromkeys(("theta", *(WATER if air.vapour is not None else ())), 0.0)
    for offset, weight in zip(_OFFSETS, _WEIGHTS, strict=True):
        sample = air_at(dataclasses.replace(at, z=at.z + offset * reach))
        means = {name: mean + weight * getattr(sample, name) for name, mean in means.items()}
    changed = dataclasses.replace(air, **means)  # type: ignore[arg-type]
    rho_theta = air.rho * air.theta * density_theta_factor_of(air)  # which keeps the pressure
    return dataclasses.replace(
        changed, rho=rho_theta / (changed.theta * density_theta_factor_of(changed))
    )
