"""Everything that a run writes, kept in step with the model. All ranks call every method."""

import math
from pathlib import Path

from equipoise._equations.column import UNKNOWNS
from equipoise._errors import Notice
from equipoise._experiment.clock import Clock
from equipoise._files.description import Description, stored_settings
from equipoise._files.folder import RunFolder, sync
from equipoise._files.netcdf import HEADER_ROOM
from equipoise._files.recording import Recording
from equipoise._files.table import Kept, Table
from equipoise._model.budget import STANDING
from equipoise._model.model import Model, core_of
from equipoise._output.means import ZonalMeans
from equipoise._output.outputs import series_of
from equipoise._output.pressure_levels import PressureLevels
from equipoise._output.sampling import Sampler
from equipoise._output.statistics import Statistics
from equipoise._restart import checkpoint as checkpoints
from equipoise._restart.fallback import Fallback
from equipoise._restart.ranks import on_root
from equipoise._restart.resuming import Plan, plan_resuming
from equipoise._state.state import State

_BYTES_PER_NUMBER = 16  # in a CSV file, on average


class Recorder:
    def __init__(
        self,
        model: Model,
        sampler: Sampler,
        folder: RunFolder,
        description: Description,
        recording: Recording,
    ) -> None:
        self._model, self._folder, self._description = model, folder, description
        self._core = core = core_of(model)
        self._comm, self._grid = core.comm, core.grid
        self._statistics = Statistics(folder.path, core)
        self._all_series = [*series_of(model, sampler, folder.path, recording), self._statistics]
        self._series = [series for series in self._all_series if series.is_on]
        self._levels = PressureLevels(core, sampler, recording.pressure_levels)
        self._means = ZonalMeans(sampler, core)
        self._tables = [
            Table(folder.path / "diagnostics.csv", list(model.diagnostics), ["precipitation"]),
            Table(folder.path / "newton.csv", ["step", "time", "iteration", *UNKNOWNS]),
        ]

    def size(self, steps: int) -> int:
        """About how many bytes so many more steps will write."""
        settings, grid = self._model.settings, self._grid
        fields = 0
        for series in self._series:
            is_fields = series is not self._statistics
            interval = settings.output_interval if is_fields else settings.statistics_interval
            fields += (1 + math.ceil(steps * min(settings.dt / interval, 1))) * series.record_size()
        fields += HEADER_ROOM * sum(series.path.suffix == ".nc" for series in self._series)
        rows = steps * len(self._tables[0].columns) * _BYTES_PER_NUMBER
        nodes = grid.chart.column_count(grid.degree) * grid.levels.count
        return fields + rows + 2 * 8 * nodes * len(self._core.state.arrays)

    def start(self) -> list[str]:
        """Begin the files afresh, with the model's present state. Returns what to announce."""
        on_root(self._comm, self._folder.remove_results)
        on_root(self._comm, self._cut_tables, [Kept()] * len(self._tables))
        for series in self._series:
            series.create()
        self.record_step(is_first=True)
        return self._level_warnings()

    def resume(self) -> list[str]:
        """Put the model and the files back to the newest checkpoint. Returns what to announce."""
        model, comm, folder = self._model, self._comm, self._folder
        known = folder, self._description, self._fits, self._all_series, self._tables
        if not (plan := comm.bcast(on_root(comm, plan_resuming, *known))):
            return comm.bcast(on_root(comm, self._make_way)) + self.start()
        step = plan.checkpoint.step
        checkpoints.read_state(folder.checkpoint_path(step), plan.checkpoint, self._core)
        self._core.restore(plan.checkpoint.clock)

        # All is checked, and only now does any file change.
        missing = comm.bcast(on_root(comm, self._rewind, plan))
        for series, kept in zip(self._all_series, plan.records, strict=True):
            series.count, series.last_time = kept
            if series.path in missing:
                series.create()
        if fluxes := self._statistics.fluxes:
            fluxes.restore(plan.checkpoint.arrays)
        notes = self._resume_means(plan.checkpoint)
        if missing or notes:  # so that a crash finds a checkpoint that knows of the new files
            self.write_checkpoint()
        notes += [f"note: {path} begins here." for path in missing] + self._level_warnings()
        return [*plan.notes, *notes, f"Resuming from step {step}, t = {model.time:g} s."]

    def record_step(self, is_first: bool = False) -> None:
        model, settings = self._model, self._model.settings
        row, newton = model.diagnostics, []
        self._sample_means()
        self._statistics.record_step(is_first)
        if is_first or self._core.clock.is_due(settings.output_interval):
            self.record_state()
            newton = [
                {**row, "iteration": iteration, **dict(zip(UNKNOWNS, updates, strict=True))}
                for iteration, updates in enumerate(
                    self._core.stepper.statistics.history.tolist(), start=1
                )
            ]
        on_root(self._comm, self._append_rows, row, newton)

    def record_state(self) -> None:
        """In each file that does not have it yet."""
        for series in self._series:
            if series is not self._statistics:  # whose fluxes are over whole intervals
                series.add_record(self._model.time)

    def checkpoint(self) -> checkpoints.Checkpoint:
        """All but the state, as it is now."""
        records = {series.path.name: series.count for series in self._all_series}
        fluxes = self._statistics.fluxes
        arrays = self._means.arrays | (fluxes.arrays if fluxes else {})
        return checkpoints.Checkpoint(self._description, self._core.clock, records, arrays)

    def write_checkpoint(self) -> None:
        self._write(self.checkpoint(), self._core.state)
        on_root(self._comm, checkpoints.remove_old, self._folder)
        self._write_means()

    def write_last_good(self, fallback: Fallback) -> Clock:
        """Make that the newest checkpoint, and remove none. Returns its clock."""
        checkpoint, state = fallback.last_good()
        self._write(checkpoint, state)
        on_root(self._comm, checkpoints.set_later_aside, self._folder, checkpoint.step)
        self._means.restore(checkpoint.arrays)
        self._write_means()
        return checkpoint.clock

    def _write(self, checkpoint: checkpoints.Checkpoint, state: State) -> None:
        # After a power cut, a checkpoint must not be ahead of the records.
        for series in self._series:
            series.sync()
        on_root(self._comm, self._sync_tables)
        checkpoints.write_checkpoint(self._folder, checkpoint, self._core, state)

    def _write_means(self) -> None:
        path = self._folder.path / "means.nc"
        on_root(self._comm, self._means.write, path, self._description["case"])

    def write_status(self, status: str, message: str = "") -> None:
        model = self._model
        ending = {
            "status": status,
            "message": message,
            "step": model.step_count,
            "time": model.time,
        }
        on_root(self._comm, self._folder.write_description, self._description | ending)

    def _level_warnings(self) -> list[str]:
        return self._levels.warnings() if self._levels.pascals.size else []

    def _sample_means(self) -> None:
        model, settings = self._model, self._model.settings
        times = settings.means_interval, settings.means_start
        if settings.means_interval and self._core.clock.is_due(*times):
            self._means.sample(model.time)

    def _resume_means(self, checkpoint: checkpoints.Checkpoint) -> list[str]:
        """Samples at other times begin other means. With none, the present ones just stay."""
        settings, stored = self._model.settings, stored_settings(checkpoint.description)
        self._means.restore(checkpoint.arrays)
        before = stored.get("means_interval", 0), stored.get("means_start", 0)
        if not settings.means_interval or before == (settings.means_interval, settings.means_start):
            return []
        note = f"note: new means begin at t = {max(settings.means_start, self._model.time):g} s."
        if self._means.arrays:
            path = self._comm.bcast(on_root(self._comm, self._folder.unused, "means-earlier-{}.nc"))
            on_root(self._comm, self._means.write, path, self._description["case"])
            note += f" The earlier ones are in {path}."
        self._means.restore({})
        self._sample_means()
        return [note]

    # The rest runs on rank 0 alone.

    def _fits(self, checkpoint: checkpoints.Checkpoint) -> bool:
        has_state, sums = (
            checkpoints.fits(checkpoint, self._core),
            (self._means, self._statistics.fluxes),
        )
        return has_state and all(each.can_restore(checkpoint.arrays) for each in sums if each)

    def _make_way(self) -> list[str]:
        notes = [f"{self._folder.path} has no checkpoint, so the run starts afresh."]
        if self._folder.results():
            aside = self._folder.set_results_aside()
            notes = [Notice(f"{notes[0]} What it held is now in {aside}.")]
        return notes

    def _rewind(self, plan: Plan) -> list[Path]:
        """Shorten the files so that they end at the checkpoint. Returns those to be begun."""
        for path in plan.damaged:
            path.rename(path.with_suffix(".damaged"))
        self._cut_tables(plan.rows)
        for series, (count, _) in zip(self._all_series, plan.records, strict=True):
            if series.path.exists():
                series.keep(count)
        return [series.path for series in self._series if not series.path.exists()]

    def _cut_tables(self, rows: list[Kept]) -> None:
        self._folder.remove_partial_files()
        for table, kept in zip(self._tables, rows, strict=True):
            table.keep(kept)

    def _sync_tables(self) -> None:
        for table in self._tables:
            sync(table.path)

    def _append_rows(self, row: dict[str, float], newton: list[dict[str, float]]) -> None:
        # An earlier format's table gains none of our own columns, whose sums would have gaps.
        table = self._tables[0]
        table.add_columns([n for n in row if n not in table.columns and n not in STANDING])
        for table, new in zip(self._tables, ([row], newton), strict=True):
            if new:
                table.append(new)
