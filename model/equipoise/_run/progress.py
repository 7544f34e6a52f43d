"""What a run shows at the terminal."""

import errno
import math
import os
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

from mpi4py import MPI
from tqdm import tqdm

from equipoise._errors import Notice
from equipoise._experiment.component import label_of, parameters_of
from equipoise._experiment.settings import is_adaptive
from equipoise._experiment.times import format_time, steps_to
from equipoise._files.description import case_name
from equipoise._model.model import Model, core_of, has_ended
from equipoise._output.room import format_size

_LINE_INTERVAL = 30.0  # s between lines in a log file


def summary(model: Model, steps: int, size: int) -> str:
    settings, grid = model.settings, core_of(model).grid
    panels, along, across = grid.chart.shape
    columns = grid.chart.column_count(grid.degree)
    shape = f"{along} x {across}" if panels == 1 else f"{panels} x {along} x {across}"
    limit = f"stable below {model.stable_dt:.3g} s" if model.stable_dt < math.inf else "no limit"
    pace = f"{steps} steps of {settings.dt:g} s ({limit})"
    if is_adaptive(settings):
        pace = "steps that follow the flow" + f" (--courant {settings.courant:g})" * (
            settings.courant != 1
        )
    return "\n".join(
        [
            f"{case_name(model.case)}, preset {core_of(model).preset}",
            f"  grid      {shape} cells of degree {grid.degree}, {settings.levels} levels, "
            f"nodes {grid.chart.spacing(grid.degree):,.0f} m apart",
            f"  unknowns  {columns * (5 * settings.levels - 1):,} on {grid.comm.size} "
            f"rank{'s' * (grid.comm.size > 1)}",
            f"  time      {pace}, to {format_time(settings.end_time)}",
            f"  scheme    {_scheme(model)}",
            f"  processes {_components(model)}",
            f"  output    about {format_size(size)}",
        ]
    )


def _scheme(model: Model) -> str:
    settings = model.settings
    if settings.vertical_only:
        return f"{settings.integrator} integrator, vertical only"
    parts = [f"{settings.integrator} integrator, {settings.predictor} predictor"]
    if settings.stepper == "implicit":
        parts = ["fully implicit"]
    if settings.stepper == "semi-implicit":
        parts = ["semi-implicit"]
    if settings.stepper == "split":
        parts = [f"split-explicit with {settings.substeps or 'automatic'} substeps"]
    parts += [f"{settings.transport} transport"] + ["upwinded vertically"] * settings.upwind
    core = core_of(model)
    if core.prescribed_wind:
        parts = ["prescribed wind"]
    parts += ["deep"] * settings.deep + ["over terrain"] * core.grid.heights.has_ground
    parts += ["moist"] * core.is_moist
    return ", ".join(parts + [f"carrying {tracer.name}" for tracer in core.tracers])


def _components(model: Model) -> str:
    components = (process.component for process in core_of(model).processes)
    return ", ".join(label_of(type(c).__name__, parameters_of(c)) for c in components) or "none"


def announce(model: Model, notes: Iterable[str], quiet: bool) -> None:
    """Warnings go with the errors, and are shown even by a quiet run."""
    for note in notes if core_of(model).comm.rank == 0 else ():
        if note.startswith("warning:"):
            _write(note, sys.stderr)
        elif not quiet:
            _write(note, sys.stdout)
        elif isinstance(note, Notice):
            _write(f"warning: {note.removeprefix('note: ')}", sys.stderr)


def _write(message: str, stream: TextIO) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        tqdm.write(message.encode(encoding, "backslashreplace").decode(encoding), file=stream)
        stream.flush()
    except OSError as error:
        if error.errno != errno.EIO:  # as from a terminal that has hung up
            raise


class Progress:
    """A bar at a terminal, and plain lines in a log file. All ranks make and update one."""

    def __init__(self, model: Model, first_energy: float, is_shown: bool) -> None:
        self._model, self._first_energy, self._is_shown = model, first_energy, is_shown
        self._start = self._last_line = time.monotonic()
        self._first_step, self._first_time = model.step_count, model.time
        grid, self._drift = core_of(model).grid, 0.0
        self._area = grid.comm.allreduce(float(grid.column_area.sum()))
        self._bar = None
        if is_shown and _is_terminal():
            self._bar = tqdm(
                total=model.settings.end_time,
                initial=min(model.time, model.settings.end_time),
                file=sys.stdout,
                ncols=110 if core_of(model).comm.size > 1 else None,
                nrows=20,
                bar_format="{percentage:3.0f}%|{bar}| {remaining} left{postfix}",
            )

    def say(self, message: str) -> None:
        if self._is_shown:
            _write(message, sys.stdout)

    def update(self, row: Mapping[str, float]) -> None:
        model, settings, now = self._model, self._model.settings, time.monotonic()
        step, reached = model.step_count, min(model.time, settings.end_time)
        self._drift += row["energy_remainder"] / self._first_energy  # what no process accounts for
        state = f"t = {format_time(model.time)}, max w {self._largest_w():.3g} m/s"
        if "precipitation" in row:
            state += f", rain {row['precipitation'] / self._area:.3g} mm"
        state += f", energy drift {self._drift:+.1e}"
        state += f", dt = {core_of(model).clock.dt:.3g} s" * is_adaptive(settings)
        is_end = step == self._first_step + 1 or has_ended(model)
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update(reached - self._bar.n)
        elif now - self._last_line >= _LINE_INTERVAL or is_end:
            ahead = settings.end_time - reached
            left = (now - self._start) * ahead / (model.time - self._first_time)
            of = f" of {step + steps_to(ahead, settings.dt)}" * (not is_adaptive(settings))
            self.say(f"step {step}{of}, {state}, {tqdm.format_interval(left)} left")
            self._last_line = now

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _largest_w(self) -> float:
        grid, w = core_of(self._model).grid, core_of(self._model).state.w
        if grid.heights.has_ground:
            w = w[:, : grid.levels.count] / grid.heights.floor_dz_dzeta
        return grid.comm.allreduce(float(w.max()), MPI.MAX)


def _is_terminal() -> bool:
    # mpiexec gives its ranks a pseudo-terminal even when its own output goes to a file.
    launcher_output = Path(f"/proc/{os.getppid()}/fd/1")
    if sys.stdout.isatty() and os.environ.get("OMPI_COMM_WORLD_SIZE"):
        return os.path.realpath(launcher_output).startswith(("/dev/pts", "/dev/tty"))
    return sys.stdout.isatty()
