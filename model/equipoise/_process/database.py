"""PETSc's database of options, and its errors."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from equipoise._errors import RunError, UsageError
from equipoise._process.petsc_arguments import FILE_OPTIONS, split_arguments

# We report unused options after the first step, and PETSc takes a closed pipe for a crash.
STARTING_OPTIONS = {"options_left": "no", "no_signal_handler": ""}
_COMMANDS = (*FILE_OPTIONS, "-options_string_yaml", "-prefix_push", "-prefix_pop")
_ENTRY = re.compile(r"^-(\S+)(?: (.*?))?? # \(source: [a-z ]+\)$", re.MULTILINE | re.DOTALL)


def read_database() -> dict[str, str]:
    """From PETSc's listing: `getAll` splits values at spaces, and a look-up counts as a use."""
    from petsc4py import PETSc

    with tempfile.TemporaryDirectory(prefix="equipoise-") as folder:
        path = Path(folder, "options")
        viewer = PETSc.Viewer().createASCII(str(path), comm=PETSc.COMM_SELF)
        PETSc.Options().view(viewer)
        viewer.destroy()
        listing = path.read_text("utf-8", "surrogateescape")
    if not listing.endswith("Table entries\n"):
        raise RunError(f"cannot write to {tempfile.gettempdir()}. Set TMPDIR to another folder.")
    return dict(_ENTRY.findall(listing))


def insert_arguments(arguments: Sequence[str]) -> None:
    """What PETSc would have done with them, had it not started already."""
    from petsc4py import PETSc

    database = PETSc.Options()
    with refusing_bad_options(arguments):
        for name, *values in split_arguments(arguments)[1]:
            if name in _COMMANDS:
                quoted = (f"'{value}'" if '"' in value else f'"{value}"' for value in values)
                database.insertString(" ".join([name, *quoted]))
            else:
                database.setValue(name, values[0] if values else None)
    if database.hasName("log_view") and not PETSc.Log.isActive():
        PETSc.Log.begin()


@contextmanager
def refusing_bad_options(arguments: Sequence[str]) -> Iterator[None]:
    """For the time in which PETSc takes these arguments."""
    try:
        yield
    except RuntimeError as error:
        if not hasattr(error, "ierr"):  # to name PETSc.Error could start PETSc
            raise
        options = split_arguments(arguments)[1]
        files = [Path(option[-1]).name for option in options if option[0] in FILE_OPTIONS]
        where = f" in {' or '.join(files)}" if files else ""
        raise UsageError(f"PETSc cannot read the options{where}: {explain(error)}") from None


def python_cause(error: BaseException) -> BaseException | None:
    """The error in a callback, of which PETSc's own tells only a number."""
    cause: Any = error
    while hasattr(cause, "ierr"):
        cause = cause.__cause__
    return cause


def explain(error: BaseException) -> str:
    """What a PETSc error says, on one line and without its stack."""
    if cause := python_cause(error):
        is_ours = isinstance(cause, UsageError | RunError)
        return str(cause) if is_ours else f"{type(cause).__name__}: {cause}"
    while error.__cause__:
        error = error.__cause__
    lines = (re.sub(r"^\[ *\d+\] ", "", line) for line in str(error).splitlines()[1:])
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)
