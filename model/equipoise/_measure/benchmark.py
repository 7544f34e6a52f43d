"""The measurements behind `equipoise bench`. Each time is a median, on the slowest rank."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from mpi4py import MPI

from equipoise._errors import UsageError
from equipoise._experiment.case import Case
from equipoise._experiment.settings import Settings, plain
from equipoise._model.model import Model, core_of
from equipoise._model.presets import override

# The model as a Firedrake user would first write it, together with `--kernels ufl`.
STOCK_OPTIONS = {
    "mass_mat_type": "aij",
    "mass_ksp_type": "cg",
    "mass_pc_type": "jacobi",
    "vertical_pc_type": "lu",
}
_STOCK_CELLS = 6
_WARM_UP = 3
_TURNS = 8


def benchmark(
    case: Case, preset: str, settings: Settings, steps: int, compare: bool
) -> dict[str, Any]:
    report = _time_steps(Model(case, preset, **vars(settings)), steps)
    if compare and MPI.COMM_WORLD.size > 1:
        report["against_one_rank"] = _against_one_rank(case, settings, steps)
    elif compare and settings.stepper == "hevi":
        report["stock_path"] = _against_stock_path(case, preset, settings, steps)
        report["theta_schur_against_lu"] = _against_lu(case, preset, settings)
    return report


def time_to_solution(case: Case, runs: list[Settings]) -> list[dict[str, Any]]:
    """Whole runs, which take turns, so that the machine's moods fall on all."""
    if runs[0].end_time == 0 or runs[0].vertical_only:
        raise UsageError("comparing the steppers needs a full run with an end time above zero.")
    models, setup = [], []
    for settings in runs:
        Model(case, settings).step()  # so that all is compiled
        start = time.perf_counter()
        models.append(Model(case, settings))
        _ = models[-1].diagnostics
        setup.append(time.perf_counter() - start)
        core_of(models[-1]).stopwatch.reset()
    rows: list[list[dict[str, float]]] = [[] for _ in runs]
    for turn in range(1, _TURNS + 1):
        for model, table in zip(models, rows, strict=True):
            while not core_of(model).clock.has_reached(turn / _TURNS * runs[0].end_time):
                model.step()
                table.append(model.diagnostics)
    return [
        {
            "stepper": settings.stepper,
            "dt": table[-1]["time"] / len(table),
            "seconds": MPI.COMM_WORLD.allreduce(sum(row["wall_time"] for row in table), MPI.MAX),
            "setup_seconds": seconds,
            "ranks": MPI.COMM_WORLD.size,
            "linear_iterations_per_step": float(
                np.mean([row["linear_iterations"] for row in table])
            ),
            "kinetic_energy": table[-1]["kinetic_horizontal"] + table[-1]["kinetic_vertical"],
            "shares": _shares(model, sum(row["wall_time"] for row in table)),
        }
        for settings, seconds, table, model in zip(runs, setup, rows, models, strict=True)
    ]


def _shares(model: Model, whole: float) -> dict[str, float]:
    """Of each part of its steps, on this rank."""
    shares = {part: seconds / whole for part, seconds in core_of(model).stopwatch.seconds.items()}
    return shares | {"other": 1 - sum(shares.values())}


