"""Sets of addresses, by which a tape knows what an array overlaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Span(NamedTuple):
    """The bytes from an array's first to its last."""

    start: int
    end: int
    is_dense: bool  # whether all of them are the array's

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


def address_of(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def span_of(array: np.ndarray) -> Span:
    start = address_of(array)
    if array.flags.c_contiguous:
        return Span(start, start + array.nbytes, True)
    reaches = [(count - 1) * step for count, step in zip(array.shape, array.strides, strict=True)]
    below, above = (sum(extreme(reach, 0) for reach in reaches) for extreme in (min, max))
    return Span(start + below, start + above + array.itemsize, False)


class Regions:
    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._edges: list[int] = []  # starts and ends in turn
        self.add(*spans)

    def add(self, *spans: Span) -> None:
        for span in spans:
            self._paint(span, True)

    def remove(self, *spans: Span) -> None:
        """One with holes stays, since they may be in use."""
        for span in spans:
            if span.is_dense:
                self._paint(span, False)

    def touches(self, span: Span) -> bool:
        first, last = bisect_right(self._edges, span.start), bisect_left(self._edges, span.end)
        return span.start < span.end and (first % 2 == 1 or first < last)

    def gaps(self, span: Span) -> list[tuple[int, int]]:
        """The parts of the span that are not in the set."""
        first, last = bisect_right(self._edges, span.start), bisect_left(self._edges, span.end)
        points = [span.start, *self._edges[first:last], span.end][first % 2 :]
        return list(zip(points[::2], points[1::2], strict=False))

    def _paint(self, span: Span, is_in: bool) -> None:
        if span.start < span.end:
            first, last = bisect_left(self._edges, span.start), bisect_right(self._edges, span.end)
            ends = ((span.start, first), (span.end, last))
            self._edges[first:last] = [end for end, place in ends if place % 2 != is_in]
