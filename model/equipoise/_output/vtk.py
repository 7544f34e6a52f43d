"""Files for ParaView, in which each layer of each cell is cut into tetrahedra.

Firedrake's own files have mirrored cells. And VTK integrates over a hexahedron as if its top and
bottom were folded along opposite diagonals, which on a planet can outweigh the layer itself.
"""

import errno
import os
from functools import cached_property
from importlib.util import find_spec
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.fields import Use, names_for
from equipoise._files.collection import Collection
from equipoise._model.core import Core
from equipoise._output.series import Series
from equipoise._restart.ranks import on_all, on_root
from equipoise._state.observed import Observed
from equipoise._state.probes import Probes, evaluate, tensor_probes


def check_vtk_is_installed() -> None:
    if find_spec("vtkmodules") is None:
        raise UsageError("VTK files need a package that is not installed: run `pip install vtk`.")


class VTKSeries(Series):
    """The points are (cell, α, β, level, floor or ceiling)."""

    def __init__(self, folder: Path, core: Core, is_on: bool) -> None:
        self._collection = Collection(folder)
        super().__init__(self._collection.path, is_on)
        self._core, self._names = core, [*names_for(Use.FUNCTION), *core.state.tracers]
        self._names += [name for name, about in core.state.stored.items() if not about.surface]

    def inspect(self, promised: int) -> list[float]:
        return self._collection.times(promised) if self.is_on or self.path.exists() else []

    def keep(self, count: int) -> None:
        self._collection.keep(count)

    def create(self) -> None:
        on_root(self._core.comm, self._collection.create)

    def write_record(self, time: float) -> None:
        comm, grid = self._core.comm, self._core.grid
        fields = {name: self._values(name).ravel() for name in self._names}
        path = self._collection.piece(self.count, comm.rank, comm.size)
        cells = _tetrahedra(grid.cell_count, grid.degree, grid.levels.count)
        on_all(comm, _write_piece, path, self._points(), cells, fields)
        on_root(comm, self._collection.append, time, self._names, comm.size)

    def sync(self) -> None:
        """The collection is on disk as soon as it is written."""

    def record_size(self) -> int:
        grid = self._core.grid
        in_a_layer = 16 * (grid.degree + 1) ** 2 * (3 + len(self._names)) + 126 * grid.degree**2
        return grid.chart.cell_count * grid.levels.count * in_a_layer

    @cached_property
    def _probes(self) -> Probes:
        return tensor_probes(self._core.grid, np.linspace(0, 1, self._core.grid.degree + 1))

    def _points(self) -> np.ndarray:
        grid, (x, y, _) = self._core.grid, self._probes.surface
        z = grid.levels.interfaces
        if grid.heights.decay is not None:
            z = z + self._probes.scalar(grid.heights.surface) * grid.heights.decay
        z = np.stack([z[..., :-1], z[..., 1:]], axis=-1)
        return grid.chart.cartesian(x[:, None, None], y[:, None, None], z).reshape(-1, 3)

    def _values(self, name: str) -> np.ndarray:
        if name != "w":
            return evaluate(name, self._core, self._probes).repeat(2, axis=-1)
        floors = self._probes.scalar(Observed(self._core).w)
        return np.stack([floors, np.pad(floors[:, 1:], [(0, 0), (0, 1)])], axis=-1)


def _tetrahedra(cells: int, degree: int, levels: int) -> np.ndarray:
    """Six between each eight points: one for each path along the edges to the far corner."""
    shape = cells, degree + 1, degree + 1, levels, 2
    count = np.prod(shape)
    first = np.arange(count, dtype=np.int32 if count < 2**27 else np.int64).reshape(shape)
    strides = np.array(first.strides)[[1, 2, 4]] // first.itemsize
    paths = []
    for order in map(list, permutations(range(3))):
        corners = np.cumsum([0, *strides[order]], dtype=first.dtype)
        is_mirrored = np.linalg.det(np.eye(3)[order]) < 0
        paths.append(corners[[1, 0, 2, 3]] if is_mirrored else corners)
    return (first[:, :-1, :-1, :, 0, None, None] + np.array(paths)).ravel()


def _write_piece(
    path: Path, points: np.ndarray, corners: np.ndarray, fields: dict[str, np.ndarray]
) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import VTK_TETRA, vtkCellArray, vtkUnstructuredGrid
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    piece, positions, cells = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    positions.SetData(numpy_to_vtk(points))
    piece.SetPoints(positions)
    starts = np.arange(0, len(corners) + 1, 4, dtype=corners.dtype)
    cells.SetData(numpy_to_vtk(starts), numpy_to_vtk(corners))
    piece.SetCells(VTK_TETRA, cells)
    for name, values in fields.items():
        array: Any = numpy_to_vtk(values)
        array.SetName(name)
        piece.GetPointData().AddArray(array)
    piece.GetPointData().SetActiveScalars(next(iter(fields)))
    writer: Any = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(piece)
    writer.SetFileName(os.fsencode(path))
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(errno.EIO, "VTK could not write the file", os.fspath(path))
