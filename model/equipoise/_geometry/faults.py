"""Find where a state has gone wrong. All ranks take part, and all get the same answer."""

import numpy as np

from equipoise._errors import RunError
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.grid import Grid


def worst_place(grid: Grid, severity: float, description: str) -> str:
    """The description from the rank with the greatest severity."""
    return max(grid.comm.allgather((severity, description)))[1]


def first_place(grid: Grid, is_bad: np.ndarray) -> str:
    """In an array of (column, level): the lowest, in the first column that has one."""
    column, level = np.unravel_index(is_bad.argmax(), is_bad.shape)
    z = np.broadcast_to(grid.heights.middles, (len(is_bad), grid.levels.count))[column, level]
    return f"{grid.describe_column(int(column))}, z = {z:.0f} m"


def place_of(grid: Grid, is_bad: np.ndarray) -> str:
    """The same on all ranks, and empty if there is none."""
    if not grid.comm.allreduce(int(is_bad.any())):
        return ""
    by_column = is_bad.reshape(grid.column_count, -1)
    return worst_place(
        grid, float(is_bad.any()), first_place(grid, by_column) if is_bad.any() else ""
    )


def check_state(grid: Grid, state: Dynamics) -> None:
    """Raise `RunError`, naming field and place, unless all is finite and ρ and Θ are positive."""
    count, fault, severity = grid.levels.count, "", 0
    u = abs(grid.vector_by_cell(state.u)).max(axis=(1, 2, 3))
    u = u.repeat(grid.column_count // grid.cell_count, axis=0)
    by_column = {name: field[:, :count] for name, field in (state.fields | {"u": u}).items()}
    # In rising order of how well they show the origin: values that are not finite spread fast.
    suspects = [(name, "not finite", ~np.isfinite(field)) for name, field in by_column.items()]
    suspects += [(name, "not positive", by_column[name] <= 0) for name in ("rho", "rho_theta")]
    for rank, (name, problem, is_bad) in enumerate(suspects, start=1):
        if is_bad.any():
            fault, severity = f"{name} is {problem} at {first_place(grid, is_bad)}", rank
    if fault := worst_place(grid, severity, fault):
        raise RunError(fault)
