"""End the process: one message, the right status, and no rank left waiting."""

import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from equipoise._errors import RunError, UsageError
from equipoise._process.launcher import launched_ranks

_PATIENCE = 3.0  # s to wait for the other ranks to meet the same error


def exit_after(action: Callable[..., None], *arguments: Any) -> NoReturn:
    try:
        action(*arguments)
    except UsageError as error:
        _fail(2, f"equipoise: error: {error}")
    except RunError as error:
        _fail(1, f"equipoise: {error}")
    except MemoryError:
        _fail(1, "equipoise: out of memory.")
    except BrokenPipeError:
        _fail(1, "equipoise: the program that read the output has closed it.")
    except KeyboardInterrupt:
        _fail(130, "equipoise: interrupted.")
    except Exception as error:
        _fail(*_blame(error))
    sys.exit(0)


def _blame(error: Exception) -> tuple[int, str]:
    """A mistake in the user's script gets its line. Anything else is ours, and gets a traceback."""
    if isinstance(error, SyntaxError):
        return 2, f"equipoise: error: {error.filename}, line {error.lineno}: {error.msg}."
    script, package = Path(sys.argv[0]).resolve(), Path(__file__).resolve().parents[1]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename).resolve()
        if package in path.parents:
            break
        if path == script:
            # Once the model exists, its steps may have been taken: that is a failed run.
            status = 1 if _was_stepping(error) else 2
            what = f"{type(error).__name__}: {error}"
            return status, f"equipoise: error: {frame.filename}, line {frame.lineno}: {what}"
    return 1, "".join(traceback.format_exception(error))


def _was_stepping(error: Exception) -> bool:
    return any(frame.name == "step" for frame in traceback.extract_tb(error.__traceback__))


def _fail(status: int, message: str) -> NoReturn:
    if launched_ranks() == 1:
        print(message, file=sys.stderr)
        sys.exit(status)
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    all_arrived, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not all_arrived.Test():
        if time.monotonic() > deadline:
            print(f"rank {comm.rank}: {message}", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.01)
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    comm.Barrier()
    sys.exit(status)
