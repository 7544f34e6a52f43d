"""`equipoise bench --steppers`: whole runs, with each stepper that is worth the wait."""

import argparse
from typing import Any, NamedTuple

from equipoise._cli.flags import given_settings, with_parameters
from equipoise._cli.scripts import built_in_case
from equipoise._experiment.settings import DEFAULT_PRESET, STAGED
from equipoise._model.presets import settings_of
from equipoise._process.startup import start_firedrake

_DAY = 86400.0
_HEVI_ALONE = ("dt", "integrator", "predictor", "vertical_only")


class _Race(NamedTuple):
    """A run, and the fastest model that we know of on an equal grid, with its core-seconds."""

    preset: str
    peer: tuple[str, float] | None = None
    steppers: tuple[str, ...] = ("hevi", "implicit", *STAGED)
    settings: tuple[tuple[str, float], ...] = ()
    hevi_dt: float = 0.0


# By the case's name, and after a dash what tells its races apart.
_RACES = {
    "baroclinic_wave": _Race(
        "medium", ("Tempest", 33), settings=(("end_time", _DAY),), hevi_dt=320
    ),
    "rising_bubble": _Race("quick", ("CM1", 1.8)),
    "density_current": _Race("quick", ("CM1", 1.3)),
    "baroclinic_wave-10d": _Race("medium", steppers=("split",)),
    "rising_bubble-medium": _Race("medium", ("CM1", 14), STAGED),
    "convective_layer": _Race("medium", ("CM1", 36), STAGED, (("dt", 6), ("end_time", 1800))),
    "supercell": _Race("medium", ("CM1", 53), STAGED),
}


def run(flags: argparse.Namespace, petsc_arguments: list[str]) -> dict[str, Any]:
    """Flags that change the runs apply to the first three alone, or to one `--case`."""
    races = _RACES if _is_standard(flags) else dict([*_RACES.items()][:3])
    if flags.case or flags.preset:
        races = dict.fromkeys(
            [flags.case] if flags.case else races, _Race(flags.preset or DEFAULT_PRESET)
        )
    runs, given = {}, given_settings(flags)
    given.pop("stepper", None)
    for name, race in races.items():
        case = with_parameters(built_in_case(flags.case or name.partition("-")[0]), flags.set)
        common = dict(race.settings) | {k: v for k, v in given.items() if k not in _HEVI_ALONE}
        own = {
            "hevi": ({"dt": race.hevi_dt} if race.hevi_dt and not given else {})
            | {k: v for k, v in given.items() if k in _HEVI_ALONE},
            "split": {"substeps": common.pop("substeps", 0)},
        }
        changes = (
            common | own.get(stepper, {}) | {"stepper": stepper} for stepper in race.steppers
        )
        runs[name] = case, [settings_of(case, race.preset, each) for each in changes]
    start_firedrake(petsc_arguments)
    from equipoise._measure.benchmark import time_to_solution

    return {name: time_to_solution(*race) for name, race in runs.items()}


def table(report: dict[str, Any], flags: argparse.Namespace) -> str:
    parts = [*next(iter(report.values()))[0]["shares"]]
    lines = [
        f"{'case':22}{'stepper':14}step (s)  core-seconds  against HEVI  set-up (s)  solves/step  "
        f"kinetic energy (J)  {'  '.join(parts)}"
    ]
    for name, runs in report.items():
        for row in runs:
            gain = f"{runs[0]['seconds'] / row['seconds']:.1f}" * (runs[0]["stepper"] == "hevi")
            lines.append(
                f"{name:22}{row['stepper']:14}{row['dt']:8.4g}{row['seconds'] * row['ranks']:14.1f}"
                f"{gain or '-':>14}{row['setup_seconds']:12.1f}"
                f"{row['linear_iterations_per_step']:13.1f}{row['kinetic_energy']:20.4e}"
                + "".join(f"{row['shares'][part]:{len(part) + 2}.0%}" for part in parts)
            )
        if peer := _is_standard(flags) and _RACES[name].peer:
            lines.append(f"{'':22}{peer[0]:22}{peer[1]:14.1f}  measured elsewhere, on a Zen 3")
    return "\n".join(lines)


def _is_standard(flags: argparse.Namespace) -> bool:
    return not (
        given_settings(flags).keys() - {"stepper"} or flags.case or flags.preset or flags.set
    )
