"""The derivative of some of a tape's outputs by some of its inputs, and its transpose.

A sweep is planned once. It leaves out the entries that do not lead from those inputs to those
outputs, and knows which shadows are zero, so it seldom has to clear one.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from equipoise._tape.regions import Regions, Span, address_of, span_of
from equipoise._tape.tape import Entry, Tape, like

_CACHE_LINE = 64  # bytes
_MEMORY: WeakKeyDictionary[Tape, dict[int, np.ndarray]] = WeakKeyDictionary()  # of the shadows


class Derivative:
    """What its methods return holds until the next sweep of the same tape."""

    def __init__(
        self, tape: Tape, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]
    ) -> None:
        self._tape, self._inputs, self._outputs = tape, inputs, outputs
        self._entries = _between(tape, inputs, outputs)

    def tangent(self, changes: Sequence[Any]) -> list[np.ndarray]:
        """The changes of the outputs, for those of the inputs."""
        return self._forward.run(changes)

    def transposed(self, adjoints: Sequence[Any]) -> list[np.ndarray]:
        """The adjoints of the inputs, for those of the outputs."""
        return self._back.run(adjoints)

    @cached_property
    def _forward(self) -> "_Sweep":
        sweep = _Sweep(self._tape, self._inputs)
        for entry, is_active in self._entries:
            if not any(is_active):
                sweep.clear(entry.outputs)
                continue
            ins = sweep.read(entry.inputs, is_active)
            outs, add = sweep.write(entry.outputs, entry.adds, entry.is_in_place)
            sweep.calls.append(partial(entry.tangent, ins, outs, add))
        return sweep.ending_in(self._outputs)

    @cached_property
    def _back(self) -> "_Sweep":
        sweep = _Sweep(self._tape, self._outputs)
        for entry, is_active in reversed(self._entries):
            if any(is_active):
                outs = sweep.read(entry.outputs)
                active = [a for a, flag in zip(entry.inputs, is_active, strict=True) if flag]
                shadows, add = sweep.write(active, True, entry.is_in_place)
                ins = [shadows.pop(0) if flag else None for flag in is_active]
                sweep.calls.append(partial(entry.transposed, ins, outs, add))
            if not entry.adds:
                sweep.clear(entry.outputs)
        return sweep.ending_in(self._inputs)


def _between(
    tape: Tape, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]
) -> list[tuple[Entry, list[bool]]]:
    """The entries that matter, and which of their inputs vary."""
    varying, reached = Regions(map(span_of, inputs)), []
    for entry in tape.entries:
        if any(is_active := [*map(varying.touches, entry.reads)]):
            reached.append((entry, is_active))
            varying.add(*entry.writes)
        elif not entry.adds and any(map(varying.touches, entry.writes)):
            reached.append((entry, is_active))
            varying.remove(*entry.writes)
    needed, kept = Regions(map(span_of, outputs)), []
    for entry, is_active in reversed(reached):
        if any(map(needed.touches, entry.writes)):
            kept.append((entry, is_active))
            needed.remove(*(() if entry.adds else entry.writes))
            needed.add(*(span for span, flag in zip(entry.reads, is_active, strict=True) if flag))
    return kept[::-1]


class _Sweep:
    """A list of calls. While it is planned, a shadow outside `_written` stands for zero."""

    def __init__(self, tape: Tape, starts: Sequence[np.ndarray]) -> None:
        self._memory, self._written = _MEMORY.setdefault(tape, {}), Regions()
        self.calls: list[Callable[[], Any]] = []
        self._starts = self.write(starts, may_add=False)[0]
        self._first, self.calls = self.calls, []

    def ending_in(self, arrays: Sequence[np.ndarray]) -> "_Sweep":
        self._ends = self.read(arrays)
        return self

    def run(self, values: Sequence[Any]) -> list[np.ndarray]:
        for call in self._first:
            call()
        for shadow, value in zip(self._starts, values, strict=True):
            shadow[...] = value
        with np.errstate(all="ignore"):
            for call in self.calls:
                call()
        return self._ends

    def read(self, arrays: Sequence[np.ndarray], is_active: Sequence[bool] = ()) -> list[Any]:
        shadows: list[Any] = []
        for array, flag in zip(arrays, is_active or [True] * len(arrays), strict=True):
            shadows.append(self._shadow(array) if flag else None)
            if flag:
                memory, start = self._memory_of(array)
                for low, high in self._written.gaps(span := span_of(array)):
                    self.calls.append(partial(memory[low - start : high - start].fill, 0))
                self._written.add(span)
        return shadows

    def write(
        self, arrays: Sequence[np.ndarray], may_add: bool, must_add: bool = False
    ) -> tuple[list[Any], bool]:
        """The shadows, and whether to add to them."""
        spans: list[Span] = [*map(span_of, arrays)]
        add = must_add or (may_add and any(map(self._written.touches, spans)))
        self.read([a for a, span in zip(arrays, spans, strict=True) if add or not span.is_dense])
        self._written.add(*spans)
        return [*map(self._shadow, arrays)], add

    def clear(self, arrays: Sequence[np.ndarray]) -> None:
        for array in arrays:
            if (span := span_of(array)).is_dense:
                self._written.remove(span)
            elif self._written.touches(span):
                self.calls.append(partial(self._shadow(array).fill, 0))

    def _shadow(self, array: np.ndarray) -> np.ndarray:
        memory, start = self._memory_of(array)
        offset = address_of(array) - start
        return like(array, np.ndarray(array.shape, float, memory.data, offset, array.strides))

    def _memory_of(self, array: np.ndarray) -> tuple[np.ndarray, int]:
        """Bytes that shadow all that was allocated with it, and the address that they stand for."""
        while isinstance(array.base, np.ndarray):
            array = array.base
        start, end, _ = span_of(array)
        if start not in self._memory:
            memory = np.empty(end - start + _CACHE_LINE, np.uint8)
            self._memory[start] = memory[(start - address_of(memory)) % _CACHE_LINE :]
        return self._memory[start], start
