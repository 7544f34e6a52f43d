"""Find the slips in a case that would otherwise pass in silence, or end in a traceback."""

import dataclasses
import inspect
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.case import Case, is_helper, names_read_by, own_method
from equipoise._experiment.component import Component
from equipoise._experiment.domains import Box, Sphere
from equipoise._experiment.settings import Settings
from equipoise._experiment.tracer import Tracer

# Those that the model reads.
_MEMBERS = [
    n for n in vars(Case) if n[0] != "_" and n not in ("height_above_ground", "white_noise")
]
# A method with these arguments is meant for the model, whatever its name.
_BY_ARGUMENTS = {("air", "at"): "perturbed", ("flow", "at"): "forcing", ("air", "dt"): "physics"}
_PLAIN_ZERO = re.compile(r"(?<![\w.-])0\.?0* *\*|(\*=?|\+=) *0\.?0*(?![\w.])")  # as in 0 * bubble
_SYNONYMS = {
    **dict.fromkeys(("terrain", "topography", "orography", "surface_height"), "ground"),
    **dict.fromkeys(("initial", "initial_state", "initial_conditions"), "perturbed"),
}


def check_is_case(case: Any) -> None:
    if isinstance(case, type) and issubclass(case, Case):
        raise UsageError(f"{case.__name__} is a class. Give an instance of it: {case.__name__}().")
    if not isinstance(case, Case):
        raise UsageError(f"a case must be an instance of a subclass of Case, not {case!r}.")
    presets = case.presets
    if not isinstance(presets, Mapping) or not all(
        isinstance(s, Settings) for s in presets.values()
    ):
        raise UsageError('the case\'s presets must be like {"quick": Settings(...)}.')


def check_case(case: Any) -> None:
    """What cannot run is refused. What can, but was perhaps not meant, gets a warning."""
    check_is_case(case)
    if not isinstance(domain := case.domain(), Box | Sphere):
        raise UsageError(f"the case's domain must return a Box or a Sphere, not {domain!r}.")
    if np.ndim(case.damping_rates) != 1 or not all(map(_is_rate, case.damping_rates)):
        raise UsageError(
            "the case's damping_rates must be a tuple of rates that are not negative, such as "
            f"(0.1,) with its comma, not {case.damping_rates!r}."
        )
    for message in (*_odd_choices(case), *_unused_members(case)):
        warnings.warn(message, stacklevel=1)


def tracers_of(case: Case) -> tuple[Tracer, ...]:
    tracers = _listed(case, "tracers", Tracer)
    names = [tracer.name for tracer in tracers]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"the case has two tracers named {repeated[0]!r}.")
    return tracers


def components_of(case: Case) -> tuple[Component, ...]:
    return _listed(case, "components", Component)


def _listed(case: Case, name: str, kind: type) -> tuple[Any, ...]:
    """From its method, or from a plain list in that place."""
    method = own_method(case, name)
    declared: Any = method() if method else getattr(case, name)
    declared = [declared] if isinstance(declared, kind) else declared
    fits = (
        [isinstance(item, kind) for item in declared] if isinstance(declared, list | tuple) else [0]
    )
    if not any(fits) and (not method or is_helper(case, name)):
        return ()
    if not all(fits):
        raise UsageError(
            f"the case's {name} must return a list of {kind.__name__}, not {declared!r}."
        )
    return tuple(declared)


def is_built_in(thing: Any) -> bool:
    """Whether a class or a function is that of one of our cases, even if it runs as a script."""
    if inspect.isclass(thing):  # whose module may be gone
        own = [
            getattr(member, "fget", member)
            for name, member in vars(thing).items()
            if name[:2] != "__"
        ]
        own = [
            f for f in own if getattr(f, "__qualname__", "").startswith(f"{thing.__qualname__}.")
        ]
        return any(map(is_built_in, filter(inspect.isfunction, own)))
    folder = Path(inspect.unwrap(thing).__code__.co_filename).resolve().parent
    return folder == Path(str(import_module("equipoise.testcases").__file__)).resolve().parent


