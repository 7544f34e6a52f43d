"""Where the values lie in a classic NetCDF file, so that each rank can write its own.

The library writes the header, but has no call that tells these offsets, or drops records.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from equipoise._files.locks import write_at

_CODES = ["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"]
_TYPES = {number: np.dtype(f">{code}") for number, code in enumerate(_CODES, start=1)}


class Place(NamedTuple):
    start: int  # of its first record
    shape: tuple[int, ...]  # of one record
    dtype: np.dtype
    has_records: bool
    fill: np.ndarray | None  # what stands for a missing value, if the file says

    @property
    def size(self) -> int:
        """Of one record, in bytes."""
        return _padded(self.dtype.itemsize * math.prod(self.shape))


class Layout:
    """Raises `ValueError` or `LookupError` for any other kind of file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = _Header(file)
            self.record_count, self._count_size = header.count(), header.count_size
            lengths = [header.count() for _ in header.names()]
            header.attributes()
            self.variables = {name: header.place(lengths) for name in header.names()}
        growing = [place for place in self.variables.values() if place.has_records]
        self.record_size = sum(place.size for place in growing)
        self._first_record = min(place.start for place in growing)
        for place in self.variables.values():
            if place.start + place.size > self.length(place.has_records):
                raise ValueError("a variable lies where the next record belongs")

    def length(self, records: int) -> int:
        """That of the file with so many."""
        return self._first_record + records * self.record_size

    def write_record_count(self, count: int) -> None:
        with self._path.open("r+b") as file:
            write_at(file, 4, count.to_bytes(self._count_size, "big"))


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._left = file, os.fstat(file.fileno()).st_size
        if (signature := self._read(4)) not in (b"CDF\1", b"CDF\2", b"CDF\5"):
            raise ValueError("not a classic NetCDF file")
        self.count_size = 8 if signature[3] == 5 else 4
        self._offset_size = 4 if signature[3] == 1 else 8

    def count(self) -> int:
        return self._number(self.count_size)

    def names(self) -> Iterator[str]:
        """Those of the next list. After each, the caller reads the rest of its entry."""
        self._number(4)  # the kind of list
        for _ in range(self.count()):
            if not (name := self._read(self.count()).decode()):
                raise ValueError("a name is empty")
            yield name

    def attributes(self) -> dict[str, bytes]:
        return {
            name: self._read(_TYPES[self._number(4)].itemsize * self.count())
            for name in self.names()
        }

    def place(self, lengths: list[int]) -> Place:
        shape = [lengths[self.count()] for _ in range(self.count())]
        content, dtype = self.attributes().get("_FillValue", b""), _TYPES[self._number(4)]
        _, start = self.count(), self._number(self._offset_size)
        fill = np.frombuffer(content, dtype) if len(content) == dtype.itemsize else None
        return Place(start, tuple(filter(None, shape)), dtype, shape[:1] == [0], fill)

    def _number(self, size: int) -> int:
        return int.from_bytes(self._read(size), "big")

    def _read(self, size: int) -> bytes:
        self._left -= _padded(size)
        if self._left < 0:
            raise ValueError("the header is cut short")
        return self._file.read(_padded(size))[:size]


def _padded(size: int) -> int:
    return size + -size % 4
