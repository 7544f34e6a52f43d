"""Where the values lie in a classic NetCDF file, so that each rank can write its own.

The library writes the header, but has no call that tells these offsets, or drops records.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

_TYPE_SIZES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))
_DOUBLE = 6


class Variable(NamedTuple):
    start: int  # of its first record
    shape: tuple[int, ...]  # of one record
    is_double: bool


class Layout:
    """Raises `ValueError` for any other kind of file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = _Header(file)
            self.record_count, self._count_size = header.count(), header.count_size
            lengths = [header.count() for _ in header.names()]
            header.skip_attributes()
            self.variables: dict[str, Variable] = {}
            self.record_size, self._first_record = 0, math.inf
            for name in header.names():
                shape = [lengths[header.count()] for _ in range(header.count())]
                header.skip_attributes()
                kind, _, start = header.number(4), header.count(), header.number(header.offset_size)
                self.variables[name] = Variable(start, tuple(filter(None, shape)), kind == _DOUBLE)
                if shape[:1] == [0]:
                    self.record_size += _padded(_TYPE_SIZES[kind] * math.prod(shape[1:]))
                    self._first_record = min(self._first_record, start)

    def length(self, records: int) -> int:
        """That of the file with so many."""
        return int(self._first_record) + records * self.record_size

    def write_record_count(self, count: int) -> None:
        with self._path.open("r+b") as file:
            file.seek(4)
            file.write(count.to_bytes(self._count_size, "big"))


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file, signature = file, file.read(4)
        if signature not in (b"CDF\1", b"CDF\2", b"CDF\5"):
            raise ValueError("not a classic NetCDF file")
        self.count_size = 8 if signature[3] == 5 else 4
        self.offset_size = 4 if signature[3] == 1 else 8

    def number(self, size: int) -> int:
        return int.from_bytes(self._file.read(size), "big")

    def count(self) -> int:
        return self.number(self.count_size)

    def names(self) -> Iterator[str]:
        """Those of the next list. After each, the caller reads the rest of its entry."""
        self.number(4)  # the kind of list
        for _ in range(self.count()):
            length = self.count()
            yield self._file.read(_padded(length))[:length].decode()

    def skip_attributes(self) -> None:
        for _ in self.names():
            self._file.seek(_padded(_TYPE_SIZES[self.number(4)] * self.count()), os.SEEK_CUR)


def _padded(size: int) -> int:
    return size + -size % 4
