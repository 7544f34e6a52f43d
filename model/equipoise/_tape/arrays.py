"""Put NumPy's arithmetic on the tape. `Watched` has these methods only while one records.

What has no rule here is still worked out, but a sweep that needs it is refused. A single number
that is taken from an array counts as fixed: such numbers choose branches and counts of cycles.
`np.array(a)`, `plain[:] = a` and C are not seen, so taped code uses `copy`, `stack` and forms.
"""

import ctypes
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._tape.regions import span_of
from equipoise._tape.tape import NOW, Tape, Watched, is_same_view, paused, put, recording

# The partial derivatives, each as a function of all the arguments.
_PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    np.power: (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    np.negative: (lambda a: -1.0,),
    np.positive: (lambda a: 1.0,),
    np.square: (lambda a: 2 * a,),
    np.reciprocal: (lambda a: -1 / a**2,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.exp: (np.exp,),
    np.log: (np.reciprocal,),
}
_REARRANGING = (np.pad, np.roll, np.broadcast_to, np.copy, np.reshape, np.ravel, np.repeat)
_ALONG_LEVELS = (np.gradient, np.cumsum, np.diff)  # which are linear
_MALLOC = {-1: 2**31 - 1, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at their largest


@contextmanager
def taping(inputs: Sequence[np.ndarray]) -> Iterator[Tape]:
    """Record all that follows from these arrays."""
    _keep_freed_memory()
    for name, method in _METHODS.items():
        setattr(Watched, name, method)
    NOW.append(tape := Tape(inputs))
    try:
        with np.errstate(all="ignore"):
            yield tape
    finally:
        NOW.pop()
        for name in () if any(NOW) else _METHODS:
            delattr(Watched, name)


@cache
def _keep_freed_memory() -> None:
    """Each step has a new tape. New pages for each would slow it by a fifth."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in _MALLOC.items():
            ctypes.CDLL(None).mallopt(option, size)


def watched(array: np.ndarray) -> np.ndarray:
    """A view of a new array, into which taped values are to be written."""
    return array.view(Watched) if recording() else array


def product(matrix: Any, array: np.ndarray) -> np.ndarray:
    """With one of SciPy's sparse matrices, which a tape would not see."""
    result = matrix @ np.asarray(array)
    if tape := recording():
        tape.record_linear(array, result, matrix.dot, matrix.T.dot)
    return watched(result)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, Watched) else value


def _arrays_in(value: Any) -> list[np.ndarray]:
    if isinstance(value, list | tuple):
        return [array for item in value for array in _arrays_in(item)]
    return [value] if isinstance(value, np.ndarray) and value.dtype == float else []


def _rewatched(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_rewatched, value))
    return value.view(Watched) if type(value) is np.ndarray and value.dtype == float else value


def _record_unknown(tape: Tape, name: str, arguments: Any, results: Any) -> None:
    def refuse(*_: Any) -> None:
        raise UsageError(f"NumPy's {name} has no derivative here. Write that part as a form.")

    if outputs := _arrays_in(results):
        tape.record([*filter(tape.varies, _arrays_in(arguments))], outputs, refuse, refuse)


