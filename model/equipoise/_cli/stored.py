"""What the command takes from a stored run, when it resumes that or starts from it."""

import argparse
import dataclasses
from typing import Any, NamedTuple

from equipoise._cli.flags import given_settings, with_parameters
from equipoise._errors import UsageError
from equipoise._experiment.case import Case
from equipoise._experiment.settings import DEFAULT_PRESET, Settings, coupling_of
from equipoise._files.description import (
    FIRST_SPLIT,
    Description,
    check_same_solution,
    describe,
    stored_parameters,
    stored_settings,
)
from equipoise._files.folder import RunFolder
from equipoise._files.script_defaults import defaults_of, overridden
from equipoise._files.stored_inputs import stored_inputs
from equipoise._model.presets import check_courant, override
from equipoise._process.paths import from_home
from equipoise._process.petsc_arguments import PREFIXES

_GRID = ("cells", "levels", "degree")
_OF_THE_STEPPER = ("dt", "substeps", "integrator", "predictor", *FIRST_SPLIT)


class SetUp(NamedTuple):
    case: Case
    preset: str
    changes: dict[str, Any]  # to the preset
    keywords: dict[str, Any]  # the others of `Model`


def afresh(case: Case, flags: argparse.Namespace) -> SetUp:
    case, preset = with_parameters(case, flags.set), flags.preset or DEFAULT_PRESET
    return SetUp(case, preset, given_settings(flags), _given_files(flags))


def resumed(case: Case, flags: argparse.Namespace, folder: RunFolder, stored: Description) -> SetUp:
    """The stored run's case, preset and settings, with the flags on top."""
    case = with_parameters(dataclasses.replace(case, **stored_parameters(stored, case)), flags.set)
    preset = flags.preset or stored["preset"]
    kept = Settings(**stored_settings(stored))
    settings = override({**case.presets, stored["preset"]: kept}, preset, given_settings(flags))
    if not flags.coupling and coupling_of(settings) != coupling_of(kept):  # by a change of step
        settings = dataclasses.replace(settings, coupling=coupling_of(kept))
    check_courant(settings, given_settings(flags))
    if folder.checkpoints() and not stored.get("terrain"):  # which may have changed the domain
        check_same_solution(stored, describe(case, preset, settings))
    files = stored_inputs(folder, stored)
    for name, path in _given_files(flags).items():
        # The command that began the run still works when its file has gone.
        if name not in files or from_home(path).exists():
            files[name] = path
    return SetUp(case, preset, vars(settings), files | {"petsc_options": _solver_options(stored)})


def started_from(case: Case, flags: argparse.Namespace) -> SetUp:
    """The same case goes on as it was, but for the flags. Another takes only the grid."""
    folder = RunFolder(flags.start_from)
    if not folder.checkpoints() or not (stored := folder.stored_description()):
        raise UsageError(f"cannot start from {folder.path}: it is no run with a checkpoint.")
    given, kept = given_settings(flags), stored_settings(stored)
    files = stored_inputs(folder, stored) | _given_files(flags)
    preset, names = flags.preset or DEFAULT_PRESET, set() if flags.preset else {*_GRID}
    if stored["case_class"] == type(case).__name__:
        case = dataclasses.replace(case, **stored_parameters(stored, case))
        if not flags.preset and stored["preset"] in case.presets:
            preset, names = stored["preset"], {*kept}
    if given.keys() & {"stepper", *_GRID}:  # so that the step follows them
        names -= {*_OF_THE_STEPPER} if "stepper" in given else {"dt", "substeps"}
    case = with_parameters(case, flags.set)
    own = vars(case.presets[preset]) if preset in case.presets else {}
    changes = {name: kept[name] for name in names if name in kept and kept[name] != own.get(name)}
    if "dt" in names:
        changes |= {name: kept.get(name, "hevi") for name in ("dt", "stepper")}
    return SetUp(case, preset, changes | given, files)


def edited_defaults(
    scripted: Case, flags: argparse.Namespace, stored: Description | None, used: Description
) -> list[str]:
    """What to announce of those that the stored run overrides in the run that is `used`."""
    if not stored or stored["case_class"] != type(scripted).__name__:
        return []
    defaults = defaults_of(scripted, used["preset"])
    if used["preset"] != stored["preset"]:
        defaults["settings"] = {}
    given = {*given_settings(flags), *(text.partition("=")[0].strip() for text in flags.set)}
    return overridden(stored, defaults, used, given)


def _given_files(flags: argparse.Namespace) -> dict[str, Any]:
    files = {"terrain": flags.terrain, "sounding": flags.sounding}
    return {name: path for name, path in files.items() if path is not None}


def _solver_options(stored: Description) -> dict[str, Any]:
    """Those that shape its solvers, and not those that only print."""
    return {
        name: value or None
        for name, value in stored.get("petsc_options", {}).items()
        if name.startswith(PREFIXES) and not any(w in name for w in ("monitor", "view", "reason"))
    }
