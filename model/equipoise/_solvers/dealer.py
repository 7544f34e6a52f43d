"""From all modes on each rank's rows to a few modes on all the rows, and back."""

from itertools import pairwise

import numpy as np
from mpi4py import MPI


class Dealer:
    """`places` are those of this rank's rows among `size`. Ranks that share a row add to it.

    Arrays are (mode, row). Each way takes one collective, and ranks beyond the modes get none.
    """

    def __init__(self, comm: MPI.Comm, places: np.ndarray, size: int, mode_count: int) -> None:
        ends = -(-mode_count * np.arange(comm.size + 1) // comm.size)
        self.runs = [range(*pair) for pair in pairwise(ends)]
        self.mine = self.runs[comm.rank]
        self._comm, self._shape, self._local = comm, (len(self.mine), size), (mode_count, -1)
        everyones = comm.allgather(places)
        starts = size * np.arange(len(self.mine))[:, None]
        self._places = np.concatenate([(starts + theirs).ravel() for theirs in everyones])
        self._sent = [len(run) * len(places) for run in self.runs]
        self._received = [len(self.mine) * len(theirs) for theirs in everyones]

    def deal(self, local: np.ndarray) -> np.ndarray:
        shares, whole = np.empty(len(self._places), local.dtype), np.zeros(self._shape, local.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(local), self._sent], [shares, self._received])
        np.add.at(whole.ravel(), self._places, shares)
        return whole

    def collect(self, whole: np.ndarray) -> np.ndarray:
        local = np.empty(sum(self._sent), whole.dtype)
        self._comm.Alltoallv([whole.take(self._places), self._received], [local, self._sent])
        return local.reshape(self._local)
