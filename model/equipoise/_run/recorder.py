"""Everything that a run writes, kept in step with the model. All ranks call every method."""

import math
from typing import Any

from equipoise._equations.column import UNKNOWNS
from equipoise._errors import RunError, UsageError
from equipoise._experiment.times import steps_to, time_at
from equipoise._files.description import Description, check_same_solution
from equipoise._files.folder import RunFolder, sync
from equipoise._files.netcdf import VARIABLES, FieldsFile
from equipoise._files.table import Table
from equipoise._model.model import Model, core_of
from equipoise._model.sampling import Sampler
from equipoise._run import checkpoint as checkpoints
from equipoise._run.means import ZonalMeans
from equipoise._run.ranks import on_root
from equipoise._run.vtk import append_vtk, keep_vtk_until


class Recorder:
    def __init__(
        self, model: Model, folder: RunFolder, description: Description, vtk: bool
    ) -> None:
        self._model, self._folder, self._description, self._vtk = model, folder, description, vtk
        self._core = core_of(model)
        self._comm, self._grid = self._core.comm, self._core.grid
        self._sampler = Sampler(self._core)
        self._fields = FieldsFile(folder.path / "fields.nc")
        self._means = ZonalMeans(self._sampler, self._core.planet)
        self._tables: list[Table] = []
        self._records = 0
        self._recorded_step = -1

    def start(self) -> None:
        """Begin the files afresh, with the model's present state."""
        on_root(self._comm, self._folder.remove_results)
        self._open_files(last_step=-1)
        self.record_step(is_first=True)

    def resume(self) -> list[str]:
        """Put the model and the files back to the newest checkpoint. Returns what to announce."""
        model, comm = self._model, self._comm
        found = on_root(comm, self._find_checkpoint)
        checkpoint, notes = found or (None, [])
        position, notes = comm.bcast((checkpoint and (checkpoint.step, checkpoint.records), notes))
        if not position:
            self.start()
            return notes
        arrays = checkpoint.arrays if checkpoint else {}
        checkpoints.scatter_state(self._grid, arrays, self._core.state)
        self._means.restore(arrays)
        step, self._records = position
        self._core.restore(step)
        self._open_files(last_step=step)
        return [*notes, f"Resuming from step {step}, t = {model.time:g} s."]

    def record_step(self, is_first: bool = False) -> None:
        model, settings = self._model, self._model.settings
        row, newton = model.diagnostics, []
        if settings.means_interval and self._is_due(settings.means_interval, settings.means_start):
            self._means.sample(model.time)
        if is_first or self._is_due(settings.output_interval):
            self._append_fields()
            self._records += 1
            newton = [
                {**row, "iteration": iteration, **dict(zip(UNKNOWNS, updates, strict=True))}
                for iteration, updates in enumerate(
                    self._core.stepper.effort.history.tolist(), start=1
                )
            ]
        on_root(self._comm, self._append_rows, [row], newton)

    def record_last_state(self) -> None:
        if self._recorded_step != self._model.step_count:
            self._append_fields()

    def write_checkpoint(self) -> None:
        model = self._model
        arrays = checkpoints.gather_state(self._grid, self._core.state) | self._means.arrays
        checkpoint = checkpoints.Checkpoint(
            self._description, model.step_count, self._records, arrays
        )
        on_root(self._comm, self._write_checkpoint, checkpoint)

    def write_status(self, status: str, message: str = "") -> None:
        model = self._model
        ending = {
            "status": status,
            "message": message,
            "step": model.step_count,
            "time": model.time,
        }
        on_root(self._comm, self._folder.write_description, self._description | ending)

    def _is_due(self, interval: float, start: float = 0.0) -> bool:
        """Is this the first step at or after one of the times start + n × interval?"""
        model = self._model
        below = max(math.floor((model.time - start) / interval), 0)
        times = start + below * interval, start + (below + 1) * interval
        return model.step_count in [steps_to(time, model.settings.dt) for time in times]

    def _open_files(self, last_step: int) -> None:
        columns = list(self._model.diagnostics)
        background = self._sampler.scalar(self._core.background_theta)
        times = self._comm.bcast(on_root(self._comm, self._rewind, columns, last_step, background))
        self._records = len(times)
        if times and times[-1] == self._model.time:
            self._recorded_step = self._model.step_count

    def _append_fields(self) -> None:
        model = self._model
        fields = {name: self._sampler.field(name) for name in VARIABLES}
        on_root(self._comm, self._fields.append, model.time, fields)
        self._recorded_step = model.step_count
        if self._vtk:
            try:
                append_vtk(self._folder.path, model)
            except OSError as error:
                raise RunError(f"cannot write the VTK files: {error}.") from None

    # The rest runs on rank 0 alone.

    def _find_checkpoint(self) -> tuple[checkpoints.Checkpoint | None, list[str]]:
        folder, settings = self._folder, self._model.settings
        checkpoint, damaged = checkpoints.read_newest_checkpoint(folder)
        if checkpoint is None:
            notes = [f"{folder.path} has no checkpoint, so the run starts afresh."]
            if folder.results():
                notes.append(f"What it held is now in {folder.set_results_aside()}.")
            return None, notes
        check_same_solution(checkpoint.description, self._description)
        if checkpoint.step > steps_to(settings.end_time, settings.dt):
            reached = time_at(checkpoint.step, settings.dt)
            raise UsageError(
                f"the run in {folder.path} is already at {reached:g} s, "
                f"past the end time of {settings.end_time:g} s."
            )
        for path in damaged:
            path.rename(path.with_suffix(".damaged"))
        return checkpoint, [f"warning: {p} is damaged, so an older one is used." for p in damaged]

    def _rewind(self, columns: list[str], last_step: int, background: Any) -> list[float]:
        """Make or shorten the files so that they end at `last_step`. Returns the records' times."""
        path = self._folder.path
        self._tables = [
            Table(path / "diagnostics.csv", columns),
            Table(path / "newton.csv", ["step", "time", "iteration", *UNKNOWNS]),
        ]
        self._folder.remove_partial_files()
        if not self._fields.path.exists():
            self._fields.create(self._description["case"], self._sampler.axes, background)
        times = [t for t in self._fields.times()[: self._records] if t <= self._model.time]
        self._fields.keep(len(times))
        keep_vtk_until(path, times[-1] if times else -1)
        for table in self._tables:
            table.keep_until(last_step)
        return times

    def _append_rows(self, *rows: list[dict[str, float]]) -> None:
        for table, new in zip(self._tables, rows, strict=True):
            if new:
                table.append(new)

    def _write_checkpoint(self, checkpoint: checkpoints.Checkpoint) -> None:
        # After a power cut, a checkpoint must not be ahead of the records.
        for path in (self._fields.path, *(table.path for table in self._tables)):
            sync(path)
        checkpoints.write_checkpoint(self._folder, checkpoint)
        across_x = dict(list(self._sampler.axes.items())[:2])
        self._means.write(self._folder.path / "means.nc", self._description["case"], across_x)
