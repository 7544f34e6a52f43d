"""Files are read and written by the first rank, and what happens to it must reach the others."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from equipoise._errors import RunError, UsageError
from equipoise._geometry.grid import Grid

T = TypeVar("T")


def on_root(comm: MPI.Comm, action: Callable[..., T], *arguments: Any) -> T | None:
    """Call `action` on rank 0, where its result is returned. Its errors are raised on all ranks."""
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = action(*arguments)
        except (UsageError, RunError) as error:
            failure = error
        except OSError as error:
            failure = RunError(f"cannot write the results: {error}. Earlier output is intact.")
    if failure := comm.bcast(failure):
        raise failure
    return result


def gather_cells(grid: Grid, by_cell: np.ndarray) -> np.ndarray | None:
    """On rank 0, all ranks' cells in the order (panel, i, j)."""
    shares = grid.comm.gather((grid.mesh.global_index, by_cell))
    if shares is None:
        return None
    whole = np.empty((grid.chart.cell_count, *by_cell.shape[1:]))
    for index, values in shares:
        whole[index] = values
    return whole


def scatter_cells(grid: Grid, whole: np.ndarray | None) -> np.ndarray:
    """The inverse of `gather_cells`."""
    indices = grid.comm.gather(grid.mesh.global_index) or []
    return grid.comm.scatter(None if whole is None else [whole[index] for index in indices])
