"""What defines a run: the content of `run.json`, which each checkpoint carries too."""

import dataclasses
import inspect
import json
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from equipoise._errors import UsageError
from equipoise._experiment.case import Case, planet_of
from equipoise._experiment.planet import Planet
from equipoise._experiment.settings import Settings, coupling_of, plain
from equipoise._version import VERSION

FORMAT = 6
# These may change on resuming.
_FREE_SETTINGS = (
    *("end_time", "output_interval", "means_interval", "means_start", "statistics_interval"),
    *("dt", "courant"),
)
# The split stepper had no choice of these before format 6.
FIRST_SPLIT = {"dissipation": "stage", "vertical_advection": "explicit", "off_centring": "all"}
# The JSON types of what a resumed run reads. A list of one type stands for any number of them.
_REQUIRED = {
    **dict.fromkeys(["case", "case_class", "preset"], str),
    **dict.fromkeys(["settings", "parameters", "domain"], dict),
    "format": int,
    "damping_rates": list,
}
_OPTIONAL = {
    **dict.fromkeys(["vtk", "single_precision"], bool | int),
    **dict.fromkeys(["planet", "petsc_options", "background"], dict),
    "first_format": int,
    "checkpoint_interval": int | float,
    "variables": [str],
    "pressure_levels": [int | float],
    "forcings": [[str]],
    **dict.fromkeys(["terrain", "sounding", "defaults"], dict | None),
    "ground": [int | float],
    **{name: [dict] for name in ("tracers", "components", "stored")},
    "water_kinds": [str],
    "start_from": str | None,
}

Description = dict[str, Any]


def case_name(case: Case) -> str:
    """The name of the case's script, or of its class if it was typed into a notebook."""
    try:
        script = Path(inspect.getfile(type(case)))
    except (OSError, TypeError):
        script = Path()
    if script.is_file():
        return script.stem
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(case).__name__).lower()


def describe(case: Case, preset: str, settings: Settings) -> Description:
    domain = case.domain()
    description = {
        "format": FORMAT,
        "case": case_name(case),
        "case_class": type(case).__name__,
        "figures": case.figures,
        "preset": preset,
        "settings": plain(settings),
        "parameters": {field.name: getattr(case, field.name) for field in dataclasses.fields(case)},
        "domain": {"kind": type(domain).__name__.lower(), **dataclasses.asdict(domain)},
        "planet": dataclasses.asdict(planet_of(case)),
        "damping_rates": case.damping_rates,
    }
    return as_json(description)


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("firedrake", "petsc4py", "numpy")}
    return {"equipoise": VERSION, "python": platform.python_version(), **packages}


def check_format(description: Description, source: Path) -> None:
    if description["format"] > FORMAT:
        raise UsageError(
            f"{source} has format {description['format']}, and this release of Equipoise reads up "
            f"to format {FORMAT}. Upgrade to open it."
        )


def read_description(text: str | bytes, source: Path) -> Description:
    """Raises `ValueError`, or another of `folder.DAMAGE`, unless a run can go on from it."""
    description = json.loads(text)
    if _is_a(description["format"], int | float):
        check_format(description, source)
    kinds = _REQUIRED | {name: kind for name, kind in _OPTIONAL.items() if name in description}
    if not (
        all(_is_a(description[name], kind) for name, kind in kinds.items())
        and _is_a([*description.get("petsc_options", {}).values()], [str | None])
        and _is_a([*description.get("background", {}).values()], [[int | float]])
        and _is_a([*(description.get("defaults") or {}).values()], [dict])
        and all(len(pair) == 2 for pair in description.get("forcings", []))
        and all(isinstance(tracer["name"], str) for tracer in description.get("tracers", []))
        and all({"name", "surface"} <= field.keys() for field in description.get("stored", []))
        and all(
            _is_a(component["class"], str) and _is_a(component["parameters"], dict)
            for component in description.get("components", [])
        )
    ):
        raise ValueError("an entry is of the wrong type")
    try:
        solution_inputs(description)
    except UsageError as error:
        raise ValueError(error) from None
    return description


def _is_a(value: Any, kind: Any) -> bool:
    if isinstance(kind, list):
        return isinstance(value, list) and all(_is_a(item, kind[0]) for item in value)
    return isinstance(value, kind)


def stored_planet(description: Description) -> Planet:
    """Format 1 knew only the Earth."""
    try:
        return Planet(**description.get("planet", {}))
    except (TypeError, UsageError):
        raise UsageError(f"the run's planet, {description['planet']}, is damaged.") from None


def stored_settings(description: Description) -> dict[str, Any]:
    """Before format 3 there was only the paper's transport. The rest came with format 6."""
    settings = description["settings"]
    return {
        "transport": "paper",
        "physics_grid": "nodes",
        "water_heat": "approximate",
        **(FIRST_SPLIT if settings.get("stepper") == "split" else {}),
        **settings,
    }


def stored_parameters(description: Description, case: Case) -> dict[str, Any]:
    """Those that this case has, and that JSON can hold."""
    known = {field.name: getattr(case, field.name) for field in dataclasses.fields(case)}
    parameters = {}
    for name, value in description["parameters"].items():
        if isinstance(present := known.get(name), bool | int | float | str | tuple):
            may_be_unset = value is None and not isinstance(present, tuple)
            if _json_type(value) != _json_type(present) and not may_be_unset:
                raise UsageError(
                    f"cannot resume: the stored parameter {name} is {value!r}, where the case has "
                    f"{present!r}. Begin a new run with --start-from DIR."
                )
            parameters[name] = tuple(value) if isinstance(present, tuple) else value
        elif name in known and present is None and isinstance(value, int | float):
            parameters[name] = value
    return parameters


def _json_type(value: Any) -> type:
    return {bool: float, int: float}.get(kind := type(as_json(value)), kind)


def as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=_plain))


def first_format(description: Description) -> int:
    """The format in which the run began. Resuming it writes the present one."""
    return int(description.get("first_format") or description["format"])


def check_same_solution(stored: Description, new: Description) -> None:
    """Refuse to go on from `stored` with anything that would change the solution."""
    before, after = solution_inputs(stored), solution_inputs(new)
    # What a later release has added is missing from `stored`, and defaults to the old behaviour.
    names = [name for name in before if before[name] != after.get(name)]
    if "the case" in names:
        names = ["the case"]
    if names:
        changes = "; ".join(f"{n} was {before[n]} and is now {after.get(n)}" for n in names)
        raise UsageError(
            f"cannot resume with a change that alters the solution: {changes}. "
            "Leave it out, or begin a new run from this one's state with --start-from DIR."
        )


def solution_inputs(description: Description) -> dict[str, Any]:
    stored = Settings(**stored_settings(description))
    settings = vars(stored) | {"coupling": coupling_of(stored)}
    planet = dataclasses.asdict(stored_planet(description))
    return {
        "the case": f"{description['case']} ({description['case_class']})",
        **{name: value for name, value in settings.items() if name not in _FREE_SETTINGS},
        **{f"parameter {name}": value for name, value in description["parameters"].items()},
        **{f"the domain's {name}": value for name, value in description["domain"].items()},
        **{f"the planet's {name}": value for name, value in planet.items()},
        "damping_rates": description["damping_rates"],
    }


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
