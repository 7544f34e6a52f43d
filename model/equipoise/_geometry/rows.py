"""The rows of an array that holds a field which neighbouring cells, and so ranks, share."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class SharedRows:
    """Numbers this rank's two-dimensional nodes: its own, then shared and owned, then ghosts.

    The nodes come in groups that stay together. Groups are in nested-dissection order, which
    follows the cells through memory and is also a good order in which to factorise.

    `groups` holds global node numbers as (cell, group, member), `is_ghost` says which of them
    another rank owns, and `cell_code` is each cell's Morton code.
    """

    def __init__(
        self, groups: np.ndarray, is_ghost: np.ndarray, cell_code: np.ndarray, comm: MPI.Comm
    ) -> None:
        self._comm, size = comm, groups.shape[-1]
        names, group_of_slot = np.unique(groups.min(axis=-1), return_inverse=True)
        group_of_slot = group_of_slot.reshape(groups.shape[:-1])
        codes = np.broadcast_to(cell_code[:, None], group_of_slot.shape)
        ghost = np.zeros(len(names), dtype=bool)
        ghost[group_of_slot] = is_ghost[..., 0]
        shared = np.isin(names, np.concatenate(comm.allgather(names[ghost])))

        order = np.lexsort((*_dissection_keys(group_of_slot, codes), ghost, shared))
        member = groups.argsort(axis=-1).argsort(axis=-1)
        self.of_slot = (size * order.argsort()[group_of_slot, None] + member).astype(np.int32)
        self.count = size * len(names)
        self.private_count = size * int(np.sum(~shared))
        self.owned_count = size * int(np.sum(~ghost))
        self.first_slot = np.unique(self.of_slot, return_index=True)[1]
        self.revisits = np.ones(self.of_slot.shape, dtype=np.uint8)
        self.revisits.flat[self.first_slot] = 0

        # One numbering of all ranks' shared rows, again in nested-dissection order.
        on_seam = shared[group_of_slot]
        seam = np.hstack(comm.allgather([names[group_of_slot[on_seam]], codes[on_seam]]))
        seam_names, seam_group = np.unique(seam[0], return_inverse=True)
        position = np.lexsort(_dissection_keys(seam_group, seam[1])).argsort()
        mine = position[np.searchsorted(seam_names, names[order][shared[order]])]
        self.seam_index = (size * mine[:, None] + np.arange(size)).ravel()
        self.seam_count = size * len(seam_names)
        self._forest = self._connect_ghosts()

    def _connect_ghosts(self) -> PETSc.SF:
        owned = self.seam_index[: self.owned_count - self.private_count]
        owner = np.empty((self.seam_count, 2), dtype=PETSc.IntType)
        for rank, (start, seam) in enumerate(self._comm.allgather((self.private_count, owned))):
            owner[seam, 0], owner[seam, 1] = rank, start + np.arange(len(seam))
        self.ghost_owners = owner[self.seam_index[len(owned) :]]  # (rank, row there)
        forest = PETSc.SF().create(self._comm)
        forest.setGraph(self.owned_count, None, self.ghost_owners.ravel())
        return forest

    def add_to_owners(self, field: np.ndarray) -> None:
        """Sum the ranks' contributions into the owned rows. Ghost rows are then stale."""
        if self.seam_count:
            owned, ghosts = field[: self.owned_count], field[self.owned_count :]
            self._forest.reduceBegin(self._row_type(field), ghosts, owned, MPI.SUM)
            self._forest.reduceEnd(self._row_type(field), ghosts, owned, MPI.SUM)

    def update_ghosts(self, field: np.ndarray) -> None:
        if self.seam_count:
            owned, ghosts = field[: self.owned_count], field[self.owned_count :]
            self._forest.bcastBegin(self._row_type(field), owned, ghosts, MPI.REPLACE)
            self._forest.bcastEnd(self._row_type(field), owned, ghosts, MPI.REPLACE)

    def sum_over_ranks(self, field: np.ndarray) -> None:
        self.add_to_owners(field)
        self.update_ghosts(field)

    def global_numbers(self) -> np.ndarray:
        """Each row's place among the owned rows of all ranks."""
        starts = np.cumsum([0, *self._comm.allgather(self.owned_count)])
        owned = starts[self._comm.rank] + np.arange(self.owned_count)
        return np.concatenate([owned, starts[self.ghost_owners[:, 0]] + self.ghost_owners[:, 1]])

    def _row_type(self, field: np.ndarray) -> MPI.Datatype:
        width = field.shape[1]
        if width not in _ROW_TYPES:
            _ROW_TYPES[width] = MPI.DOUBLE.Create_contiguous(width).Commit()
        return _ROW_TYPES[width]


_ROW_TYPES: dict[int, MPI.Datatype] = {1: MPI.DOUBLE}


def _dissection_keys(group: np.ndarray, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort keys that put each group at the end of the smallest block holding all its cells."""
    count = group.max(initial=-1) + 1
    first, last = np.full(count, np.iinfo(np.int64).max), np.zeros(count, dtype=np.int64)
    np.minimum.at(first, group, code)
    np.maximum.at(last, group, code)
    depth = np.frexp(first ^ last)[1].astype(np.int64)
    return depth, last | ((1 << depth) - 1)
