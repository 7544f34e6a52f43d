"""Let a script resume a run that it began with other defaults, or with files that are gone."""

import dataclasses
from weakref import WeakKeyDictionary

from equipoise._errors import Notice
from equipoise._experiment.case import Case
from equipoise._experiment.settings import Settings, coupling_of
from equipoise._files.description import (
    FIRST_SPLIT,
    Description,
    first_format,
    stored_parameters,
    stored_settings,
)
from equipoise._files.folder import RunFolder
from equipoise._files.script_defaults import defaults_of
from equipoise._files.stored_inputs import is_read_anew, stored_inputs
from equipoise._initial.inputs import read_inputs
from equipoise._model.model import Model, core_of, given_to, rebuild

_RETUNED_IN_FORMAT = 3
# For each run of the command line, the case as its script gave it, before any flag.
SCRIPTED: WeakKeyDictionary[Model, Case] = WeakKeyDictionary()


def script_defaults(model: Model) -> Description | None:
    """In Python, a default cannot be told from what was given."""
    return defaults_of(SCRIPTED[model], core_of(model).preset) if model in SCRIPTED else None


def adopt_stored_inputs(model: Model, folder: RunFolder, stored: Description) -> list[str]:
    """The terrain and the sounding, if the script now gives none. Returns what to announce."""
    core = core_of(model)
    own = {"terrain": core.inputs.relief, "sounding": core.inputs.sounding}
    if is_read_anew(core.inputs.sounding, stored):
        own["sounding"] = None
    if not (missing := [name for name in own if stored.get(name) and not own[name]]):
        return []
    settings, kept = model.settings, stored_inputs(folder, stored)
    terrain, sounding = (own[name] or kept.get(name) for name in own)
    inputs = read_inputs(model.case, settings, terrain, sounding, core.comm)
    rebuild(model, model.case, settings, inputs)
    return [Notice(f"note: the stored run keeps its {' and '.join(missing)}.")]


def adopt_earlier_defaults(model: Model, stored: Description) -> list[str]:
    """Take from the stored run what the script left to a default. Returns what to announce."""
    case, given = model.case, given_to(model)
    names = {*FIRST_SPLIT, "physics_grid", "water_heat", "dissipative_heating"}
    if stored["case_class"] != type(case).__name__:
        return []
    if is_old := first_format(stored) < _RETUNED_IN_FORMAT:
        names |= {"transport", "upwind", "viscosity"}
    kept_settings = Settings(**stored_settings(stored))
    if core_of(model).preset in case.presets:  # then we may have chosen these
        names |= {"stepper", "dt", "courant", *["viscosity"] * ("dt" in given)}
    settings = {
        name: value
        for name, value in vars(kept_settings).items()
        if name in names - given and value != getattr(model.settings, name)
    }
    if "coupling" not in given:  # which would otherwise follow a change of the step
        coupling = coupling_of(kept_settings)
        if coupling != coupling_of(dataclasses.replace(model.settings, **settings)):
            settings["coupling"] = coupling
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
    if not core_of(model).is_moist:
        settings.pop("coupling", None)
        settings.pop("physics_grid", None)
        settings.pop("water_heat", None)
    kept = ", ".join(f"{name} = {value}" for name, value in (settings | parameters).items())
    return [Notice(f"note: the stored run keeps its {kept}.")] * bool(kept)
