"""Run a model to its end time, and record it."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._errors import RunError, UsageError
from equipoise._experiment.settings import CHECKPOINT_INTERVAL
from equipoise._experiment.times import is_multiple, steps_to, time_at
from equipoise._files.description import FORMAT, Description, describe, first_format, versions
from equipoise._files.folder import RunFolder
from equipoise._model.model import Model, core_of
from equipoise._run.defaults import adopt_earlier_defaults
from equipoise._run.progress import Progress, summary
from equipoise._run.ranks import on_root
from equipoise._run.recorder import Recorder
from equipoise._run.vtk import check_vtk_is_installed
from equipoise._solvers.options import unused_option_warnings


def run(
    model: Model,
    output: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    vtk: bool = False,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
    allow_unstable: bool = False,
    quiet: bool = False,
) -> bool:
    """Step `model` to its end time, and write the results to the folder `output`.

    The keywords are the flags of `equipoise run`. Returns False if a signal stopped the run early.
    """
    comm, folder = core_of(model).comm, RunFolder(output)
    on_root(comm, folder.check, resume, overwrite)
    stored = comm.bcast(on_root(comm, _resumable, folder)) if resume else None
    notes = adopt_earlier_defaults(model, stored) if stored else []
    if vtk:
        check_vtk_is_installed()
    if not allow_unstable:
        check_stable(model)
    steps = steps_to(model.settings.end_time, model.settings.dt)
    origin = {"first_format": first_format(stored) if stored else FORMAT}
    recorder = Recorder(model, folder, _describe(model, vtk, checkpoint_interval) | origin, vtk)
    first_energy, is_shown = model.diagnostics["energy"], comm.rank == 0 and not quiet

    on_root(comm, folder.lock)
    try:
        on_root(comm, folder.check, resume, overwrite)  # another run may have come and gone
        with _caught_signals() as caught:
            notes += core_of(model).notes + _timing_notes(model, steps)
            if resume:
                notes += recorder.resume()
            else:
                recorder.start()
            recorder.write_status("running")
            if is_shown:
                print(summary(model, steps), *notes, sep="\n", flush=True)
            progress = Progress(model, steps, first_energy, is_shown)
            try:
                _step_and_record(model, steps, recorder, progress, caught, checkpoint_interval)
            except Exception as error:
                # Ours are raised on all ranks. After any other, a collective call would hang.
                if isinstance(error, RunError) or comm.size == 1:
                    _record_failure(recorder, error)
                raise
            finally:
                progress.close()
    finally:
        folder.unlock()
    if model.step_count < steps:
        progress.say(f"Stopped at step {model.step_count}, with a checkpoint. --resume goes on.")
    progress.say(f"The results are in {folder.path}")
    return model.step_count >= steps


def check_stable(model: Model) -> None:
    if (dt := model.settings.dt) > (limit := model.stable_dt):
        raise UsageError(
            f"a step of {dt:g} s is beyond the stable limit of {limit:.3g} s. "
            f"Use --dt {_round_down(0.8 * limit):g} or less, or insist with --allow-unstable."
        )


def _resumable(folder: RunFolder) -> Description | None:
    return folder.stored_description() if folder.checkpoints() else None


def _step_and_record(
    model: Model,
    steps: int,
    recorder: Recorder,
    progress: Progress,
    caught: list[int],
    checkpoint_interval: float,
) -> None:
    first_step, last_checkpoint = model.step_count, time.monotonic()
    while model.step_count < steps:
        is_due = time.monotonic() - last_checkpoint >= checkpoint_interval
        decisions = np.array([bool(caught), is_due and model.step_count > first_step])
        core_of(model).comm.Allreduce(MPI.IN_PLACE, decisions, MPI.LOR)
        must_stop, must_save = decisions
        if must_stop:
            break
        if must_save:
            recorder.write_checkpoint()
            PETSc.garbage_cleanup(core_of(model).comm)
            last_checkpoint = time.monotonic()
        model.step()
        recorder.record_step()
        progress.update(model.diagnostics["energy"])
        if model.step_count == first_step + 1:
            for warning in unused_option_warnings():
                progress.say(warning)
    # The checkpoint goes first, since mpiexec kills its ranks a second after it warns them.
    recorder.write_checkpoint()
    if model.step_count < steps:
        recorder.write_status("interrupted")
    recorder.record_last_state()
    if model.step_count >= steps:
        recorder.write_status("finished")


def _record_failure(recorder: Recorder, error: Exception) -> None:
    """As far as the disk allows. The checkpoints stay: the last state may be close to failing."""
    with suppress(RunError):
        recorder.write_status("failed", str(error))
    with suppress(RunError), np.errstate(all="ignore"):
        recorder.record_last_state()


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Note SIGINT and SIGTERM instead of dying. A second Ctrl-C is not caught."""
    caught: list[int] = []

    def note(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in caught:
            raise KeyboardInterrupt
        caught.append(number)

    is_allowed = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_allowed else ()
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _describe(model: Model, vtk: bool, checkpoint_interval: float) -> Description:
    own = {
        name: "" if value is None else str(value) for name, value in core_of(model).options.items()
    }
    options = own | PETSc.Options().getAll()
    for name in ("options_left", "no_signal_handler"):  # these are ours
        options.pop(name, None)
    return describe(model.case, core_of(model).preset, model.settings) | {
        "vtk": vtk,
        "checkpoint_interval": checkpoint_interval,
        "petsc_options": options,
        "versions": versions(),
        "ranks": core_of(model).comm.size,
        "stable_dt": model.stable_dt if math.isfinite(model.stable_dt) else None,
        "biharmonic_viscosity": core_of(model).viscosity,
    }


def _timing_notes(model: Model, steps: int) -> list[str]:
    settings, notes = model.settings, []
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
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit) * unit
