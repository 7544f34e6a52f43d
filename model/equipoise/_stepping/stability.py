"""The longest step that the explicit terms allow."""

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import bisect

from equipoise._equations import horizontal
from equipoise._equations.terms import Terms
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import sound_speed_from
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import State
from equipoise._solvers.mass import MassSolver

_LANCZOS_STEPS = 25  # enough for k to a part in a thousand


def stable_dt(
    grid: Grid,
    planet: Planet,
    state: State,
    wavenumber: float,
    viscosity: float,
    diffusivity: float,
) -> float:
    """The longest Δt at which TRAP(2,3,2) amplifies no wave of air at rest.

    Without dissipation that is c k Δt = 2. Viscosity gives sound a little more room, which the
    paper's bubble needs, and has a limit of its own.
    """
    count = grid.levels.count
    sound = sound_speed_from(state.rho[:, :count], state.rho_theta[:, :count], planet).max()
    k = wavenumber * np.linspace(0.5, 1, 101)
    frequency = grid.comm.allreduce(sound, MPI.MAX) * k
    decay = viscosity * k**4 + diffusivity * k**2  # of the wind, which is half of a sound wave
    fastest_decay = decay[-1] + diffusivity * (2 / grid.levels.thickness.min()) ** 2
    rates = np.append(-decay / 2 + np.emath.sqrt(decay**2 / 4 - frequency**2), -fastest_decay)

    def excess_growth(dt: float) -> float:
        z = dt * rates
        return abs(1 + z + z**2 / 2 + z**3 / 4).max() - (1 + 1e-12)

    longest = 4 / abs(rates).max()
    return float(bisect(excess_growth, 0, longest, xtol=1e-9 * longest))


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

    noise = np.random.default_rng(0).standard_normal((grid.chart.cell_count, grid.degree**2))
    vector = noise[grid.mesh.global_index].ravel()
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
