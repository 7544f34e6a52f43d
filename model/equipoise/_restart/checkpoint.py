"""Checkpoints: NumPy archives of the state, cell by cell, the same on any number of ranks."""

import json
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from equipoise._errors import RunError, UsageError
from equipoise._experiment.clock import Clock
from equipoise._experiment.times import time_at
from equipoise._files.description import FORMAT, Description, check_format, read_description
from equipoise._files.folder import DAMAGE, RunFolder, step_of
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._geometry.faults import check_state, place_of
from equipoise._geometry.grid import Grid
from equipoise._model.core import Core
from equipoise._restart.archive import read_share, shape_of, write_archive
from equipoise._restart.ranks import on_root, replacing_together
from equipoise._state.state import MEMORY, STORED, TRACER, State

_KEPT = 2
# The members that count records, by file. Before format 4 there was only the first.
_COUNTS = {
    "fields.nc": "records",
    "pressure_levels.nc": "pressure_records",
    "fields.pvd": "vtk_records",
    "statistics.nc": "statistics_records",
}


@dataclass
class Checkpoint:
    """All of one but the state, of which no rank holds the whole."""

    description: Description
    clock: Clock
    records: dict[str, int]  # by file, not counting one that is there only as the last state
    arrays: dict[str, np.ndarray]
    shapes: dict[str, tuple[int, ...]] | None = None  # of the state, in one that was read

    @property
    def step(self) -> int:
        return self.clock.step


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint, core: Core, state: State) -> None:
    path, comm, grid = folder.checkpoint_path(checkpoint.step), core.comm, core.grid
    members = {
        "format": FORMAT,
        "description": json.dumps(checkpoint.description),
        "step": checkpoint.step,
        "clock": np.array(astuple(checkpoint.clock)[1:], float),
        **{_COUNTS[file]: count for file, count in checkpoint.records.items()},
        **checkpoint.arrays,
        **(core.inputs.relief.as_arrays() if core.inputs.relief else {}),
        **({} if grid.heights.decay is None else {"decay": grid.heights.decay}),
    }
    shares = {"u": grid.vector_by_cell(state.u), **_by_cell(state)}
    if not state.water and not comm.allreduce(bool(state.precipitation.any())):
        del shares["precipitation"]
    if grid.heights.ground is not None:
        shares["ground"] = grid.heights.ground.reshape(-1, *grid.cell_shape)
    on_root(comm, lambda: path.parent.mkdir(exist_ok=True))
    with replacing_together(comm, path) as partial:
        write_archive(partial, comm, members, shares, grid.mesh.global_index)


def _by_cell(state: State) -> dict[str, np.ndarray]:
    """Views of all but u."""
    grid, arrays = state.grid, {key: a for key, a in state.arrays.items() if key != "u"}
    return {
        key: grid.scalar_by_cell(a) if a.ndim > 1 else a.reshape(-1, *grid.cell_shape)
        for key, a in arrays.items()
    }


def _is_optional(key: str, state: State) -> bool:
    return key.startswith(MEMORY) or (key == "precipitation" and not state.water)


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
    wanted: dict[str, Any] = {
        key: [(cells, *view.shape[1:])] for key, view in _by_cell(core.state).items()
    }
    wanted |= dict.fromkeys(DYNAMICS, scalar) | {"u": vector}
    return all(
        shapes[key] in allowed if key in shapes else _is_optional(key, core.state)
        for key, allowed in wanted.items()
    )


def read_state(path: Path, checkpoint: Checkpoint, core: Core) -> None:
    """One that is not physical raises `UsageError`, and leaves the state as it was."""
    grid, state = core.grid, core.next_state
    state.copy_from(core.state, in_place_only=True)
    state.precipitation[:] = 0
    try:
        with np.errstate(all="ignore"):
            _read_fields(path, grid, state)
        check_state(grid, state)
        for key, view in _by_cell(state).items():
            if key not in DYNAMICS and key in (checkpoint.shapes or {}):
                view[:] = read_share(path, key, grid.mesh.global_index)
                if place := place_of(grid, ~np.isfinite(view)):
                    raise RunError(f"{key} is not finite at {place}")
    except RunError as fault:
        raise UsageError(
            f"cannot go on from {path}: {fault}. Move it away to use the one before."
        ) from None
    core.swap_states()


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
            n
            for n in archive.files
            if n.startswith((TRACER, STORED, MEMORY, "ground", "precipitation"))
        ]
        shapes = {name: shape_of(archive.zip, name) for name in (*DYNAMICS, *by_cell)}
        arrays = {name: archive[name] for name in {*archive.files} - {"format", *shapes}}
    description = read_description(str(arrays.pop("description")), path)
    if (step := _whole_number(arrays.pop("step"))) != step_of(path) or "records" not in arrays:
        raise ValueError("it is not the checkpoint of this step")
    records = {file: _whole_number(arrays.pop(name, 0)) for file, name in _COUNTS.items()}
    if "clock" in arrays:
        clock = Clock(step, *arrays.pop("clock").reshape(3).astype(float).tolist())
    else:  # before format 5, the step never changed
        dt = description["settings"]["dt"]
        clock = Clock(step, time_at(step, dt), dt * bool(step))
    if not all(0 <= value < np.inf for value in astuple(clock)):
        raise ValueError("its clock is wrong")
    return Checkpoint(description, clock, records, arrays, shapes)


def _whole_number(value: np.ndarray | int) -> int:
    if np.ndim(value) or not 0 <= int(value) == value:
        raise ValueError(f"{value} is no count")
    return int(value)
