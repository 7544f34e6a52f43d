"""The longest step that the explicit terms allow."""

import math

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import bisect

from equipoise._equations import horizontal
from equipoise._equations.terms import Terms
from equipoise._experiment.planet import Planet
from equipoise._experiment.settings import Settings
from equipoise._experiment.thermodynamics import exner_from, kappa_of
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.sound import FEW_SUBSTEPS_MARGIN, substep_limit
from equipoise._stepping.courant import SPLIT_COURANT_LIMIT, Courant

_LANCZOS_STEPS = 25  # enough for k to a part in a thousand
_RK3_DECAY_LIMIT, _RK3_WAVE_LIMIT = 2.51, 1.73


def stable_dt(
    grid: Grid,
    planet: Planet,
    state: State,
    wavenumber: float,
    viscosity: float,
    settings: Settings,
) -> float:
    """The longest Δt at which TRAP(2,3,2) amplifies no wave of air at rest.

    Without dissipation that is c k Δt = 2. Viscosity gives sound a little more room, which the
    paper's bubble needs, and has a limit of its own.
    """
    k = wavenumber * np.linspace(0.5, 1, 101)
    frequency = fastest_sound(grid, planet, state) * k
    # Of the wind, which is half of a sound wave.
    decay = viscosity * k**4 + settings.diffusivity * k**2
    fastest_decay = _fastest_decay(grid, wavenumber, viscosity, settings)
    rates = np.append(-decay / 2 + np.emath.sqrt(decay**2 / 4 - frequency**2), -fastest_decay)

    def excess_growth(dt: float) -> float:
        z = dt * rates
        return abs(1 + z + z**2 / 2 + z**3 / 4).max() - (1 + 1e-12)

    longest = 4 / abs(rates).max()
    return float(bisect(excess_growth, 0, longest, xtol=1e-9 * longest))


def stable_split_dt(
    grid: Grid,
    planet: Planet,
    state: State,
    wavenumber: float,
    viscosity: float,
    settings: Settings,
    is_start: bool = False,
) -> float:
    """The least of the limits of the wind, the dissipation, the slope and a count of substeps."""
    decay = _fastest_decay(grid, wavenumber, viscosity, settings)
    wind = state.u
    if is_start and grid.heights.has_ground:  # it has yet to speed up over the crests
        wind = wind * grid.levels.padded(1 + grid.steepest * grid.heights.layer_decay)
    rates = [
        decay / _RK3_DECAY_LIMIT,
        Courant(grid, 1.0).across(wind) / SPLIT_COURANT_LIMIT,
        _slope_frequency(grid, planet, state) / _RK3_WAVE_LIMIT,
    ]
    if settings.substeps:
        frequency = wavenumber * fastest_sound(grid, planet, state)
        margin = FEW_SUBSTEPS_MARGIN if settings.substeps < 3 else 1
        rates.append(frequency / (margin * substep_limit(grid.steepest) * settings.substeps))
    return float(1 / max(rates)) if any(rates) else math.inf


def _slope_frequency(grid: Grid, planet: Planet, state: State) -> float:
    """N |s|, with which air swings along a sloping level. The substeps leave that out."""
    if grid.heights.decay is None:
        return 0.0
    count, heights = grid.levels.count, grid.heights
    theta = state.rho_theta[:, :count] / state.rho[:, :count]
    squared = planet.gravity * np.diff(np.log(theta)) / np.diff(heights.middles)
    slope = np.hypot(*grid.node_slope).reshape(-1, 1) * grid.heights.decay[1:-1]
    return grid.comm.allreduce(max(float((squared * slope**2).max()), 0), MPI.MAX) ** 0.5


def _fastest_decay(grid: Grid, wavenumber: float, viscosity: float, settings: Settings) -> float:
    thinnest = grid.comm.allreduce(np.min(grid.levels.thickness * grid.heights.dz_dzeta), MPI.MIN)
    squared = wavenumber**2 + (2 / thinnest) ** 2
    of_wind = viscosity * wavenumber**4 + settings.diffusivity * squared
    return max(of_wind, (settings.scalar_diffusivity or 0) * squared)


def fastest_sound(
    grid: Grid, planet: Planet, state: State, exner: np.ndarray | None = None
) -> float:
    """√(κΠθ). Give Π if it is known, since a power is costly."""
    if exner is None:
        exner = grid.new("rho")
        true = state.rho_theta[:, : grid.levels.count] / grid.heights.volume_jacobian
        exner[:, : grid.levels.count] = exner_from(true, planet)
    with np.errstate(invalid="ignore"):  # in the padding
        largest = np.fmax.reduce(exner * state.rho_theta / state.rho, axis=None)
    return math.sqrt(kappa_of(planet) * grid.comm.allreduce(largest, MPI.MAX))


def highest_wavenumber(grid: Grid, terms: Terms, mass: MassSolver) -> float:
    """The root of the largest eigenvalue of −∇ₕ², by Lanczos iteration on the lowest level."""
    scalar, load, gradient = grid.new("rho"), grid.new("u"), grid.new("u")

    def inner(a: np.ndarray, b: np.ndarray) -> float:
        return grid.comm.allreduce(np.sum(grid.column_area * a * b))

    def negative_laplacian(values: np.ndarray) -> np.ndarray:
        scalar[:, 0] = values
        terms.set(load, horizontal.gradient, scalar)
        mass.solve(load, gradient)
        terms.set(scalar, horizontal.divergence, gradient)
        return -scalar[:, 0]

    # Noise that is the same on any number of ranks.
    per_cell = grid.column_count // grid.cell_count
    column = (per_cell * grid.mesh.global_index[:, None] + np.arange(per_cell)).ravel()
    vector = (1e5 * np.sin(1.0 + column)) % 1 - 0.5
    previous, diagonal, norms = np.zeros_like(vector), [], [inner(vector, vector) ** 0.5]
    for _ in range(_LANCZOS_STEPS):
        current = vector / norms[-1]
        vector = negative_laplacian(current) - norms[-1] * previous
        diagonal.append(inner(vector, current))
        vector, previous = vector - diagonal[-1] * current, current
        norms.append(inner(vector, vector) ** 0.5)
        if norms[-1] <= 1e-8 * max(diagonal):  # a tiny grid has run out of modes
            break
    return float(eigvalsh_tridiagonal(diagonal, norms[1:-1]).max() ** 0.5)
