"""Everything that a run writes, kept in step with the model. All ranks call every method."""

import math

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
from equipoise._run.ranks import on_all, on_root, replacing_together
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
        position = checkpoint and (checkpoint.step, checkpoint.records, checkpoint.path)
        position, notes = comm.bcast((position, notes))
        if not position:
            self.start()
            return notes
        step, self._records, path = position
        checkpoints.read_state(path, self._grid, self._core.state)
        self._means.restore(checkpoint.arrays if checkpoint else {})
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
        folder, step = self._folder, self._model.step_count
        # After a power cut, a checkpoint must not be ahead of the records.
        on_all(self._comm, sync, self._fields.path)
        on_root(self._comm, self._sync_tables)
        checkpoint = checkpoints.Checkpoint(
            self._description, step, self._records, self._means.arrays
        )
        checkpoints.write_checkpoint(folder, checkpoint, self._grid, self._core.state)
        across_x = dict(list(self._sampler.axes.items())[:2])
        title = self._description["case"]
        on_root(self._comm, self._means.write, folder.path / "means.nc", title, across_x)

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
        comm, columns = self._comm, list(self._model.diagnostics)
        if not comm.bcast(on_root(comm, self._open_tables, columns)):
            self._create_fields()
        times = comm.bcast(on_root(comm, self._rewind, last_step))
        self._records = len(times)
        if times and times[-1] == self._model.time:
            self._recorded_step = self._model.step_count

    def _create_fields(self) -> None:
        comm, sampler = self._comm, self._sampler
        background = {"theta_background": sampler.scalar(self._core.background_theta)}
        with replacing_together(comm, self._fields.path) as partial:
            on_root(comm, FieldsFile(partial).create, self._description["case"], sampler.axes)
            on_all(comm, FieldsFile(partial).write, background, sampler.first)

    def _append_fields(self) -> None:
        model, comm, sampler = self._model, self._comm, self._sampler
        on_root(comm, self._fields.begin_record, model.time)
        for name in VARIABLES:
            on_all(comm, self._fields.write, {name: sampler.field(name)}, sampler.first)
        on_root(comm, self._fields.end_record)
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

    def _open_tables(self, columns: list[str]) -> bool:
        """Returns whether there is a file of fields."""
        path = self._folder.path
        self._tables = [
            Table(path / "diagnostics.csv", columns),
            Table(path / "newton.csv", ["step", "time", "iteration", *UNKNOWNS]),
        ]
        self._folder.remove_partial_files()
        return self._fields.path.exists()

    def _rewind(self, last_step: int) -> list[float]:
        """Make or shorten the files so that they end at `last_step`. Returns the records' times."""
        times = [t for t in self._fields.times()[: self._records] if t <= self._model.time]
        self._fields.keep(len(times))
        keep_vtk_until(self._folder.path, times[-1] if times else -1)
        for table in self._tables:
            table.keep_until(last_step)
        return times

    def _sync_tables(self) -> None:
        for table in self._tables:
            sync(table.path)

    def _append_rows(self, *rows: list[dict[str, float]]) -> None:
        for table, new in zip(self._tables, rows, strict=True):
            if new:
                table.append(new)
