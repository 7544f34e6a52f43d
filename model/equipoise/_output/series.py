"""The files that gain a record at each output time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from equipoise._files.folder import sync
from equipoise._files.inspection import check_contents, lacks_all, stored_times
from equipoise._files.netcdf import FieldsFile, Geometry
from equipoise._files.variables import Variable
from equipoise._output.variables import Source
from equipoise._restart.ranks import on_all, on_root, replacing_together, write_together


class Series(ABC):
    """One that is off gains nothing, but still goes back to the checkpoint with the others."""

    def __init__(self, path: Path, is_on: bool) -> None:
        self.path, self.is_on = path, is_on
        self.count, self.last_time = 0, -math.inf
        self.foreign: list[str] = []  # variables that another program has added; rank 0 knows

    def add_record(self, time: float) -> None:
        """Unless it has one of this time."""
        if self.last_time < time:
            self.write_record(time)
            self.count, self.last_time = self.count + 1, time

    @abstractmethod
    def inspect(self, promised: int) -> list[float]:
        """On rank 0, the records' times, or a `UsageError`. This changes no file."""

    @abstractmethod
    def keep(self, count: int) -> None:
        """On rank 0, drop all but the first records."""

    @abstractmethod
    def create(self) -> None:
        """Make all but the records."""

    @abstractmethod
    def write_record(self, time: float) -> None:
        """Add the model's state."""

    @abstractmethod
    def sync(self) -> None:
        """Wait until what a resumed run will look for is on disk."""

    @abstractmethod
    def record_size(self) -> int:
        """In bytes."""


@dataclass
class Contents:
    title: str
    axes: Mapping[str, np.ndarray]
    geometry: Geometry
    dtype: str
    static: Mapping[str, Source]
    variables: Mapping[str, Variable]
    samples: Callable[[], Iterable[Mapping[str, np.ndarray]]]  # in lots that spare memory
    later: Sequence[str] = ()  # variables that an earlier format's file lacks, and goes on without


class NetCDFSeries(Series):
    """Each rank writes the points of each plane from `first` on."""

    def __init__(
        self, path: Path, contents: Contents, comm: MPI.Comm, first: int, is_on: bool = True
    ) -> None:
        super().__init__(path, is_on)
        self._contents, self._comm, self._first = contents, comm, first
        self._file = FieldsFile(path)
        self._lacking: Sequence[str] = ()  # rank 0 knows

    def inspect(self, promised: int) -> list[float]:
        if not self.path.exists():
            return []
        times, contents = stored_times(self.path), self._contents
        if self.is_on:
            self._lacking = contents.later if lacks_all(self.path, contents.later) else ()
            variables = {n: v for n, v in contents.variables.items() if n not in self._lacking}
            expected = contents.axes, variables, contents.dtype
            self.foreign = check_contents(self.path, *expected)
        return times

    def keep(self, count: int) -> None:
        self._file.keep(count)

    def create(self) -> None:
        comm, c, self._lacking = self._comm, self._contents, ()
        variables = {**c.variables, **{name: source.variable for name, source in c.static.items()}}
        with replacing_together(comm, self.path) as partial:
            file = FieldsFile(partial)
            on_root(comm, file.create, c.title, c.axes, variables, c.geometry, c.dtype)
            for name, source in c.static.items():
                write_together(comm, partial, file.write, {name: source.sample()}, self._first)

    def write_record(self, time: float) -> None:
        on_root(self._comm, self._begin_record, time)
        lacking = self._comm.bcast(self._lacking)
        for fields in (lot for lot in self._contents.samples() if lot.keys().isdisjoint(lacking)):
            write_together(self._comm, self.path, self._file.write, fields, self._first)
        on_root(self._comm, self._file.end_record)

    def sync(self) -> None:
        on_all(self._comm, sync, self.path)

    def record_size(self) -> int:
        levels, *plane = map(len, self._contents.axes.values())
        planes = sum(1 if v.is_surface else levels for v in self._contents.variables.values())
        return 8 + planes * math.prod(plane) * np.dtype(self._contents.dtype).itemsize

    def _begin_record(self, time: float) -> None:
        self._file.begin_record(time)
        if self.foreign:
            self._file.leave_out(self.foreign)
