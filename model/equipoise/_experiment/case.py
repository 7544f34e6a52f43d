"""What a test case is made of: parameters and formulas, with no mesh, solver or output."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from equipoise._experiment.air import Air, Flow, Forcing, Points, on_planet
from equipoise._experiment.domains import Domain
from equipoise._experiment.planet import EARTH, Planet
from equipoise._experiment.settings import Settings


def parameter(default: Any, unit: str, meaning: str, *, choices: tuple[str, ...] = ()) -> Any:
    """Declare a field of a case that `--set` can change and `--help` describes."""
    return dataclasses.field(
        default=default, metadata={"unit": unit, "meaning": meaning, "choices": choices}
    )


@dataclass(frozen=True)
class Case(ABC):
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
        for name in {"background", "perturbed", *vars(cls)}:
            method = inspect.getattr_static(cls, name)
            if inspect.isfunction(method) and not name.startswith("__"):
                setattr(cls, name, _on_its_planet(method))

    @abstractmethod
    def domain(self) -> Domain:
        """The sphere or box that the air fills."""

    @abstractmethod
    def background(self, at: Points) -> Air:
        """The hydrostatic state. The model brings its columns into discrete balance."""

    def perturbed(self, air: Air, at: Points) -> Air:
        """The initial state, given the balanced background."""
        return air

    def forcing(self, flow: Flow, at: Points) -> Forcing | None:
        """Sources of momentum and heat, in UFL."""
        return None


def planet_of(case: Case) -> Planet:
    """A case from before there were planets may use the name for something else."""
    if isinstance(case.planet, Planet):
        return case.planet
    warnings.warn(
        f"the case's planet is {case.planet!r}, which is no Planet(...), so the Earth is used.",
        stacklevel=1,
    )
    return EARTH


def _on_its_planet(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapped(case: Case, *arguments: Any, **keywords: Any) -> Any:
        with on_planet(planet_of(case)):
            return method(case, *arguments, **keywords)

    return wrapped