def _ufunc(self: Watched, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
    out, values, tape = keywords.get("out"), _plain(given), recording()
    keywords = {key: _plain(value) for key, value in keywords.items()}
    is_plain_call = method == "__call__" and keywords.keys() <= {"out"}
    terms = None
    if tape and is_plain_call and ufunc in _PARTIALS:  # before an argument is written over
        pairs = zip(_PARTIALS[ufunc], values, strict=True)
        terms = [(np.array(rule(*values)), value) for rule, value in pairs if tape.varies(value)]
    result = getattr(ufunc, method)(*values, **keywords)
    if not tape or not _arrays_in(result):
        return out[0] if out else result
    if terms is not None:
        adds = ufunc in (np.add, np.subtract) and is_same_view(result, values[0])
        tape.record_sum(result, terms[adds and tape.varies(result) :], adds)
    elif is_plain_call and ufunc is np.matmul and _is_fixed_matrix(tape, values[0]):
        matrix = values[0].copy()
        tape.record_linear(values[1], result, matrix.__matmul__, matrix.T.__matmul__)
    else:
        _record_unknown(tape, ufunc.__name__, values, result)
    return out[0] if out else _rewatched(result)


def _is_fixed_matrix(tape: Tape, value: Any) -> bool:
    return np.ndim(value) == 2 and not tape.varies(value)


def _function(self: Watched, function: Any, types: Any, given: tuple, keywords: dict) -> Any:
    if not (tape := recording()):
        return np.ndarray.__array_function__(self, function, types, given, keywords)
    values, keywords = _plain(given), {key: _plain(value) for key, value in keywords.items()}
    if function is np.copyto and not keywords:
        return _setitem(given[0], ..., given[1])
    first, rest = values[0], values[1:]
    if function in _REARRANGING and len(rest) < 3 and keywords.keys() <= {"axis", "shape"}:
        return _rearranged(first, lambda array: function(array, *rest, **keywords))
    result = function(*values, **keywords)
    if function is np.stack:
        parts = np.moveaxis(result, keywords.get("axis", rest[0] if rest else 0), 0)
        for part, source in zip(parts, first, strict=True):
            tape.record_sum(part, [(1.0, source)] * tape.varies(source))
    elif function in _ALONG_LEVELS and keywords.get("axis") in (-1, first.ndim - 1):
        keywords.pop("out", None)
        unit = function(np.eye(first.shape[-1]), *rest, **keywords | {"axis": -1})
        tape.record_linear(first, result, lambda a: a @ unit, lambda a: a @ unit.T)
    elif "out" in keywords or not all(_is_view(a, values) for a in _arrays_in(result)):
        _record_unknown(tape, function.__name__, values, result)
    return _rewatched(result)


def _is_view(array: np.ndarray, values: Any) -> bool:
    return any(span_of(array).overlaps(span_of(other)) for other in _arrays_in(values))


def _rearranged(array: np.ndarray, rearrange: Callable[[np.ndarray], Any]) -> Any:
    """Each value of the result is one of the array's, or zero."""
    array, tape = np.asarray(array), recording()
    result = rearrange(array)
    if not tape or not _arrays_in(result) or not tape.varies(array):
        return _rewatched(result)
    if _is_view(result, array):
        if result.flags.writeable or not array.flags.writeable:
            return result.view(Watched)
        result = result.copy()  # of a broadcast, whose shadow could not be added to

    def back(adjoint: np.ndarray) -> np.ndarray:
        places = rearrange(np.arange(1, array.size + 1).reshape(array.shape))
        sums = np.bincount(places.ravel(), np.ravel(adjoint), array.size + 1)
        return sums[1:].reshape(array.shape)

    tape.record_linear(array, result, rearrange, back)
    return result.view(Watched)


def _getitem(self: Watched, key: Any) -> Any:
    return _rearranged(self, lambda a: a[key]) if recording() else np.ndarray.__getitem__(self, key)


def _setitem(self: np.ndarray, key: Any, value: Any) -> None:
    array, tape = np.asarray(self), recording()
    array[key] = value = _plain(value)
    if not tape:
        return
    part = array[key]
    if isinstance(part, np.ndarray) and _is_view(part, array):
        if not is_same_view(part, value):
            tape.record_sum(part, [(1.0, value)] * tape.varies(value))
        return

    def tangent(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
        outs[0][key] = 0 if ins[1] is None else ins[1]

    def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
        if ins[1] is not None:
            put(ins[1], np.asarray(outs[0][key]), add)
        outs[0][key] = 0

    tape.record([array, np.asarray(value, float)], [array], tangent, transposed, is_in_place=True)


def _copy(self: Watched, order: Any = "C") -> Watched:
    with paused():
        result = np.ndarray.copy(self, order)
    if tape := recording():
        tape.record_sum(result, [(1.0, self)])
    return result


_METHODS: dict[str, Callable[..., Any]] = {
    "__array_ufunc__": _ufunc,
    "__array_function__": _function,
    "__getitem__": _getitem,
    "__setitem__": _setitem,
    "copy": _copy,
    "fill": lambda self, value: _setitem(self, ..., value),
    "ravel": lambda self: _rearranged(self, np.ravel),
    "reshape": lambda self, *shape: _rearranged(self, lambda array: array.reshape(*shape)),
}
