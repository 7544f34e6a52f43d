"""What a script asks for before any flag, kept so that an edit is not overridden in silence."""

import dataclasses
from collections.abc import Collection

from equipoise._experiment.case import Case
from equipoise._experiment.settings import plain
from equipoise._files.description import Description, as_json, stored_settings


def defaults_of(case: Case, preset: str) -> Description:
    return as_json(
        {
            "parameters": {f.name: getattr(case, f.name) for f in dataclasses.fields(case)},
            "settings": plain(case.presets[preset]) if preset in case.presets else {},
        }
    )


def overridden(
    stored: Description, defaults: Description, used: Description, given: Collection[str]
) -> list[str]:
    """A warning for each kind of default that has been edited, and yields to the stored run.

    `used` has the run's parameters and settings, and `given` the names that have flags. Before
    format 5 no defaults were kept, so that an edit cannot be told from an earlier flag.
    """
    notes, values = [], stored | {"settings": stored_settings(stored)}
    for kind, advice in ("parameters", "--set"), ("settings", "a flag"):
        before = (stored.get("defaults") or values).get(kind, {})
        kept = [
            f"{name} = {used[kind][name]}, where the script now has {value}"
            for name, value in defaults[kind].items()
            if name not in given and before.get(name, value) != value != used[kind][name]
        ]
        if kept:
            is_likely_a_flag = kind == "settings" and not stored.get("defaults")
            notes.append(
                f"{'note' if is_likely_a_flag else 'warning'}: the run keeps its stored "
                f"{'; and '.join(kept)}. To change that, give {advice}, with --start-from if it "
                "alters the solution."
            )
    return notes
