"""Lay a case's ground under the grid."""

import numpy as np
from mpi4py import MPI

from equipoise._equations.horizontal import gradient
from equipoise._equations.terms import Terms
from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.case import Case, own_method
from equipoise._experiment.domains import Sphere
from equipoise._experiment.settings import Settings
from equipoise._geometry.faults import worst_place
from equipoise._geometry.grid import Grid
from equipoise._geometry.heights import THINNEST, Heights, decay_of
from equipoise._solvers.mass import MassSolver
from equipoise._state.values import as_array


def heights_of(case: Case, grid: Grid, settings: Settings) -> Heights:
    radius = None
    if settings.deep:
        if not isinstance(grid.domain, Sphere):
            raise UsageError("--deep is for a sphere: a box has no radius.")
        radius = grid.domain.radius
    ground = _ground(case, grid)
    if not grid.comm.allreduce(int(ground.any())):
        return Heights(grid.levels, radius=radius)
    if settings.transport == "paper":
        raise UsageError(
            "over terrain the paper's transport is unstable. Use --transport upwind, or a preset "
            "that has it."
        )
    highest = grid.comm.allreduce(float(ground.max()), MPI.MAX)
    heights = Heights(grid.levels, ground, decay_of(grid.levels, highest), radius)
    if grid.comm.allreduce(float(np.min(heights.dz_dzeta)), MPI.MIN) < THINNEST:
        place = worst_place(grid, ground.max(), grid.describe_column(int(ground.argmax())))
        raise UsageError(
            f"the ground would fold the levels: it is {highest:.0f} m high at {place}, under a lid "
            f"at {grid.domain.height:g} m. Lower it, or raise the lid."
        )
    return heights


def find_slope(grid: Grid, terms: Terms, mass: MassSolver) -> None:
    """The model's own weak gradient of the ground."""
    if grid.heights.ground is not None:
        height, slope = grid.new("rho"), grid.new("u")
        height[:, 0] = grid.heights.ground
        terms.set(slope, gradient, height)
        mass.solve(slope, slope)
        grid.slope = np.array(slope[:, 0])
        grid.steepest = grid.comm.allreduce(float(np.hypot(*grid.node_slope).max()), MPI.MAX)


def _ground(case: Case, grid: Grid) -> np.ndarray:
    if not (method := own_method(case, "ground")):
        return np.zeros(grid.column_count)
    x, y = grid.gauss.x.flatten(), grid.gauss.y.flatten()
    with np.errstate(all="ignore"):
        ground = as_array(method(Points(x, y, np.zeros(x.shape))), x.shape, "the case's ground")
    is_bad = ~(abs(ground) < 1e9)
    where = grid.describe_column(int(is_bad.argmax())) if is_bad.any() else ""
    if place := worst_place(grid, float(is_bad.any()), where):
        raise UsageError(f"the case's ground is no height at {place}.")
    return ground
