"""The cost of a value and its gradient, against that of the run: `equipoise bench --gradient`."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from pyadjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    pause_annotation,
    set_working_tape,
)

from equipoise._experiment.case import Case
from equipoise._experiment.settings import Settings, is_adaptive, plain
from equipoise._model.model import Model, core_of

_CONTROLS = ("u", "v", "theta")
_TURNS = 3
_SPIN_UP = 15  # steps, in which an adaptive one grows to its full length


def gradient_cost(
    case: Case, settings: Settings, steps: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, Any]:
    """Of the last kinetic energy, by the first wind and θ. Plain and taped runs take turns."""
    model = Model(case, settings)
    model.step(_SPIN_UP if is_adaptive(settings) else 2)
    core = core_of(model)
    first, first_clock = core.state.like(), core.clock
    first.copy_from(core.state)
    fields = {name: model.field(name) for name in _CONTROLS}

    def value(count: int) -> Any:
        core.state.copy_from(first)
        core.restore(first_clock)
        model.set(**fields)
        model.step(count)
        return model.integrate(lambda flow, at: flow.rho * (flow.u**2 + flow.v**2) / 2)

    def value_and_gradient(count: int) -> None:
        with set_working_tape():
            continue_annotation()
            try:
                reduced = ReducedFunctional(value(count), [*map(Control, fields.values())])
            finally:
                pause_annotation()
            reduced.derivative()

    def seconds(run: Callable[[int], Any]) -> float:
        core.comm.Barrier()
        start = clock()
        run(steps)
        return core.comm.allreduce(clock() - start, MPI.MAX)

    value_and_gradient(1)  # which compiles
    run, both = np.transpose([(seconds(value), seconds(value_and_gradient)) for _ in range(_TURNS)])
    peak = core.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
    return {
        "settings": plain(settings),
        "ranks": core.comm.size,
        "steps": steps,
        "dt": core.clock.dt,
        "run_seconds": float(np.median(run)),
        "value_and_gradient_seconds": float(np.median(both)),
        "ratio": float(np.median(both / run)),
        "forward_iterations": int(model.diagnostics["linear_iterations"]),
        "adjoint_iterations": core.stepper.adjoint.ksp.getIterationNumber(),  # type: ignore[attr-defined]
        "peak_memory_gb": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    }


def gradient_table(report: dict[str, Any]) -> str:
    settings = report["settings"]
    rows = {
        "the run": f"{report['run_seconds']:.3g} s",
        "its value and gradient": f"{report['value_and_gradient_seconds']:.3g} s",
        "their ratio": f"{report['ratio']:.2f}",
        "iterations of a step, forward": report["forward_iterations"],
        "and back": report["adjoint_iterations"],
        "peak memory of a rank": f"{report['peak_memory_gb']:.2f} GB",
    }
    title = (
        f"{report['case']}: {settings['cells']} cells per edge, {settings['levels']} levels, "
        f"{report['ranks']} rank(s), {report['steps']} steps of {report['dt']:.4g} s"
    )
    return "\n".join([title, *(f"  {name:40}{value}" for name, value in rows.items())])
