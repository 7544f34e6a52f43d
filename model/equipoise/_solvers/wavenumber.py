"""The shortest wave that a grid carries."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from equipoise._equations import horizontal
from equipoise._equations.terms import Terms
from equipoise._geometry.grid import Grid
from equipoise._solvers.mass import MassSolver

_LANCZOS_STEPS = 25  # enough for k to a part in a thousand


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
