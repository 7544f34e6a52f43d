"""Checkpoints: NumPy archives of the state, cell by cell, the same on any number of ranks."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import FORMAT, Description, check_format
from equipoise._files.folder import DAMAGE, RunFolder
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import STATE, State
from equipoise._run.archive import read_share, write_archive
from equipoise._run.ranks import on_root, replacing_together

_KEPT = 2


@dataclass
class Checkpoint:
    """All of one but the state, of which no rank holds the whole."""

    description: Description
    step: int
    records: int  # in `fields.nc`, not counting one that is there only as the last state
    arrays: dict[str, np.ndarray]
    path: Path | None = None  # from which it was read


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint, grid: Grid, state: State) -> None:
    path, comm = folder.checkpoint_path(checkpoint.step), grid.comm
    members = {
        "format": FORMAT,
        "description": json.dumps(checkpoint.description),
        "step": checkpoint.step,
        "records": checkpoint.records,
        **checkpoint.arrays,
    }
    shares = {
        name: grid.vector_by_cell(field) if field.space == "u" else grid.scalar_by_cell(field)
        for name, field in state.fields.items()
    }
    on_root(comm, lambda: path.parent.mkdir(exist_ok=True))
    with replacing_together(comm, path) as partial:
        write_archive(partial, comm, members, shares, grid.mesh.global_index)
    on_root(comm, _remove_old, folder)


def _remove_old(folder: RunFolder) -> None:
    for old in folder.checkpoints()[_KEPT:]:
        old.unlink()


def read_state(path: Path, grid: Grid, state: State) -> None:
    for name, field in state.fields.items():
        by_cell = read_share(path, name, grid.mesh.global_index)
        if field.space != "u":
            weights = grid.interval.gauss_weights
            grid.scalar_by_cell(field)[:] = _flattened(by_cell, 2, weights, grid)
            continue
        by_cell[:, 0] = _flattened(by_cell[:, 0], 2, grid.interval.gauss_weights, grid)
        by_cell[:, 1] = _flattened(by_cell[:, 1], 1, grid.interval.lobatto_weights, grid)
        grid.set_vector(field, by_cell)


def _flattened(values: np.ndarray, axis: int, weights: np.ndarray, grid: Grid) -> np.ndarray:
    """Before format 3 a slice had several points across. Their mean is exact if they agree."""
    if not grid.chart.is_slice or values.shape[axis] == 1:
        return values
    first = values.take([0], axis)
    return first + np.expand_dims(np.tensordot(values - first, weights, (axis, 0)), axis)


def read_newest_checkpoint(folder: RunFolder) -> tuple[Checkpoint | None, list[Path]]:
    """The newest one that is whole, and the damaged ones after it."""
    damaged: list[Path] = []
    for path in folder.checkpoints():
        try:
            return _read(path), damaged
        except UsageError:
            raise
        except DAMAGE:
            damaged.append(path)
    if damaged:
        raise UsageError(
            f"every checkpoint in {damaged[0].parent} is damaged, so the run cannot be resumed. "
            "Its results are untouched; --overwrite would start it again."
        )
    return None, []


def _read(path: Path) -> Checkpoint:
    with path.open("rb") as file, np.load(file) as archive:
        check_format({"format": int(archive["format"])}, path)
        if archive.zip.testzip() or not STATE.keys() <= {*archive.files}:
            raise ValueError("the state is not whole")
        arrays = {name: archive[name] for name in {*archive.files} - {"format", *STATE}}
    description = json.loads(str(arrays.pop("description")))
    return Checkpoint(
        description, int(arrays.pop("step")), int(arrays.pop("records")), arrays, path
    )
