"""Compile C with PyOP2, which caches it, and call it."""

import ctypes
import platform
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np
from mpi4py import MPI
from pyop2.compilation import load

from equipoise._geometry.field import Field
from equipoise._geometry.levels import LANES

# The conservation laws rest on the order of some sums, so the compiler must not rearrange them.
_FLAGS = ["-fno-fast-math", "-fno-math-errno", "-ffp-contract=fast", "-fopenmp-simd", "-Wno-psabi"]
if platform.machine() == "x86_64":
    _FLAGS.append("-mprefer-vector-width=512")
_LOGS: list[list[Callable[[], None]]] = []


@cache
def source(name: str, package: str = __package__) -> str:
    """The text of a C file."""
    return files(package).joinpath(name).read_text("utf-8")


class Struct:
    """A C struct of integers, and of pointers to arrays and structs, which it keeps alive."""

    def __init__(self, *members: "int | np.ndarray | Struct") -> None:
        self._members = [
            np.ascontiguousarray(m) if isinstance(m, np.ndarray) else m for m in members
        ]
        words = [_word(member) for member in self._members]
        self._as_parameter_ = (ctypes.c_int64 * len(words))(*words)  # what ctypes passes


def _word(member: "int | np.ndarray | Struct") -> int:
    if isinstance(member, Struct):
        return ctypes.addressof(member._as_parameter_)
    return member.ctypes.data if isinstance(member, np.ndarray) else member


class Library:
    """Each C function is a method that takes ints, floats, arrays, structs and None."""

    def __init__(self, *sources: str, comm: MPI.Comm, **definitions: Any) -> None:
        code = "\n".join([define({"LANES": LANES, **definitions}), source("lanes.h"), *sources])
        # The comments are Unicode, which PyOP2 cannot write out in every locale.
        code = code.encode("ascii", "replace").decode()
        self._library = load(code, "c", cppargs=tuple(_FLAGS), ldargs=("-lm",), comm=comm)

    def __getattr__(self, name: str) -> Callable[..., None]:
        function = getattr(self._library, name)
        function.restype = None

        def call(*arguments: Any) -> None:
            function(*(converted := [_TO_C[type(argument)](argument) for argument in arguments]))
            for log in _LOGS:
                log.append(partial(function, *converted))

        setattr(self, name, call)  # so that it is looked up only once
        return call


@contextmanager
def logged_calls() -> Iterator[list[Callable[[], None]]]:
    """Those made meanwhile, ready to be repeated for as long as their arrays stay in place."""
    log: list[Callable[[], None]] = []
    _LOGS.append(log)
    try:
        yield log
    finally:
        _LOGS.pop()


def _address(array: np.ndarray) -> ctypes.c_void_p:
    if not array.flags.c_contiguous:
        raise ValueError("the kernels need contiguous arrays")
    return ctypes.c_void_p(array.ctypes.data)


_TO_C: dict[type, Callable[[Any], Any]] = {
    np.ndarray: _address,
    Field: lambda field: getattr(field, "pointer", None) or _address(field),
    float: ctypes.c_double,
    int: ctypes.c_int64,
    bool: ctypes.c_int64,
    Struct: lambda struct: struct,
    type(None): ctypes.c_void_p,
}


def define(definitions: Mapping[str, Any]) -> str:
    """Numbers as macros, and arrays as constants."""
    lines = []
    for name, value in definitions.items():
        if np.ndim(value):
            shape = "".join(f"[{size}]" for size in np.shape(value))
            braces = str(np.asarray(value).tolist()).replace("[", "{").replace("]", "}")
            lines.append(f"static const double {name}{shape} __attribute__((unused)) = {braces};")
        else:
            lines.append(f"#define {name} {value!r}")
    return "\n".join(lines)
