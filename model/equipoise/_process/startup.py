"""Import Firedrake on our terms. Left alone, it hands all of `sys.argv` to PETSc."""

import gc
import resource
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module

import psutil

from equipoise._errors import UsageError
from equipoise._process.database import (
    STARTING_OPTIONS,
    insert_arguments,
    read_database,
    refusing_bad_options,
)
from equipoise._process.lanes import agree_on_lanes
from equipoise._process.limits import soft_limit
from equipoise._process.petsc_arguments import PREFIXES, expand_files, split_arguments
from equipoise._process.processor import separate_cache_by_processor
from equipoise._process.shortcuts import extras_deferred, identify_compiler_once, without_networks
from equipoise._process.streams import escape_what_cannot_be_printed
from equipoise._process.threads import adjust_threads
from equipoise._process.versions import check_firedrake
from equipoise._process.world import has_petsc_started

# A program that imports us has flags of its own. Only these are surely meant for PETSc.
_SOLVER_OPTIONS = tuple(f"-{start}" for start in (*PREFIXES, "log_view", "options_"))
_has_started = False


def start_firedrake(petsc_arguments: Sequence[str] | None = None, then: str | None = None) -> None:
    """Start PETSc with these arguments, or with the solver options in `sys.argv`.

    `then` is a module that the command is about to need, and that loads sooner here.
    """
    global _has_started
    is_our_process = petsc_arguments is not None
    if not _has_started:
        check_firedrake()
        escape_what_cannot_be_printed()
        adjust_threads()
    if petsc_arguments is None:
        petsc_arguments = [] if _has_started else _solver_options()
    is_late = has_petsc_started()
    if not sys.modules.get("firedrake"):
        with ExitStack() as stack:
            for shortcut in (_uncollected, without_networks, extras_deferred) * is_our_process:
                stack.enter_context(shortcut())
            _import_firedrake([] if is_late else petsc_arguments)
    if is_late:
        if is_our_process:
            _take_over()
        insert_arguments(petsc_arguments)
    # A script that has started PETSc itself may be importing us on only some of its ranks.
    if not _has_started and (is_our_process or not is_late):
        agree_on_lanes()
    separate_cache_by_processor()
    identify_compiler_once()
    _has_started = True
    if then and then not in sys.modules:
        with _uncollected():
            import_module(then)


def _solver_options() -> list[str]:
    options = [o for o in split_arguments(sys.argv[1:])[1] if o[0].startswith(_SOLVER_OPTIONS)]
    return [word for option in expand_files(options) for word in option]


def _import_firedrake(petsc_arguments: Sequence[str]) -> None:
    ours = [word for name, value in STARTING_OPTIONS.items() for word in (f"-{name}", value)]
    arguments, sys.argv = sys.argv, ["equipoise", *filter(None, ours), *petsc_arguments]
    if any(word.endswith("_yaml") for word in petsc_arguments):
        _hold_back_errors()
    try:
        if has_petsc_started():
            warnings.filterwarnings("ignore", "Calling petsctools.init")  # we hand on the options
        with refusing_bad_options(petsc_arguments):
            import firedrake  # noqa: F401
    except (ImportError, OSError, MemoryError, SystemError):
        _check_address_space(spare=1e9)  # a library that would not fit takes none of it
        raise
    finally:
        sys.argv = arguments
    _check_address_space(spare=5e7)  # for our own imports


def _check_address_space(spare: float) -> None:
    limit = soft_limit(resource.RLIMIT_AS)
    if psutil.Process().memory_info().vms + spare > limit:
        raise UsageError(
            f"Firedrake cannot be loaded within the {limit / 1e9:.2f} GB that `ulimit -v` allows. "
            "It needs about 1 GB."
        )


def _hold_back_errors() -> None:
    """While it starts, PETSc would print a page for a slip in YAML."""
    from petsctools.options import PETSc  # which has not been started

    PETSc.Sys.pushErrorHandler("python")


def _take_over() -> None:
    """The script has started PETSc itself, which may then have taken our flags for options."""
    from petsc4py import PETSc

    database = PETSc.Options()
    for word in sys.argv[1:]:
        if word.startswith("--") and word.isprintable():
            database.delValue(word)
    if "options_left" not in read_database():
        database["options_left"] = STARTING_OPTIONS["options_left"]


@contextmanager
def _uncollected() -> Iterator[None]:
    """Modules last as long as the process, so searching them for garbage only delays it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
