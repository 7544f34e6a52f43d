"""Let a script resume a run that it began when the defaults were different."""

import dataclasses

from equipoise._files.description import (
    Description,
    first_format,
    stored_parameters,
    stored_settings,
)
from equipoise._model.model import Model, core_of, given_to, rebuild

_RETUNED_IN_FORMAT = 3


def adopt_earlier_defaults(model: Model, stored: Description) -> list[str]:
    """Take from the stored run what the script left to a default. Returns what to announce."""
    case, given, names = model.case, given_to(model), set()
    if stored["case_class"] != type(case).__name__:
        return []
    if is_old := first_format(stored) < _RETUNED_IN_FORMAT:
        names |= {"transport", "upwind", "viscosity"}
    preset = case.presets.get(core_of(model).preset)
    if preset and preset.stepper != model.settings.stepper:  # then we chose the step
        names |= {"stepper", "dt"}
    settings = {
        name: value
        for name, value in stored_settings(stored).items()
        if name in names - given and value != getattr(model.settings, name)
    }
    defaults = {field.name: field.default for field in dataclasses.fields(case)}
    parameters = {
        name: value
        for name, value in stored_parameters(stored, case).items()
        if is_old and value != getattr(case, name) == defaults[name]
    }
    if not settings | parameters:
        return []
    rebuild(
        model,
        dataclasses.replace(case, **parameters),
        dataclasses.replace(model.settings, **settings),
    )
    kept = ", ".join(f"{name} = {value}" for name, value in (settings | parameters).items())
    return [f"note: the stored run keeps its {kept}."]
