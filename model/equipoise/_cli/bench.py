"""`equipoise bench`."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from equipoise._cli import races
from equipoise._cli.flags import (
    Parser,
    add_model_flags,
    checked,
    given_settings,
    parse_whole_number,
    with_parameters,
)
from equipoise._cli.scripts import built_in_case
from equipoise._errors import UsageError
from equipoise._model.presets import settings_of
from equipoise._process.startup import start_firedrake

_ABOUT = """Time warm steps, with viscosity and the diagnostics of each step.

The default is the baroclinic wave at the paper's size, with our own integrator, predictor and
transport. It is compared with the stock path and with LU, or under mpiexec with one rank.
PETSc options apply. Use an idle machine."""


def command(arguments: list[str]) -> None:
    parser = Parser("equipoise bench", _ABOUT)
    parser.add_argument("--case", help="a built-in case")
    parser.add_argument("--steps", type=checked(parse_whole_number), default=20, help="to time")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--no-comparisons", action="store_true", help="skip those, which are slow")
    parser.add_argument(
        "--steppers", action="store_true", help="instead, give each stepper's time to solution"
    )
    parser.add_argument(
        "--gradient", action="store_true", help="instead, time a value with its gradient"
    )
    add_model_flags(parser)
    flags, petsc_arguments = parser.parse_with_petsc(arguments)
    if flags.steps < 1:
        raise UsageError("--steps must be at least 1.")
    if flags.steppers:
        _show(races.run(flags, petsc_arguments), flags.json, partial(races.table, flags=flags))
        return
    name = flags.case or "baroclinic_wave"
    case = with_parameters(built_in_case(name), flags.set)
    if flags.gradient:
        changes = {"stepper": "implicit"} | given_settings(flags)
        settings = settings_of(case, flags.preset or ("quick" if flags.case else "medium"), changes)
        start_firedrake(petsc_arguments)
        from equipoise._measure.gradient import gradient_cost, gradient_table

        report = gradient_cost(case, settings, flags.steps)
        _show({"case": name} | report, flags.json, gradient_table)
        return
    preset = flags.preset or "paper"
    ours = (
        {}
        if flags.preset
        else {"integrator": "exact", "predictor": "implicit", "transport": "upwind"}
    )
    changes = {"stepper": "hevi"} | ours | given_settings(flags)
    settings = settings_of(case, preset, changes)

    start_firedrake(petsc_arguments)
    from equipoise._measure.benchmark import benchmark

    report = benchmark(case, preset, settings, flags.steps, compare=not flags.no_comparisons)
    _show({"case": name} | report, flags.json, _table)


def _show(report: dict[str, Any], as_json: bool, table: Callable[[dict[str, Any]], str]) -> None:
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(report, indent=2) if as_json else table(report))


def _table(report: dict[str, Any]) -> str:
    settings, step = report["settings"], report["seconds_per_step"]
    rows = [
        ("one step", f"{1e3 * step:.1f} ms"),
        *(
            (f"  {part}", f"{1e3 * seconds:.1f} ms ({seconds / step:.0%})")
            for part, seconds in report["split_seconds"].items()
        ),
        ("per cell and step", f"{report['microseconds_per_cell_step']:.2f} us"),
        ("simulated days per hour", f"{report['simulated_days_per_hour']:.3g}"),
        ("Newton iterations, at most", report["newton_iterations"]),
        ("peak memory of a rank", f"{report['peak_memory_gb']:.2f} GB"),
        ("from the command to the first step", f"{report['startup_seconds']:.1f} s"),
        ("one state copy", f"{1e3 * report['state_copy_seconds']:.3g} ms"),
        ("one step, in state copies", f"{report['state_copies_per_step']:.0f}"),
    ]
    if "stock_path" in report:
        stock, lu = report["stock_path"], report["theta_schur_against_lu"]
        rows += [
            (
                f"against the stock path, at {stock['cells']} cells",
                f"{stock['speedup']:.0f} times ({1e3 * stock['seconds_per_step']:.1f} ms against "
                f"{1e3 * stock['stock_seconds_per_step']:.0f} ms)",
            ),
            (
                "ThetaSchurPC against LU",
                f"{lu['speedup']:.0f} times ({1e3 * lu['theta_schur_seconds']:.3g} ms against "
                f"{1e3 * lu['lu_seconds']:.3g} ms)",
            ),
        ]
    if serial := report.get("against_one_rank"):
        times = f"{1e3 * serial['seconds_per_step']:.3f} ms against "
        times += f"{1e3 * serial['one_rank_seconds_per_step']:.3f} ms"
        rows.append(("against one rank", f"{serial['speedup']:.2f} times ({times})"))
    title = (
        f"{report['case']}: {settings['cells']} cells per edge, degree {settings['degree']}, "
        f"{settings['levels']} levels ({report['cell_count']:,} cells), {report['ranks']} rank(s), "
        f"{report['steps']} steps"
    )
    return "\n".join([title, *(f"  {name:40}{value}" for name, value in rows)])
