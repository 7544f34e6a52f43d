"""Run a model to its end time, and record it."""

import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._errors import RunError, UsageError
from equipoise._experiment.settings import CHECKPOINT_INTERVAL, is_adaptive, plain
from equipoise._experiment.times import is_multiple, time_at
from equipoise._files.description import FORMAT, Description, describe, first_format, versions
from equipoise._files.folder import RunFolder, step_of
from equipoise._files.recording import (
    Recording,
    as_checkpoint_interval,
    as_pressure_levels,
    as_switch,
    as_variables,
    stored_variables,
)
from equipoise._model.memory import burdens_of, check_memory
from equipoise._model.model import Model, core_of, has_ended
from equipoise._output.recorder import Recorder
from equipoise._output.reruns import check_may_overwrite, remember
from equipoise._output.room import check_room, step_count
from equipoise._output.sampling import Sampler
from equipoise._output.variables import recorded_names, sources_of
from equipoise._output.vtk import check_vtk_is_installed
from equipoise._process.world import ranks_on_this_machine
from equipoise._restart import start
from equipoise._restart.advice import how_to_go_on
from equipoise._restart.defaults import (
    adopt_earlier_defaults,
    adopt_stored_inputs,
    script_defaults,
)
from equipoise._restart.fallback import Fallback
from equipoise._restart.ranks import on_root
from equipoise._restart.script import describe_script
from equipoise._run.progress import Progress, announce, summary
from equipoise._run.signals import caught_signals
from equipoise._solvers.options import given_options, unused_option_warnings

_LEAN_SINCE_FORMAT = 5  # a run that began earlier keeps its finer output grid


def run(
    model: Model,
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    start_from: str | os.PathLike[str] | None = None,
    vtk: bool = False,
    variables: Sequence[str] | None = None,
    pressure_levels: Sequence[float] | None = None,
    single_precision: bool | None = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
    allow_unstable: bool = False,
    quiet: bool = False,
) -> bool:
    """Step `model` to its end time, and write the results to the folder `output`.

    The keywords are the flags of `equipoise run`, with `pressure_levels` in hPa. Those that are
    None are as in the run that is resumed. Returns False if a signal stopped the run early.
    """
    resume, overwrite = as_switch("resume", resume), as_switch("overwrite", overwrite)
    allow_unstable, quiet = as_switch("allow_unstable", allow_unstable), as_switch("quiet", quiet)
    comm, folder = core_of(model).comm, RunFolder(output)
    on_root(comm, folder.check, resume, overwrite)
    stored, first_step = comm.bcast(on_root(comm, _resumable, folder, resume))
    notes = []
    if stored:
        notes = adopt_stored_inputs(model, folder, stored) + adopt_earlier_defaults(model, stored)
    elif start_from is not None:
        notes = start.start_from(model, start_from, folder)
    if stored and (old := stored["settings"]["dt"]) != (new := plain(model.settings)["dt"]):
        notes.append(f"note: the step changes from {old} to {new}.")
    if stored and start_from is not None and os.fspath(start_from) != stored.get("start_from"):
        notes.append(f"warning: the run goes on from its own checkpoint, not from {start_from}.")
    origin, steps = _origin(model, stored, start_from), step_count(model.settings)
    sampler = Sampler(core_of(model), is_lavish=origin["first_format"] < _LEAN_SINCE_FORMAT)

    def chosen(name: str, given: Any, default: Any) -> Any:
        return stored.get(name, default) if given is None else given

    sources, kept = sources_of(model, sampler), stored.get("variables")
    # One that is gone means other air, which resuming then refuses by name.
    kept = kept and [name for name in kept if name in sources]
    recording = Recording(
        as_switch("vtk", vtk),
        as_checkpoint_interval(checkpoint_interval),
        recorded_names(sources, kept if variables is None else as_variables(variables)),
        as_pressure_levels(chosen("pressure_levels", pressure_levels, [])),
        as_switch("single_precision", chosen("single_precision", single_precision, False)),
    )
    if recording.vtk:
        check_vtk_is_installed()
        ranks = comm.size, ranks_on_this_machine(comm)
        check_memory(
            model.case.domain(), model.settings, *ranks, vtk=True, **burdens_of(model.case)
        )
    if overwrite:
        on_root(comm, check_may_overwrite, model, folder)
    if not allow_unstable:
        check_stable(model)
    recorder = Recorder(model, sampler, folder, _describe(model, recording) | origin, recording)
    size = recorder.size(max(steps - (model.step_count if first_step is None else first_step), 0))
    notes += on_root(comm, check_room, folder, size, overwrite) or []
    first_energy, is_shown = model.diagnostics["energy"], comm.rank == 0 and not quiet

    on_root(comm, folder.lock)
    try:
        core_of(model).is_recorded = True
        on_root(comm, folder.check, resume, overwrite)  # another run may have come and gone
        with caught_signals() as caught:
            notes += core_of(model).notes + _timing_notes(model, steps)
            notes += recorder.resume() if resume else recorder.start()
            remember(model, folder)
            recorder.write_status("running")
            announce(model, [summary(model, steps, size), *notes], quiet)
            progress = Progress(model, first_energy, is_shown)
            fallback = Fallback(core_of(model), model.diagnostics, recorder.checkpoint())
            try:
                _step_and_record(model, recorder, fallback, progress, caught, recording)
            except Exception as error:
                # Ours are raised on all ranks. After any other, a collective call would hang.
                if isinstance(error, RunError) or comm.size == 1:
                    _report_failure(model, folder, recorder, fallback, error)
                raise
            finally:
                progress.close()
    finally:
        core_of(model).is_recorded = False
        folder.unlock()
    if not has_ended(model):
        progress.say(f"Stopped at step {model.step_count}, with a checkpoint. --resume goes on.")
    progress.say(f"The results are in {folder.path}")
    return has_ended(model)


