"""What a test case is made of: parameters and formulas, with no mesh, solver or output."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import warnings
from abc import ABC, ABCMeta, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import CodeType
from typing import Any, ClassVar

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.air import Air, Flow, Forcing, Points, on_planet
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.component import Component
from equipoise._experiment.domains import Domain
from equipoise._experiment.noise import white_noise
from equipoise._experiment.planet import EARTH, Planet
from equipoise._experiment.settings import Settings
from equipoise._experiment.tracer import Tracer

# Older cases may use these names for something else.
_HOOKS = ("ground", "tracers", "physics", "prescribed_wind", "components", "white_noise")
# The attribute, a function of `at`, that a copy of a case has when it runs with a sounding.
SOUNDING_AIR = "_sounding_air"


def parameter(default: Any, unit: str, meaning: str, *, choices: tuple[str, ...] = ()) -> Any:
    """Declare a field of a case that `--set` can change and `--help` describes."""
    return dataclasses.field(
        default=default, metadata={"unit": unit, "meaning": meaning, "choices": choices}
    )


class _CaseType(ABCMeta):
    """Makes parameters work in a subclass that was not marked as a dataclass."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        for ancestor in reversed(cls.__mro__):
            _declare_parameters(ancestor)
        parameters = dataclasses.fields(cls)  # type: ignore[arg-type]
        for field in parameters[len(arguments) :]:
            value = inspect.getattr_static(cls, field.name, field.default)
            if value is not field.default and not hasattr(value, "__get__") and field.init:
                owner = next(c for c in cls.__mro__ if "__init__" in vars(c))
                if field.name in inspect.signature(owner.__init__).parameters:  # type: ignore[misc]
                    keywords.setdefault(field.name, value)
        return super().__call__(*arguments, **keywords)


def _declare_parameters(cls: Any) -> None:
    new = [name for name, value in vars(cls).items() if isinstance(value, dataclasses.Field)]
    if new and issubclass(type(cls), _CaseType):
        hints = vars(cls).get("__annotations__", {})
        cls.__annotations__ = {name: hints.get(name, Any) for name in new}
        dataclass(frozen=True)(cls)


@dataclass(frozen=True)
class Case(ABC, metaclass=_CaseType):
    """An experiment. Subclass it as a frozen dataclass, whose fields are its parameters."""

    presets: ClassVar[Mapping[str, Settings]] = {}
    # Rayleigh damping of w, in 1/s, on the interior interfaces from the highest downward.
    damping_rates: ClassVar[tuple[float, ...]] = ()
    # The built-in case whose figures suit this one. By default they follow from the domain.
    figures: ClassVar[str] = ""
    # A good step for each of the other steppers, in HEVI's steps.
    step_multiples: ClassVar[Mapping[str, float]] = {}
    # For the case as it stands. A subclass, or a run with other physics, keeps its preset's.
    fastest_stepper: ClassVar[str] = ""
    # Taken in place of a preset's if it alone makes a given step of HEVI's stable.
    spare_viscosity: ClassVar[float] = 0.0
    planet = EARTH

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Whoever calls a case's methods, the `Air` that they make is of the case's planet."""
        super().__init_subclass__(**keywords)
        for name in set(vars(cls).get("__annotations__", {})) & set(_HOOKS) - set(vars(cls)):
            setattr(cls, name, dataclasses.field())  # or our method would be its default
        for name in {"background", "perturbed", *vars(cls)}:
            method = inspect.getattr_static(cls, name)
            if inspect.isfunction(method) and not name.startswith("__"):
                method = _yielding_to_sounding(method) if name == "background" else method
                setattr(cls, name, _on_its_planet(method))

    @abstractmethod
    def domain(self) -> Domain:
        """The sphere or box that the air fills."""

    def background(self, at: Points) -> Air:
        """The hydrostatic state. The model brings its columns into discrete balance.

        With a sounding it can be left out, and `super().background(at)` is the sounding's air.
        """
        if sounding_air := getattr(self, SOUNDING_AIR, None):
            return sounding_air(at)
        raise UsageError(
            f"the case {type(self).__name__} has no air: write its background(self, at), or give "
            "it a sounding."
        )

    def perturbed(self, air: Air, at: Points) -> Air:
        """The initial state, given the balanced background."""
        return air

    def forcing(self, flow: Flow, at: Points) -> Forcing | None:
        """Sources of momentum, heat and tracers, in UFL."""
        return None

    def ground(self, at: Points) -> Any:
        """Its height in m, at `at.x` and `at.y`."""
        return 0.0

    def height_above_ground(self, at: Points) -> Any:
        """In m, over the case's own ground or that of a terrain file. It is for `perturbed`."""
        if not (ground := own_method(self, "ground")):
            return at.z
        x, y = np.broadcast_arrays(at.x, at.y)
        heights = ground(Points(x.flatten(), y.flatten(), np.zeros(x.size)))
        return at.z - np.broadcast_to(heights, x.size).reshape(x.shape)

    def white_noise(self, at: Points, seed: int = 0) -> np.ndarray:
        """Uniform from −1 to 1, and the same on any number of ranks. It is for `perturbed`."""
        return white_noise(at, self.domain(), seed)

    def tracers(self) -> Sequence[Tracer]:
        """What the air carries, besides any water."""
        return ()

    def components(self) -> Sequence[Component]:
        """Its processes. A built-in one takes the place of the one that the settings make."""
        return ()

    def physics(self, air: AirColumns, dt: float) -> None:
        """Change the columns in place, after each step of the dynamics."""
        return None

    def prescribed_wind(self, at: Points, time: float) -> tuple[Any, Any]:
        """(u, v), in place of the dynamics. w then follows from continuity."""
        return 0.0, 0.0


