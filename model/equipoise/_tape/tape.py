"""A tape: the list of what was done to some arrays, each entry with its own derivative.

Our buffers are used again and again, so the tape goes by address. Each array has a *shadow* of the
same layout, which holds its change in a tangent sweep and its adjoint in a transposed one. Rows
that ranks share count as separate values, so the adjoint of a field is a load.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from equipoise._tape.regions import Regions, Span, address_of, span_of

# Takes the shadows of the inputs, with None for those that are fixed; those of the outputs; and
# whether to add to the ones that it writes.
Rule = Callable[[Sequence[Any], Sequence[Any], bool], None]
_F = TypeVar("_F", bound=Callable[..., None])
_ROWS = 1024

NOW: list["Tape | None"] = [None]  # the last one is recording
# By the `id` of a user's constant or function: the values to take in place of its own.
STAND_INS: dict[Any, np.ndarray] = {}


class Watched(np.ndarray):
    """While a tape records, it sees what NumPy does to these."""


class Entry(NamedTuple):
    inputs: Sequence[np.ndarray]
    outputs: Sequence[np.ndarray]
    reads: list[Span]
    writes: list[Span]
    tangent: Rule
    transposed: Rule
    adds: bool
    is_in_place: bool  # then the rules do all that there is to do to the output's shadow


class Tape:
    def __init__(self, inputs: Sequence[np.ndarray]) -> None:
        self.entries: list[Entry] = []
        self._inputs, self._varying = list(inputs), Regions(map(span_of, inputs))
        self._copies: dict[Span, np.ndarray] = {}

    def add_input(self, array: np.ndarray) -> None:
        self._inputs.append(array)  # which keeps its address from being used again
        self._varying.add(span_of(array))

    def varies(self, value: Any) -> bool:
        """Whether it may depend on the tape's inputs."""
        return isinstance(value, np.ndarray) and self._varying.touches(span_of(value))

    def record(
        self,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
        tangent: Rule,
        transposed: Rule,
        adds: bool = False,
        is_in_place: bool = False,
    ) -> None:
        inputs, reads, writes = list(inputs), [*map(span_of, inputs)], [*map(span_of, outputs)]
        varies = any(map(self._varying.touches, reads))
        if not varies and (adds or is_in_place or not any(map(self._varying.touches, writes))):
            return
        for n, array in enumerate(inputs):  # so that no rule meets one shadow twice
            if any(map(reads[n].overlaps, reads[:n] + writes)) and (n or not is_in_place):
                inputs[n] = like(array, np.empty(array.shape))
                self.record_sum(inputs[n], [(1.0, array)])
                reads[n] = span_of(inputs[n])
        rules = tangent, transposed, adds or is_in_place, is_in_place
        self.entries.append(Entry(inputs, outputs, reads, writes, *rules))
        (self._varying.add if varies else self._varying.remove)(*writes)

    def record_sum(
        self, out: np.ndarray, terms: Sequence[tuple[Any, np.ndarray]], adds: bool = False
    ) -> None:
        """`out` changes by the sum of each weight times the change of its array."""
        weights = [np.array(weight) for weight, _ in terms]

        def tangent(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            for weight, change in zip(weights, ins, strict=True):
                if change is not None:
                    put(outs[0], change, add, weight)
                    add = True

        def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            for weight, adjoint in zip(weights, ins, strict=True):
                if adjoint is not None:
                    put(adjoint, outs[0], add, weight)

        self.record([array for _, array in terms], [out], tangent, transposed, adds)

    def record_linear(
        self,
        source: np.ndarray,
        out: np.ndarray,
        forward: Callable[[np.ndarray], np.ndarray],
        back: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`out` is `forward(source)`, of which `back` is the transpose."""
        self.record(
            [source],
            [out],
            lambda ins, outs, add: put(outs[0], forward(ins[0]), add),
            lambda ins, outs, add: put(ins[0], back(outs[0]), add),
        )

    def kept(self, array: np.ndarray) -> np.ndarray:
        """A copy of its present values, which entries share."""
        span, values = span_of(array), np.asarray(array)
        if span not in self._copies or not np.array_equal(self._copies[span], values):
            self._copies[span] = values.copy()
        return like(array, self._copies[span])


def recording() -> Tape | None:
    return NOW[-1]


@contextmanager
def paused() -> Iterator[None]:
    NOW.append(None)
    try:
        yield
    finally:
        NOW.pop()


def like(array: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values, in the array's function space if it has one."""
    if not hasattr(array, "space"):
        return values
    field: Any = values.view(type(array))
    field.space = array.space
    return field


def put(into: np.ndarray, values: np.ndarray, add: bool, weight: Any = 1.0) -> None:
    """Write or add weight × values. They are summed along the axes that `into` lacks."""
    if values.shape != into.shape and np.broadcast_shapes(values.shape, into.shape) != into.shape:
        padded = (1,) * (values.ndim - into.ndim) + into.shape
        axes = tuple(axis for axis, count in enumerate(padded) if count == 1)
        values, weight = (weight * values).sum(axes).reshape(into.shape), 1.0
    if not add:
        np.multiply(values, weight, out=into)
    elif not np.ndim(weight) and abs(weight) == 1:
        (np.add if weight > 0 else np.subtract)(into, values, out=into)
    elif into.ndim != 2:
        into += weight * values
    else:  # in pieces, so that the product stays in the cache
        weights, values = (np.broadcast_to(a, into.shape) for a in (weight, values))
        for start in range(0, len(into), _ROWS):
            rows = slice(start, start + _ROWS)
            into[rows] += weights[rows] * values[rows]


def is_same_view(first: np.ndarray, second: Any) -> bool:
    return (
        isinstance(second, np.ndarray)
        and (first.shape, first.strides) == (second.shape, second.strides)
        and address_of(first) == address_of(second)
    )


def symmetric(solve: _F) -> _F:
    """For a method that takes a load and the array for its solution, which may be the same."""

    @wraps(solve)
    def recorded(self: Any, load: np.ndarray, out: np.ndarray) -> None:
        if not (tape := NOW[-1]):
            return solve(self, load, out)
        with paused():
            solve(self, load, out)

        def tangent(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            solve(self, outs[0] if is_in_place else ins[0], outs[0])

        def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            solve(self, outs[0], outs[0] if add else ins[0])
            if add and not is_in_place:
                ins[0] += outs[0]  # type: ignore[index]

        is_in_place = is_same_view(load, out)
        return tape.record([load], [out], tangent, transposed, is_in_place=is_in_place)

    return cast(_F, recorded)


def record_in_place(
    array: np.ndarray, forward: Callable[[Any], None], back: Callable[[Any], None]
) -> None:
    """On any tape that is recording: `forward` is linear, and `back` is its transpose."""
    if tape := NOW[-1]:
        tape.record(
            [array],
            [array],
            lambda ins, outs, add: forward(outs[0]),
            lambda ins, outs, add: back(outs[0]),
            is_in_place=True,
        )
