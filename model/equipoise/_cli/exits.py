"""End the process: one message, the right status, and no rank left waiting."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from equipoise._cli.user_errors import blame
from equipoise._errors import RunError, UsageError
from equipoise._process.streams import escape_what_cannot_be_printed
from equipoise._process.world import started_world

_PATIENCE = 3.0  # s to wait for the other ranks to meet the same error
_PYTHONS_FORMAT = warnings.formatwarning


def exit_after(action: Callable[..., None], *arguments: Any) -> NoReturn:
    escape_what_cannot_be_printed()
    warnings.formatwarning = _format_warning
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
        _fail(*blame(error))
    sys.exit(0)


def _format_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    """Ours take one line, and a solver's, which all ranks give, is printed by the first."""
    package, path = Path(__file__).parents[1], Path(filename)
    if category is not UserWarning or not path.is_relative_to(package):
        return _PYTHONS_FORMAT(message, category, filename, lineno, line)
    comm = started_world()
    is_repeated = path.parent.name == "_solvers" and comm is not None and comm.rank > 0
    return "" if is_repeated else f"warning: {message}\n"


def _fail(status: int, message: str) -> NoReturn:
    comm = started_world()
    if comm is None and os.environ.get("OMPI_COMM_WORLD_RANK", "0") != "0":
        time.sleep(_PATIENCE)  # mpiexec ends the job once the first rank has said the same
    if comm is None or comm.size == 1:
        print(message, file=sys.stderr)
        sys.exit(status)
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
