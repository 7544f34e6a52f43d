"""Ranks that write neighbouring bytes of a file lock the pages that those lie in."""

import errno
import fcntl
import os
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Model, run
from equipoise._files.locks import has_locks, write_at
from equipoise._restart import ranks
from experiments import Smoky
from stored_runs import contents, differences

PAGE = 4096


class Client:
    """Of NFS: it writes back whole pages, and reads them afresh only when it takes a lock."""

    def __init__(self, server):
        self.server, self.cache, self.dirty = server, bytearray(server), set()

    def fileno(self):
        return self

    def pwrite(self, content, start):
        content = content[:50_000]  # a write may be short
        self.cache[start : start + len(content)] = content
        self.dirty |= {*range(start // PAGE, (start + len(content) - 1) // PAGE + 1)}
        return len(content)

    def lockf(self, command, length, start):
        if command == fcntl.LOCK_UN:
            self.close()
        else:
            self.cache[start : start + length] = self.server[start : start + length]

    def close(self):
        while self.dirty:
            page = slice(first := self.dirty.pop() * PAGE, first + PAGE)
            self.server[page] = self.cache[page]


def refuse(*arguments):
    raise OSError(errno.ENOLCK, "No locks available")


def written_by_clients(cuts, lockf):
    whole = np.random.default_rng(0).integers(1, 256, 200_000, np.uint8).tobytes()
    server, ends = bytearray(len(whole)), [0, *sorted(cuts), len(whole)]
    clients = [Client(server) for _ in ends[1:]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "pwrite", Client.pwrite)
        patch.setattr(fcntl, "lockf", lockf)
        for client, start, end in zip(clients, ends, ends[1:], strict=False):
            write_at(client, start, whole[start:end])
    for client in clients:
        client.close()
    return server == whole


@given(st.lists(st.integers(0, 200_000), max_size=5))
def test_page_caches_lose_no_bytes(cuts):
    assert written_by_clients(cuts, Client.lockf)


def test_without_the_locks_they_would():
    assert not written_by_clients([70_001], refuse)


def test_records_and_checkpoints_are_written_under_locks(tmp_path, monkeypatch):
    locked, lockf = {}, fcntl.lockf

    def note(file, command, length, start):
        locked[file.name] = locked.get(file.name, 0) + (command == fcntl.LOCK_EX)
        lockf(file, command, length, start)

    monkeypatch.setattr(fcntl, "lockf", note)
    run(Model(Smoky(), end_time=0), tmp_path / "locks", variables=["u"], quiet=True)
    assert locked[str(tmp_path / "locks/fields.nc")] == 10 + 2  # the levels, the time, the count
    assert locked[str(tmp_path / "locks/checkpoints/step-000000000.npz.partial")] >= 7

    monkeypatch.setattr(fcntl, "lockf", refuse)
    run(Model(Smoky(), end_time=0), tmp_path / "none", variables=["u"], quiet=True)
    assert not differences(tmp_path / "none", tmp_path / "locks")
    assert contents(tmp_path / "none")["last rho"].min() > 0


@pytest.mark.parametrize(("can_lock", "turns"), [(True, [1]), (False, [0, 1, 0])])
def test_ranks_take_turns_if_there_are_no_locks(can_lock, turns, tmp_path, monkeypatch):
    (path := tmp_path / "file").touch()
    if not can_lock:
        monkeypatch.setattr(fcntl, "lockf", refuse)
    assert has_locks(path) == can_lock
    rounds, comm = [], SimpleNamespace(rank=1, size=3, allreduce=lambda value, operation: value)
    monkeypatch.setattr(ranks, "on_all", lambda comm, action: rounds.append(action() or 0))
    ranks.write_together(comm, path, lambda: 1)
    assert rounds == turns
