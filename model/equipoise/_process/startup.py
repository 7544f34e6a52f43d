"""Import Firedrake on our terms. Left alone, it hands all of `sys.argv` to PETSc."""

import gc
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from equipoise._errors import UsageError
from equipoise._process.petsc_arguments import PREFIXES, expand_files, split_arguments
from equipoise._process.processor import separate_cache_by_processor

# A program that imports us has flags of its own. Only these are surely meant for PETSc.
_SOLVER_OPTIONS = tuple(f"-{start}" for start in (*PREFIXES, "log_view", "options_"))


def start_firedrake(petsc_arguments: Sequence[str] | None = None) -> None:
    """Start PETSc with these arguments, or with the solver options in `sys.argv`."""
    if sys.modules.get("firedrake"):
        if petsc_arguments:
            from petsc4py import PETSc

            database = PETSc.Options()
            for name, *value in split_arguments(petsc_arguments)[1]:
                database.setValue(name, value[0] if value else None)
    else:
        _import_firedrake(petsc_arguments)
    separate_cache_by_processor()


def _import_firedrake(petsc_arguments: Sequence[str] | None) -> None:
    if importlib.util.find_spec("firedrake") is None:
        raise UsageError(
            "running a case needs Firedrake, which this Python does not have. In a checkout of "
            "Equipoise, `make setup` builds it and `source scripts/environment.sh` activates it. "
            "Or follow https://www.firedrakeproject.org/install.html."
        )
    is_our_process = petsc_arguments is not None
    if petsc_arguments is None:
        options = [o for o in split_arguments(sys.argv[1:])[1] if o[0].startswith(_SOLVER_OPTIONS)]
        petsc_arguments = [word for option in expand_files(options) for word in option]
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    arguments = sys.argv
    # We report unused options after the first step, and PETSc takes a closed pipe for a crash.
    sys.argv = ["equipoise", "-options_left", "no", "-no_signal_handler", *petsc_arguments]
    try:
        with _uncollected() if is_our_process else nullcontext():
            import firedrake  # noqa: F401
    finally:
        sys.argv = arguments


@contextmanager
def _uncollected() -> Iterator[None]:
    """Modules last as long as the process, so searching them for garbage only delays it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