def _time_steps(model: Model, steps: int) -> dict[str, Any]:
    comm, grid, settings = core_of(model).comm, core_of(model).grid, model.settings
    stable_dt = model.stable_dt  # as a run would, before its first step
    model.step()
    startup = time.time() - psutil.Process().create_time()
    model.step(_WARM_UP - 1)

    seconds, samples, iterations = core_of(model).stopwatch.seconds, [], 0
    for _ in range(steps):
        before = dict(seconds)
        samples.append([_seconds(model.step, 1), *(seconds[p] - before[p] for p in seconds)])
        iterations = max(iterations, int(model.diagnostics["newton_iterations"]))
    step, *parts = np.median(samples, axis=0).tolist()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in kB, but in bytes on a Mac

    columns = grid.chart.column_count(grid.degree)
    source, target = np.ones((2, columns * (5 * settings.levels + 1)))
    copy = _seconds(lambda: np.copyto(target, source), 21)
    cells = grid.chart.cell_count * settings.levels
    return {
        "settings": plain(settings),
        "stable_dt": stable_dt if np.isfinite(stable_dt) else None,
        "ranks": comm.size,
        "cell_count": cells,
        "steps": steps,
        "seconds_per_step": step,
        "split_seconds": dict(zip(seconds, parts, strict=True)) | {"other": step - sum(parts)},
        "microseconds_per_cell_step": 1e6 * step / cells,
        "simulated_days_per_hour": core_of(model).clock.dt / step / 24,
        "newton_iterations": iterations,
        "peak_memory_gb": comm.allreduce(peak, MPI.MAX)
        / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
        "startup_seconds": startup,
        "state_copy_seconds": copy,
        "state_copies_per_step": step / copy,
        "seam_rows": grid.vector_rows.seam_count,
        "ghost_rows": comm.allreduce(
            grid.vector_rows.count - grid.vector_rows.owned_count, MPI.MAX
        ),
    }


def _against_one_rank(case: Case, settings: Settings, steps: int) -> dict[str, float]:
    """The two models take turns, step by step, so that the machine's moods fall on both."""
    is_first = MPI.COMM_WORLD.rank == 0
    shared = Model(case, settings)
    alone = Model(case, settings, comm=MPI.COMM_SELF) if is_first else None

    def step_alone() -> None:
        if alone:
            alone.step()

    pairs = [(_seconds(step_alone, 1), _seconds(shared.step, 1)) for _ in range(_WARM_UP + steps)]
    one, together = np.median(pairs[_WARM_UP:], axis=0).tolist()
    return {
        "one_rank_seconds_per_step": one,
        "seconds_per_step": together,
        "speedup": one / together,
    }


def _against_stock_path(
    case: Case, preset: str, settings: Settings, steps: int
) -> dict[str, float]:
    small = vars(override({preset: settings}, preset, {"cells": min(settings.cells, _STOCK_CELLS)}))
    ours = Model(case, preset, **small)
    by_forms: dict[str, Any] = small | {"kernels": "ufl"}
    stock = Model(case, preset, petsc_options=STOCK_OPTIONS, **by_forms)
    for model in (ours, stock):
        model.step()
    fast, slow = _seconds(ours.step, steps), _seconds(stock.step, min(steps, 3))
    return {
        "cells": small["cells"],
        "seconds_per_step": fast,
        "stock_seconds_per_step": slow,
        "speedup": slow / fast,
    }


def _against_lu(case: Case, preset: str, settings: Settings) -> dict[str, float]:
    """Set-up and one solve. LU is spared its assembly and its symbolic factorisation."""

    def set_up_and_solve(options: dict[str, str]) -> float:
        model = Model(case, preset, petsc_options=options, **vars(settings))
        model.step()
        ksp = core_of(model).vertical.snes.getKSP()
        pc, matrix = ksp.getPC(), ksp.getOperators()[1]
        solution, right = matrix.createVecs()
        right.setRandom()

        def solve() -> None:
            matrix.stateIncrease()  # as after a new Jacobian
            pc.setUp()
            pc.apply(right, solution)

        return _seconds(solve, 5)

    schur, lu = (set_up_and_solve({"vertical_pc_type": kind}) for kind in ("python", "lu"))
    return {"theta_schur_seconds": schur, "lu_seconds": lu, "speedup": lu / schur}


def _seconds(action: Callable[[], object], repeats: int) -> float:
    comm, times = MPI.COMM_WORLD, []
    for _ in range(repeats):
        comm.Barrier()
        start = time.perf_counter()
        action()
        times.append(comm.allreduce(time.perf_counter() - start, MPI.MAX))
    return float(np.median(times))
