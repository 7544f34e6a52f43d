"""Name each of several runs by what sets it apart."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ._runs import Run

# These decide what is written, so they matter only when nothing else differs.
_MINOR = ("end_time", "output_interval")
_UNSET = object()


def labels(runs: Sequence[Run]) -> list[str]:
    inputs = [_inputs(run) for run in runs]
    keys = list(dict.fromkeys(key for values in inputs for key in values))
    differing = [key for key in keys if len({_show(key, values) for values in inputs}) > 1]
    shown = [key for key in differing if key[1] not in _MINOR] or differing
    if ("case", "") in shown:
        # Cases differ in nearly everything, so say only what varies within each.
        texts = [_within_its_case(values, inputs, shown) for values in inputs]
    else:
        texts = [", ".join(_show(key, values) for key in shown) for values in inputs]
    return [
        text if texts.count(text) == 1 else f"{text} ({folder})" if text else folder
        for text, folder in zip(texts, _folder_names(runs), strict=True)
    ]


def _inputs(run: Run) -> dict[tuple[str, str], Any]:
    description = run.description
    values = {("case", ""): description["case"]}
    for section in ("settings", "parameters", "petsc_options"):
        values |= {(section, name): value for name, value in description[section].items()}
    values |= {("planet", name): value for name, value in vars(run.planet).items()}
    return values | {("run", "ranks"): description.get("ranks", _UNSET)}


def _within_its_case(own: dict, inputs: list[dict], keys: list[tuple[str, str]]) -> str:
    peers = [values for values in inputs if values["case", ""] == own["case", ""]]
    varying = [key for key in keys if len({_show(key, values) for values in peers}) > 1]
    return ", ".join([own["case", ""], *(_show(key, own) for key in varying)])


def _show(key: tuple[str, str], values: dict[tuple[str, str], Any]) -> str:
    (section, name), value = key, values.get(key, _UNSET)
    if section == "petsc_options":
        name = f"-{name.lstrip('-')}"
        if value is _UNSET:
            return f"no {name}"
        return name if value in (None, "") else f"{name} {_text(value)}"
    return f"{name} unset" if value is _UNSET else f"{name} = {_text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _folder_names(runs: Sequence[Run]) -> list[str]:
    """As few of the paths' last parts as tell them apart."""
    paths = [run.path.resolve().parts for run in runs]
    for depth in range(1, max(map(len, paths)) + 1):
        names = [str(Path(*parts[-depth:])) for parts in paths]
        if len(set(names)) == len(names):
            break
    return names