def changed_parameters(case: Case) -> dict[str, Any]:
    """The default of each plain parameter that has been given another value."""
    defaults = {f.name: getattr(type(case), f.name, f.default) for f in dataclasses.fields(case)}
    return {
        name: default
        for name, default in defaults.items()
        if isinstance(default, Real | str | tuple | None)
        and repr(getattr(case, name)) != repr(default)
    }


def is_perturbed(case: Case) -> bool:
    """Whether it has a perturbation that no zero, in a parameter or in its text, switches off."""
    methods = _perturbing_methods(case)
    names = set(changed_parameters(case)).union(*map(names_read_by, methods))
    values = [getattr(case, f.name) for f in dataclasses.fields(case) if f.name in names]
    if not methods or any(isinstance(value, Real) and value == 0 for value in values):
        return False
    with suppress(OSError, TypeError):  # there may be no source
        return not any(_PLAIN_ZERO.search(inspect.getsource(method)) for method in methods)
    return True


def follows_ground(case: Case) -> bool:
    """Whether its perturbation, if any, asks where the ground is."""
    names = [names_read_by(method) for method in _perturbing_methods(case)]
    return not names or any(read & {"ground", "height_above_ground"} for read in names)


def _perturbing_methods(case: Case) -> list[Any]:
    """Its `perturbed`, the inherited one if that is called, and the methods that they call."""
    methods: list[Any] = []
    for cls in type(case).__mro__:
        method = vars(cls).get("perturbed")
        if method is None or inspect.unwrap(method) is Case.perturbed:
            continue
        names = names_read_by(method)
        called = (getattr(type(case), name, None) for name in names - vars(Case).keys())
        methods += [method, *filter(inspect.isfunction, called)]
        if "perturbed" not in names:
            break
    return methods


def _is_rate(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def _odd_choices(case: Case) -> Iterator[str]:
    for field in dataclasses.fields(case):
        value, choices = getattr(case, field.name), field.metadata.get("choices")
        if choices and value not in choices:
            yield f"the case's {field.name} is {value!r}, and not one of {', '.join(choices)}."
        if isinstance(field.default, bool) and isinstance(value, str):
            yield f"the case's {field.name} is the word {value!r}, which counts as {bool(value)}."


def _unused_members(case: Case) -> Iterator[str]:
    """Those that nothing in the class reads, and that look like something which the model does."""
    classes = [cls for cls in type(case).__mro__ if cls not in Case.__mro__]
    members = {name: value for cls in reversed(classes) for name, value in vars(cls).items()}
    read = {
        name for cls in classes for value in vars(cls).values() for name in names_read_by(value)
    }
    known = [*_MEMBERS, *(field.name for field in dataclasses.fields(case))]
    for name, value in members.items():
        if name.startswith("_") or name in known or name in read:
            continue
        owner = next(cls for cls in classes if name in vars(cls))
        free = [other for other in known if not _defines(owner, other)]
        meant = get_close_matches(name.lower(), free, n=1, cutoff=0.72)
        if inspect.isfunction(value):
            arguments: Any = tuple(inspect.signature(value).parameters)[1:]
            likely = _SYNONYMS.get(name) or _BY_ARGUMENTS.get(arguments)
            meant = [likely] if likely in free else meant
        if name in vars(Settings)["__annotations__"]:
            yield f"the model does not read the case's {name}. Put it in the Settings of a preset."
        elif meant:
            yield f"the model does not use the case's {name}. Did you mean {meant[0]}?"


def _defines(cls: type, name: str) -> bool:
    """Every subclass has the methods that it inherits wrapped again."""
    own, *inherited = (
        inspect.unwrap(vars(c)[name]) if name in vars(c) else None for c in cls.__mro__
    )
    return name in vars(cls) and not any(own is other for other in inherited)
