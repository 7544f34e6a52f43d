"""Checkpoints: NumPy archives of the state, cell by cell, the same on any number of ranks."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from equipoise._errors import RunError, UsageError
from equipoise._files.description import FORMAT, Description, check_format, read_description
from equipoise._files.folder import DAMAGE, RunFolder, step_of
from equipoise._geometry.faults import check_state, place_of
from equipoise._geometry.grid import Grid
from equipoise._geometry.state import STATE, State
from equipoise._model.core import Core
from equipoise._restart.archive import read_share, shape_of, write_archive
from equipoise._restart.ranks import on_root, replacing_together

_KEPT = 2
TRACER = "tracer_"  # before the name of each, and of each kind of water
# The members that count records, by file. Before format 4 there was only the first.
_COUNTS = {
    "fields.nc": "records",
    "pressure_levels.nc": "pressure_records",
    "fields.pvd": "vtk_records",
}


@dataclass
class Checkpoint:
    """All of one but the state, of which no rank holds the whole."""

    description: Description
    step: int
    records: dict[str, int]  # by file, not counting one that is there only as the last state
    arrays: dict[str, np.ndarray]
    shapes: dict[str, tuple[int, ...]] | None = None  # of the state, in one that was read


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint, core: Core) -> None:
    path, comm, grid = folder.checkpoint_path(checkpoint.step), core.comm, core.grid
    members = {
        "format": FORMAT,
        "description": json.dumps(checkpoint.description),
        "step": checkpoint.step,
        **{_COUNTS[file]: count for file, count in checkpoint.records.items()},
        **checkpoint.arrays,
        **(core.inputs.relief.as_arrays() if core.inputs.relief else {}),
        **({} if grid.heights.decay is None else {"decay": grid.heights.decay}),
    }
    shares = {
        name: grid.vector_by_cell(field) if field.space == "u" else grid.scalar_by_cell(field)
        for name, field in core.state.fields.items()
    }
    has_fallen = comm.allreduce(bool(core.carried.precipitation.any()))
    shares |= _carried_by_cell(core, has_fallen)
    if grid.heights.ground is not None:
        shares["ground"] = grid.heights.ground.reshape(-1, *grid.cell_shape)
    on_root(comm, lambda: path.parent.mkdir(exist_ok=True))
    with replacing_together(comm, path) as partial:
        write_archive(partial, comm, members, shares, grid.mesh.global_index)


def _carried_by_cell(core: Core, has_fallen: bool = False) -> dict[str, np.ndarray]:
    """Views."""
    grid, carried = core.grid, core.carried
    views = {TRACER + name: grid.scalar_by_cell(field) for name, field in carried.fields.items()}
    if core.is_moist or has_fallen:
        views["precipitation"] = carried.precipitation.reshape(-1, *grid.cell_shape)
    return views


def remove_old(folder: RunFolder) -> None:
    for old in folder.checkpoints()[_KEPT:]:
        old.unlink()


def set_later_aside(folder: RunFolder, step: int) -> None:
    """So that a run goes on from this step."""
    for path in folder.checkpoints():
        if step_of(path) > step:
            path.replace(path.with_suffix(".doubtful"))


def fits(checkpoint: Checkpoint, core: Core) -> bool:
    """Before format 3, a slice's cells had as many points across as along."""
    grid, shapes = core.grid, checkpoint.shapes or {}
    cells, levels = grid.chart.cell_count, grid.levels.count
    vector = [(cells, *grid.vector_signs.shape[1:], levels)]
    scalar = [(cells, grid.degree, across, levels) for across in (grid.cell_shape[1], grid.degree)]
    carried = _carried_by_cell(core, "precipitation" in shapes)
    return all(
        shapes.get(name) in (vector if field.space == "u" else scalar)
        for name, field in core.state.fields.items()
    ) and all(shapes.get(n) == (cells, *v.shape[1:]) for n, v in carried.items())


def read_state(path: Path, checkpoint: Checkpoint, core: Core) -> None:
    """One that is not physical raises `UsageError`, and leaves the state as it was."""
    grid = core.grid
    core.swap_states()
    try:
        with np.errstate(all="ignore"):
            _read_fields(path, grid, core.state)
        check_state(grid, core.state)
        core.carried.precipitation[:] = 0
        has_fallen = "precipitation" in (checkpoint.shapes or {})
        for name, view in _carried_by_cell(core, has_fallen).items():
            view[:] = read_share(path, name, grid.mesh.global_index)
            if place := place_of(grid, ~np.isfinite(view)):
                raise RunError(f"{name} is not finite at {place}")
    except RunError as fault:
        core.swap_states()
        raise UsageError(
            f"cannot go on from {path}: {fault}. Move it away to use the one before."
        ) from None


def _read_fields(path: Path, grid: Grid, state: State) -> None:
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


def damage_warnings(damaged: list[Path]) -> list[str]:
    return [f"warning: {path} is damaged, so an older one is used." for path in damaged]


def read_newest_checkpoint(
    folder: RunFolder, is_usable: Callable[[Checkpoint], bool]
) -> tuple[Checkpoint | None, list[Path]]:
    """The newest one that is whole and usable, and the damaged ones after it."""
    damaged: list[Path] = []
    for path in folder.checkpoints():
        try:
            checkpoint = _read(path)
        except UsageError:
            raise
        except DAMAGE:
            checkpoint = None
        if checkpoint and is_usable(checkpoint):
            return checkpoint, damaged
        damaged.append(path)
    if damaged:
        raise UsageError(
            f"every checkpoint in {damaged[0].parent} is damaged, so the run cannot be resumed. "
            "Its results are untouched; --overwrite would start it again."
        )
    return None, []


def _read(path: Path) -> Checkpoint:
    with path.open("rb") as file, np.load(file) as archive:
        if archive.zip.testzip():
            raise ValueError("a checksum is wrong")
        check_format({"format": _whole_number(archive["format"])}, path)
        by_cell = [
            n for n in archive.files if n.startswith(TRACER) or n in ("ground", "precipitation")
        ]
        shapes = {name: shape_of(archive.zip, name) for name in (*STATE, *by_cell)}
        arrays = {name: archive[name] for name in {*archive.files} - {"format", *shapes}}
    description = read_description(str(arrays.pop("description")), path)
    if (step := _whole_number(arrays.pop("step"))) != step_of(path) or "records" not in arrays:
        raise ValueError("it is not the checkpoint of this step")
    records = {file: _whole_number(arrays.pop(name, 0)) for file, name in _COUNTS.items()}
    return Checkpoint(description, step, records, arrays, shapes)


def _whole_number(value: np.ndarray | int) -> int:
    if np.ndim(value) or not 0 <= int(value) == value:
        raise ValueError(f"{value} is no count")
    return int(value)