def check_stable(model: Model) -> None:
    if not is_adaptive(model.settings) and (dt := model.settings.dt) > (limit := model.stable_dt):
        raise UsageError(
            f"a step of {dt:g} s is beyond the stable limit of {limit:.3g} s. "
            f"Use --dt {_round_down(0.8 * limit):g} or less, or --dt auto, or insist with "
            "--allow-unstable."
        )


def _origin(
    model: Model, stored: Description, start_from: str | os.PathLike[str] | None
) -> Description:
    if not stored:
        source = start_from and os.fspath(start_from)
        return {"first_format": FORMAT, "start_from": source, "defaults": script_defaults(model)}
    kept = {name: stored.get(name) for name in ("start_from", "terrain", "defaults")}
    is_new_step = stored["settings"]["dt"] != plain(model.settings)["dt"]
    kept["dt_has_changed"] = bool(stored.get("dt_has_changed")) or is_new_step
    return {"first_format": first_format(stored), **kept}


def _resumable(folder: RunFolder, resume: bool) -> tuple[Description, int | None]:
    """The stored run, with its variables if it has a file of them, and its last step."""
    checkpoints = folder.checkpoints() if resume else []
    if not checkpoints or not (stored := folder.stored_description()):
        return {}, None
    if (folder.path / "fields.nc").exists():
        stored["variables"] = stored_variables(stored)
    return stored, step_of(checkpoints[0])


def _step_and_record(
    model: Model,
    recorder: Recorder,
    fallback: Fallback,
    progress: Progress,
    caught: list[int],
    recording: Recording,
) -> None:
    first_step, last_checkpoint = model.step_count, time.monotonic()
    may_lose_fallen = not core_of(model).is_moist and "precipitation" not in recording.variables
    while not has_ended(model):
        is_due = time.monotonic() - last_checkpoint >= recording.checkpoint_interval
        decisions = np.array([bool(caught), is_due and model.step_count > first_step])
        core_of(model).comm.Allreduce(MPI.IN_PLACE, decisions, MPI.LOR)
        must_stop, must_save = decisions
        if must_stop:
            break
        if must_save:
            recorder.write_checkpoint()
            PETSc.garbage_cleanup(core_of(model).comm)
            last_checkpoint = time.monotonic()
        fallback.is_stepping = True
        model.step()
        fallback.is_stepping = False
        recorder.record_step()
        fallback.note_step(model.diagnostics, recorder.checkpoint())
        if may_lose_fallen and "precipitation" in model.diagnostics:
            warning = "warning: precipitation is in diagnostics.csv, but not in fields.nc."
            announce(model, [warning], quiet=True)
            may_lose_fallen = False
        progress.update(model.diagnostics)
        if model.step_count == first_step + 1:
            announce(model, unused_option_warnings(core_of(model).options), quiet=True)
    # The checkpoint goes first, since mpiexec kills its ranks a second after it warns them.
    recorder.write_checkpoint()
    if not has_ended(model):
        recorder.write_status("interrupted")
    recorder.record_state()
    if has_ended(model):
        recorder.write_status("finished")


def _report_failure(
    model: Model, folder: RunFolder, recorder: Recorder, fallback: Fallback, error: Exception
) -> None:
    """As far as the disk allows. One of our own errors gains the advice on how to go on."""
    advice = ""
    with suppress(RunError):
        good = recorder.write_last_good(fallback)
        is_the_step = isinstance(error, RunError) and fallback.has_failed_in_a_step
        advice = how_to_go_on(model, folder, good, is_the_step)
        advice = core_of(model).comm.bcast(advice)
    if advice and isinstance(error, RunError):
        error.args = (f"{error}\n{advice}",)
    elif advice:
        announce(model, [f"warning: the run has failed. {advice}"], quiet=True)
    with suppress(RunError):
        recorder.write_status("failed", str(error))
    with suppress(RunError), np.errstate(all="ignore"):
        recorder.record_state()


def _describe(model: Model, recording: Recording) -> Description:
    own = {
        name: "" if value is None else str(value) for name, value in core_of(model).options.items()
    }
    return describe(model.case, core_of(model).preset, model.settings) | {
        **recording._asdict(),
        **describe_script(core_of(model)),
        "petsc_options": own | given_options(),
        "versions": versions(),
        "ranks": core_of(model).comm.size,
        "stable_dt": model.stable_dt if math.isfinite(model.stable_dt) else None,
        "biharmonic_viscosity": core_of(model).viscosity,
    }


def _timing_notes(model: Model, steps: int) -> list[str]:
    settings, notes = model.settings, list[str]()
    if is_adaptive(settings):
        return notes
    if not is_multiple(settings.end_time, settings.dt):
        notes.append(
            f"note: the end time of {settings.end_time:g} s is no multiple of the step, so the run "
            f"ends at {time_at(steps, settings.dt):.10g} s."
        )
    if not is_multiple(settings.output_interval, settings.dt):
        notes.append(
            f"note: the output interval of {settings.output_interval:g} s is no multiple of the "
            "step, so each record is made at the first step after its time."
        )
    if settings.dt > model.stable_dt:
        notes.append("warning: the step is beyond the stable limit.")
    return notes


def _round_down(value: float) -> float:
    """To two significant digits."""
    return float(Context(prec=2, rounding=ROUND_DOWN).create_decimal(value))
