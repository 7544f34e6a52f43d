"""What happens to one rank while it reads or writes a file must reach the others."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from equipoise._errors import RunError, UsageError
from equipoise._files.folder import partial_path, sync
from equipoise._files.locks import has_locks

T = TypeVar("T")


def on_root(comm: MPI.Comm, action: Callable[..., T], *arguments: Any) -> T | None:
    """Call `action` on rank 0, where its result is returned. Its errors are raised on all ranks."""
    result, failure = _attempt(action, arguments) if comm.rank == 0 else (None, None)
    if failure := comm.bcast(failure):
        raise failure
    return result


def on_all(comm: MPI.Comm, action: Callable[..., T], *arguments: Any) -> T | None:
    """Call `action`, which must not communicate, on every rank. An error is raised on all."""
    result, failure = _attempt(action, arguments)
    if (first := comm.allreduce(comm.rank if failure else comm.size, MPI.MIN)) < comm.size:
        raise comm.bcast(failure, root=first)
    return result


def write_together(comm: MPI.Comm, path: Path, write: Callable[..., None], *arguments: Any) -> None:
    """Like `on_all`. Without locks the ranks take turns, since opening and closing do as much."""
    if comm.size == 1 or comm.allreduce(has_locks(path), MPI.LAND):
        on_all(comm, write, *arguments)
        return
    for rank in range(comm.size):
        on_all(comm, write if rank == comm.rank else lambda *_: None, *arguments)


@contextmanager
def replacing_together(comm: MPI.Comm, path: Path) -> Iterator[Path]:
    """A temporary name, which takes the place of `path` once all ranks' shares are on disk."""
    partial = partial_path(path)
    try:
        yield partial
        on_all(comm, sync, partial)
        on_root(comm, partial.replace, path)
    finally:
        if comm.rank == 0:
            partial.unlink(missing_ok=True)


def _attempt(action: Callable[..., T], arguments: tuple) -> tuple[T | None, Exception | None]:
    try:
        return action(*arguments), None
    except (UsageError, RunError) as error:
        return None, error
    except OSError as error:
        return None, RunError(f"cannot write the results: {error}. Earlier output is intact.")
