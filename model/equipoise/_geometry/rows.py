"""The rows of an array that holds a field which neighbouring cells, and so ranks, share."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._tape.tape import record_in_place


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
        self.comm, self._size = comm, (size := groups.shape[-1])
        names, group_of_slot = np.unique(groups.min(axis=-1), return_inverse=True)
        group_of_slot = group_of_slot.reshape(groups.shape[:-1])
        codes = np.broadcast_to(cell_code[:, None], group_of_slot.shape)
        ghost = np.zeros(len(names), dtype=bool)
        ghost[group_of_slot] = is_ghost[..., 0]
        owners = _Owners(names, ghost, comm)
        shared = ghost | owners.has_ghosts()

        order = np.lexsort((*_dissection_keys(group_of_slot, codes), ghost, shared))
        member, position = groups.argsort(axis=-1).argsort(axis=-1), order.argsort()
        self.of_slot = (size * position[group_of_slot, None] + member).astype(np.int32)
        self.count = size * len(names)
        self.private_count = size * int(np.sum(~shared))
        self.owned_count = size * int(np.sum(~ghost))
        self.first_slot = np.unique(self.of_slot, return_index=True)[1]
        self.revisits = np.ones(self.of_slot.shape, dtype=np.uint8)
        self.revisits.flat[self.first_slot] = 0
        self.seam_count = comm.allreduce(self.owned_count - self.private_count)  # on all ranks

        on_seam = shared[group_of_slot]
        self._seam_slots = np.array([names[group_of_slot[on_seam]], codes[on_seam]])
        self._seam_names = names[order][shared[order]]
        in_order = position[ghost].argsort()
        there = owners.fetch(size * position - self.private_count)[in_order, None] + np.arange(size)
        roots = np.stack([owners.ranks[in_order].repeat(size), there.ravel()], axis=-1)
        self._forest = star_forest(self.owned_count - self.private_count, roots, comm)

    def seam_index(self) -> np.ndarray:
        """Each shared row's place among those of all ranks, again in nested-dissection order."""
        names, codes = np.hstack(self.comm.allgather(self._seam_slots))
        names, group = np.unique(names, return_inverse=True)
        position = np.lexsort(_dissection_keys(group, codes)).argsort()
        mine = position[np.searchsorted(names, self._seam_names)]
        return (self._size * mine[:, None] + np.arange(self._size)).ravel()

    def add_to_owners(self, field: np.ndarray, operation: MPI.Op = MPI.SUM) -> None:
        """Sum the ranks' contributions into the owned rows. Ghost rows are then stale.

        Here and below, the array may also hold just the shared rows.
        """
        if self.seam_count:
            owned, ghosts = self._on_seam(field)
            self._forest.reduceBegin(row_type(field), ghosts, owned, operation)
            self._forest.reduceEnd(row_type(field), ghosts, owned, operation)

    def update_ghosts(self, field: np.ndarray) -> None:
        if self.seam_count:
            owned, ghosts = self._on_seam(field)
            self._forest.bcastBegin(row_type(field), owned, ghosts, MPI.REPLACE)
            self._forest.bcastEnd(row_type(field), owned, ghosts, MPI.REPLACE)
            record_in_place(field, self.update_ghosts, self._move_to_owners)

    def sum_over_ranks(self, field: np.ndarray) -> None:
        if field.dtype == np.float32:  # in which PETSc cannot add
            shared = field[self.private_count - self.count + len(field) :]
            self.sum_over_ranks(sums := shared.astype(np.float64))
            shared[:] = sums
            return
        self.add_to_owners(field)
        if self.seam_count:
            record_in_place(field, self._move_to_owners, self.update_ghosts)
        self.update_ghosts(field)

    def maximum_over_ranks(self, field: np.ndarray) -> None:
        self.add_to_owners(field, MPI.MAX)
        self.update_ghosts(field)

    def global_numbers(self) -> np.ndarray:
        """Each row's place among the owned rows of all ranks."""
        start = MPI.Intracomm(self.comm).exscan(self.owned_count) or 0
        numbers = start + np.arange(1.0 * self.count)
        self.update_ghosts(numbers[:, None])
        return numbers.astype(np.int64)

    def _move_to_owners(self, field: np.ndarray) -> None:
        """The transpose of `update_ghosts`."""
        self.add_to_owners(field)
        self._on_seam(field)[1].fill(0)

    def _on_seam(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        missing = self.count - len(field)
        first, ghosts = self.private_count - missing, self.owned_count - missing
        return field[first:ghosts], field[ghosts:]


class _Owners:
    """Joins ghosts to their owners. A rank's own names are above those of the ranks before it."""

    def __init__(self, names: np.ndarray, is_ghost: np.ndarray, comm: MPI.Comm) -> None:
        own = names[~is_ghost]
        ends = np.maximum.accumulate([0, *comm.allgather(int(own.max(initial=-1)) + 1)])
        self.ranks = np.searchsorted(ends, names[is_ghost], side="right") - 1
        self._is_ghost, self._own = is_ghost, own - ends[comm.rank]
        roots = np.stack([self.ranks, names[is_ghost] - ends[self.ranks]], axis=-1)
        self._roots = np.zeros(ends[comm.rank + 1] - ends[comm.rank])
        self._forest = star_forest(len(self._roots), roots, comm)

    def has_ghosts(self) -> np.ndarray:
        ones, result = np.ones(len(self.ranks)), np.zeros_like(self._is_ghost)
        self._forest.reduceBegin(MPI.DOUBLE, ones, self._roots, MPI.SUM)
        self._forest.reduceEnd(MPI.DOUBLE, ones, self._roots, MPI.SUM)
        result[~self._is_ghost] = self._roots[self._own] > 0
        return result

    def fetch(self, numbers: np.ndarray) -> np.ndarray:
        """For each ghost, its owner's number."""
        self._roots[self._own], fetched = numbers[~self._is_ghost], np.zeros(len(self.ranks))
        self._forest.bcastBegin(MPI.DOUBLE, self._roots, fetched, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, self._roots, fetched, MPI.REPLACE)
        return fetched.astype(np.int64)


def star_forest(root_count: int, roots: np.ndarray, comm: MPI.Comm) -> PETSc.SF:
    """`roots` holds each leaf's rank, and its place there."""
    forest = PETSc.SF().create(MPI.Intracomm(comm))
    forest.setGraph(root_count, None, roots.astype(PETSc.IntType).ravel())
    return forest


def row_type(field: np.ndarray) -> MPI.Datatype:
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
