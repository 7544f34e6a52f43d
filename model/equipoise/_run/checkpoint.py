"""Checkpoints: NumPy archives of the state, cell by cell, the same on any number of ranks."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import FORMAT, Description, check_format
from equipoise._files.folder import DAMAGE, RunFolder, replacing
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import STATE, State
from equipoise._run.ranks import gather_cells, scatter_cells

_KEPT = 2


@dataclass
class Checkpoint:
    """Only rank 0 holds the arrays."""

    description: Description
    step: int
    records: int  # in `fields.nc`, not counting one that is there only as the last state
    arrays: dict[str, np.ndarray]


def gather_state(grid: Grid, state: State) -> dict[str, np.ndarray]:
    arrays = {}
    for name, field in state.fields.items():
        by_cell = grid.vector_by_cell if field.space == "u" else grid.scalar_by_cell
        if (whole := gather_cells(grid, by_cell(field))) is not None:
            arrays[name] = whole
    return arrays


def scatter_state(grid: Grid, arrays: dict[str, np.ndarray], state: State) -> None:
    for name, field in state.fields.items():
        by_cell = scatter_cells(grid, arrays.get(name))
        if field.space == "u":
            grid.set_vector(field, by_cell)
        else:
            grid.scalar_by_cell(field)[:] = by_cell


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint) -> None:
    path = folder.checkpoint_path(checkpoint.step)
    path.parent.mkdir(exist_ok=True)
    members = {
        "format": FORMAT,
        "description": json.dumps(checkpoint.description),
        "step": checkpoint.step,
        "records": checkpoint.records,
        **checkpoint.arrays,
    }
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **members)  # type: ignore[arg-type]
    for old in folder.checkpoints()[_KEPT:]:
        old.unlink()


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
        arrays = {name: archive[name] for name in {*archive.files, *STATE} - {"format"}}
    description = json.loads(str(arrays.pop("description")))
    return Checkpoint(description, int(arrays.pop("step")), int(arrays.pop("records")), arrays)
