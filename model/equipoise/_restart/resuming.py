"""What a resumed run keeps of its folder. One rank works this out, and changes nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Protocol

from equipoise._errors import UsageError
from equipoise._experiment.times import is_multiple
from equipoise._files.description import Description, check_same_solution
from equipoise._files.folder import RunFolder
from equipoise._files.inspection import unfit
from equipoise._files.recording import stored_variables
from equipoise._files.table import Kept, Table
from equipoise._model.budget import STANDING
from equipoise._restart.checkpoint import Checkpoint, damage_warnings, read_newest_checkpoint
from equipoise._restart.script import check_same_contents, edit_warnings


class Series(Protocol):
    """A file of records."""

    path: Path
    foreign: list[str]

    def inspect(self, promised: int) -> list[float]: ...


@dataclass
class Plan:
    checkpoint: Checkpoint
    damaged: list[Path]  # newer checkpoints
    notes: list[str]
    records: list[tuple[int, float]] = field(default_factory=list)  # how many, and the last time
    rows: list[Kept] = field(default_factory=list)


def plan_resuming(
    folder: RunFolder,
    description: Description,
    fits: Callable[[Checkpoint], bool],
    all_series: Sequence[Series],
    tables: Sequence[Table],
) -> Plan | None:
    """None if there is no checkpoint. Raises `UsageError` if any file is unfit to go on."""

    def is_usable(checkpoint: Checkpoint) -> bool:
        check_same_solution(checkpoint.description, description)
        check_same_contents(checkpoint.description, description)
        return fits(checkpoint)

    checkpoint, damaged = read_newest_checkpoint(folder, is_usable)
    if checkpoint is None:
        return None
    _check_choices(folder, checkpoint, description)
    notes = damage_warnings(damaged)
    if not folder.has_sound_description():
        notes.append(
            f"warning: {folder.path / 'run.json'} is missing, damaged or not the checkpoint's, "
            "so it is written anew."
        )
    plan = Plan(checkpoint, damaged, notes + edit_warnings(checkpoint.description, description))
    for series in all_series:
        _plan_series(plan, series)
    for table in tables:
        _plan_table(plan, table, has_every_step=table is tables[0])
    return plan


def _check_choices(folder: RunFolder, checkpoint: Checkpoint, description: Description) -> None:
    clock, end_time = checkpoint.clock, description["settings"]["end_time"]
    if clock.step and clock.previous >= end_time:
        raise UsageError(
            f"the run in {folder.path} is already at {clock.time:g} s, "
            f"past the end time of {end_time:g} s."
        )
    own, wanted = stored_variables(checkpoint.description), description["variables"]
    if (path := folder.path / "fields.nc").exists() and set(own) != set(wanted):
        raise unfit(path, f"holds {','.join(own)}, and cannot go on with {','.join(wanted)}")


def _plan_series(plan: Plan, series: Series) -> None:
    checkpoint, path = plan.checkpoint, series.path
    clock, promised = checkpoint.clock, checkpoint.records[path.name]
    dt, interval = (checkpoint.description["settings"][n] for n in ("dt", "output_interval"))
    times, now = series.inspect(promised), clock.time
    is_even = dt != "auto" and not checkpoint.description.get("dt_has_changed")
    even = [time for time in times if is_even and time <= now]  # a later run may have changed it
    are_steps = all(0 <= t < math.inf for t in times) and all(is_multiple(t, dt) for t in even)
    if not are_steps or any(later <= earlier for earlier, later in pairwise(times)):
        raise unfit(path, "has times that are not those of the run's steps, in order")
    kept = [time for time in times if time <= now]
    if len(kept) < promised and len(kept) < len(times):
        raise unfit(path, "has later times in the place of records from before the checkpoint")
    if len(kept) < promised and path.exists():
        plan.notes.append(f"warning: {path} has only {len(kept)} of its {promised} records.")
    if len(kept) > promised and kept[-1] == now and not clock.is_due(interval):
        kept.pop()  # it was there only as the last state
    plan.records.append((len(kept), kept[-1] if kept else -math.inf))
    if series.foreign:
        plan.notes.append(
            f"warning: the run did not write {', '.join(series.foreign)} in {path}, "
            "so the new records have missing values there."
        )


def _plan_table(plan: Plan, table: Table, has_every_step: bool) -> None:
    wanted, step = table.columns, plan.checkpoint.step
    plan.rows.append(kept := table.inspect(step))
    if has_every_step and kept.last_step < step and table.path.exists():
        lost = f"from step {kept.last_step + 1:.0f} to {step}"
        plan.notes.append(f"warning: {table.path} has lost its rows {lost}.")
    if kept.lacks_newline:
        plan.notes.append(
            f"warning: {table.path} had lost its last newline, so its last number may be cut short."
        )
    absent = [name for name in wanted if name not in table.columns]
    gained = [name for name in absent if has_every_step and name not in STANDING]
    if gained:
        plan.notes.append(f"note: {table.path} gains {', '.join(gained)}, from the next step on.")
    if left_out := [name for name in absent if name not in gained]:
        plan.notes.append(
            f"warning: {table.path} keeps its columns, so it gains no {', '.join(left_out)}."
        )