def planet_of(case: Case) -> Planet:
    """A case from before there were planets may use the name for something else."""
    if isinstance(case.planet, Planet):
        return case.planet
    warnings.warn(
        f"the case's planet is {case.planet!r}, which is no Planet(...), so the Earth is used.",
        stacklevel=1,
    )
    return EARTH


def own_method(case: Case, name: str) -> Callable[..., Any] | None:
    """The case's version of an optional method, if it has one."""
    method, original = getattr(case, name, None), getattr(Case, name)
    if not callable(method) or getattr(method, "__func__", None) is original:
        return None
    wanted = list(inspect.signature(original).parameters)
    try:
        inspect.signature(method).bind(*wanted[1:])
    except TypeError:
        message = f"the case's {name} is not used, since it is no {name}({', '.join(wanted)})."
        if not is_helper(case, name):
            raise UsageError(message.replace("is not used", "cannot be used")) from None
        warnings.warn(message, stacklevel=1)
        return None
    except ValueError:  # it has no signature to read
        pass
    return method


def is_helper(case: Case, name: str) -> bool:
    """An older case may have a method of that name for its other methods to call."""
    classes = (cls for cls in type(case).__mro__ if cls not in Case.__mro__)
    members = (member for cls in classes for own, member in vars(cls).items() if own != name)
    return any(name in names_read_by(member) for member in members)


def names_read_by(value: Any) -> set[str]:
    """The names in a method, and in the functions within it."""
    if isinstance(value, CodeType):
        return {*value.co_names}.union(*map(names_read_by, value.co_consts))
    function = getattr(value, "fget", None) or getattr(value, "func", value)
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    return names_read_by(code) if isinstance(code, CodeType) else set()


def _yielding_to_sounding(method: Callable[..., Any]) -> Callable[..., Any]:
    """A sounding stands in for a background that is made from nothing, and not from another."""
    if "background" in names_read_by(method):
        return method

    @functools.wraps(method)
    def wrapped(case: Case, *arguments: Any, **keywords: Any) -> Any:
        chosen = getattr(case, SOUNDING_AIR, None) or functools.partial(method, case)
        return chosen(*arguments, **keywords)

    return wrapped


def _on_its_planet(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapped(case: Case, *arguments: Any, **keywords: Any) -> Any:
        with on_planet(planet_of(case)):
            return method(case, *arguments, **keywords)

    return wrapped
