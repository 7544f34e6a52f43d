"""`equipoise bench`."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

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
from equipoise._experiment.settings import DEFAULT_PRESET
from equipoise._model.presets import settings_of
from equipoise._process.startup import start_firedrake

_ABOUT = """Time warm steps, with viscosity and the diagnostics of each step.

The default is the baroclinic wave at the paper's size, with our own integrator, predictor and
transport. It is compared with the stock path and with LU, or under mpiexec with one rank.
PETSc options apply. Use an idle machine."""


class _Race(NamedTuple):
    """A run of `--steppers`, and the fastest model that we know of on an equal grid."""

    preset: str
    peer: str = ""
    peer_seconds: float = 0.0
    end_time: float = 0.0
    hevi_dt: float = 0.0


_RACES = {
    "baroclinic_wave": _Race("medium", "Tempest", 33, end_time=86400, hevi_dt=320),
    "rising_bubble": _Race("quick", "CM1", 2.5),
    "density_current": _Race("quick", "CM1", 2.0),
}
_HEVI_ALONE = ("dt", "integrator", "predictor", "vertical_only")


def command(arguments: list[str]) -> None:
    parser = Parser("equipoise bench", _ABOUT)
    parser.add_argument("--case", help="a built-in case")
    parser.add_argument("--steps", type=checked(parse_whole_number), default=20, help="to time")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--no-comparisons", action="store_true", help="skip those, which are slow")
    parser.add_argument(
        "--steppers", action="store_true", help="instead, give each stepper's time to solution"
    )
    add_model_flags(parser)
    flags, petsc_arguments = parser.parse_with_petsc(arguments)
    if flags.steps < 1:
        raise UsageError("--steps must be at least 1.")
    if flags.steppers:
        _compare_steppers(flags, petsc_arguments)
        return
    name = flags.case or "baroclinic_wave"
    case = with_parameters(built_in_case(name), flags.set)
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


def _compare_steppers(flags: argparse.Namespace, petsc_arguments: list[str]) -> None:
    runs, given = {}, given_settings(flags)
    given.pop("stepper", None)
    for name in [flags.case] if flags.case else _RACES:
        case = with_parameters(built_in_case(name), flags.set)
        race = _RACES[name] if not (flags.case or flags.preset) else _Race(DEFAULT_PRESET)
        preset = flags.preset or race.preset
        common = {"end_time": race.end_time} if race.end_time else {}
        common |= {k: v for k, v in given.items() if k not in _HEVI_ALONE}
        own = {
            "hevi": ({"dt": race.hevi_dt} if race.hevi_dt and not given else {})
            | {k: v for k, v in given.items() if k in _HEVI_ALONE},
            "implicit": {},
            "split": {"substeps": common.pop("substeps", 0)},
        }
        runs[name] = (
            case,
            [settings_of(case, preset, common | own[s] | {"stepper": s}) for s in own],
        )
    start_firedrake(petsc_arguments)
    from equipoise._measure.benchmark import time_to_solution

    report = {name: time_to_solution(*run) for name, run in runs.items()}
    has_peers = not (given or flags.case or flags.preset or flags.set)
    _show(report, flags.json, partial(_stepper_table, has_peers=has_peers))


def _show(report: dict[str, Any], as_json: bool, table: Callable[[dict[str, Any]], str]) -> None:
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(report, indent=2) if as_json else table(report))


def _stepper_table(report: dict[str, Any], has_peers: bool) -> str:
    lines = [
        "case                stepper    step (s)  core-seconds  against HEVI  set-up (s)  "
        "solves/step  kinetic energy (J)"
    ]
    for name, runs in report.items():
        lines += [
            f"{name:20}{run['stepper']:9}{run['dt']:10.4g}{run['seconds'] * run['ranks']:14.1f}"
            f"{runs[0]['seconds'] / run['seconds']:14.1f}{run['setup_seconds']:12.1f}"
            f"{run['linear_iterations_per_step']:13.1f}  {run['kinetic_energy']:.4e}"
            for run in runs
        ]
        if has_peers:
            race = _RACES[name]
            lines.append(
                f"{'':20}{race.peer:19}{race.peer_seconds:14.1f}  measured elsewhere, on a Zen 3"
            )
    return "\n".join(lines)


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
