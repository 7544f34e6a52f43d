"""How fast a forcing responds to the fields that it changes, which limits an explicit step."""

from collections.abc import Callable, Mapping

import numpy as np
from mpi4py import MPI

from equipoise._geometry.grid import Grid

Fields = Mapping[str, np.ndarray]


def fastest_response(
    rates_now: Callable[[], Fields], fields: Fields, nudges: Mapping[str, float], grid: Grid
) -> float:
    """In 1/s: a bound on the eigenvalues of ∂(rates)/∂(fields), from a nudge to each field in turn.

    `rates_now` reads `fields`, which end up as they were.
    """
    names, count = list(nudges), grid.levels.count
    base = {name: rate.copy() for name, rate in rates_now().items()}
    sizes = np.zeros((len(names), len(names)))
    for column, name in enumerate(names):
        kept = fields[name].copy()
        fields[name][:, :count] += nudges[name]
        rates = rates_now()
        sizes[:, column] = [abs(rates[n] - base[n]).max() / nudges[name] for n in names]
        np.copyto(fields[name], kept)
    sizes = np.nan_to_num(sizes, nan=0, posinf=0)
    grid.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
    return float(abs(np.linalg.eigvals(sizes)).max())
