"""Whose mistake an exception is. The user's gets one line, and ours gets a traceback."""

import inspect
import sys
import sysconfig
import traceback
from pathlib import Path
from types import CodeType, FrameType

from equipoise._process.streams import printable

# These only describe an experiment, so what goes wrong in them was passed in by their caller.
_DESCRIBING = tuple(
    f"equipoise.{folder}." for folder in ("_experiment", "_inputs", "testcases", "studies")
)
# Firedrake is often installed from its source, outside Python's own folders.
_FIREDRAKE = {"firedrake", "pyop2", "tsfc", "ufl", "finat", "FIAT", "gem", "loopy", "petsctools"}
_STEPPING = ("step", "_step_and_record")


def blame(error: Exception) -> tuple[int, str]:
    """The exit status and the message."""
    frames = list(traceback.walk_tb(error.__traceback__))
    what = f"{type(error).__name__}: {error}"
    place = _wrongly_declared(error, frames[-1][0]) or _last_line_of_user(frames)
    if isinstance(error, SyntaxError) and _is_users_file(error.filename or ""):
        place, what = f"{error.filename}, line {error.lineno or 1}", f"{error.msg}."
    if not place:
        return 1, "".join(traceback.format_exception(error))
    if isinstance(error, SyntaxError) and ("null bytes" in what or "codec can't decode" in what):
        what = f"{what.removesuffix('.')}. Save the file as UTF-8."
    was_stepping = any(_is_ours(frame) and frame.f_code.co_name in _STEPPING for frame, _ in frames)
    return 1 if was_stepping else 2, printable(f"equipoise: error: {place}: {what}")


def _last_line_of_user(frames: list[tuple[FrameType, int]]) -> str | None:
    for frame, line in reversed(frames):
        if _is_ours(frame):
            if not _module(frame).startswith(_DESCRIBING):
                return None
        elif _module(frame).partition(".")[0] not in _FIREDRAKE and _is_users_file(
            frame.f_code.co_filename
        ):
            return _place(frame.f_code, line)
    return None


def _wrongly_declared(error: Exception, caller: FrameType) -> str | None:
    """A function that takes other arguments than we pass is never entered, and has no frame."""
    if not (isinstance(error, TypeError) and _is_ours(caller)):
        return None
    if caller.f_back and not _is_ours(caller.f_back):
        return None  # the user made the call
    for value in caller.f_locals.values():
        if inspect.isfunction(value) or inspect.ismethod(value):
            code = getattr(inspect.unwrap(value), "__code__", None)
            if code and str(error).startswith(f"{code.co_qualname}() "):
                is_users = _is_users_file(code.co_filename)
                return _place(code, code.co_firstlineno) if is_users else None
    return None


def _place(code: CodeType, line: int) -> str:
    function = "" if code.co_name == "<module>" else f"{code.co_qualname} in "
    return f"{function}{code.co_filename}, line {line}"


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _is_ours(frame: FrameType) -> bool:
    return _module(frame).partition(".")[0] == "equipoise"


def _is_users_file(name: str) -> bool:
    path = Path(name).resolve()
    if not path.is_file():
        return False
    if path == Path(sys.argv[0]).resolve():
        return True
    libraries = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not is_installed and not any(map(path.is_relative_to, libraries))
