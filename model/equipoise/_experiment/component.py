"""One process of the atmosphere, as a user describes it."""

import dataclasses
import inspect
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from equipoise._errors import UsageError
from equipoise._experiment.air import Flow, Forcing, Points
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.mixing import Mixing
from equipoise._experiment.tracer import check_name_and_units
from equipoise._experiment.water import Water

# Marks a parameter that older runs did not record. At its default it is left out, as in theirs.
LATER = {"is_later": True}
_METHODS = ("stored", "water", "tendency", "offer_mixing", "adjust", "step_limit", "diagnostics")


@dataclass(frozen=True)
class Stored:
    """A field that stays in place. `initial` is a number, or a function of `Points` in NumPy."""

    name: str
    units: str
    initial: float | Callable[[Points], Any] = 0.0
    surface: bool = False  # it has one value for each column, and not one for each node

    def __post_init__(self) -> None:
        check_name_and_units("stored field", self.name, self.units)


class Component:
    """Subclass it, best as a frozen dataclass, whose fields are its parameters.

    Every method is optional. What it does to the air's energy is the column `NAME_energy`.
    """

    name = ""  # by default the class's, as in deep_soil for DeepSoil
    on_subcells = False  # whether `adjust` gets the means of 2 × 2 sub-cells on a coarse sphere

    def stored(self) -> Sequence[Stored]:
        """Its own fields, which are then in `air.stored` and `flow.stored`."""
        return ()

    def water(self) -> Sequence[Water]:
        """Further kinds of water for moist air to carry. They start at zero."""
        return ()

    def tendency(self, flow: Flow, at: Points) -> Forcing | None:
        """Sources of momentum, heat and tracers, in UFL. It is called once."""
        return None

    def offer_mixing(self, air: AirColumns) -> Mixing:
        """Diffusivities and surface fluxes, for the implicit solve that follows the dynamics."""
        return Mixing()

    def adjust(self, air: AirColumns, dt: float) -> None:
        """Change the columns in place, after each step of the dynamics."""

    def step_limit(self, air: AirColumns) -> Any:
        """The longest step that it can bear, in s: a number, or an array whose least counts."""
        return math.inf

    def diagnostics(self, air: AirColumns) -> Mapping[str, Any]:
        """By name, a value for each column. Its mean by area goes into `diagnostics.csv`."""
        return {}


def name_of_component(component: Component) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(component).__name__)
    return component.name or words.lower().lstrip("_")


def method_of(component: Component, name: str) -> Callable[..., Any] | None:
    """Its own version, if it has one."""
    method = getattr(component, name)
    return None if getattr(method, "__func__", None) is getattr(Component, name) else method


def parameters_of(component: Component) -> dict[str, Any]:
    """The same in every process: a function is known by its name, and an object by its type."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [*map(plain, value)]
        if hasattr(value, "tolist") and getattr(value, "size", 0) <= 1000:
            return value.tolist()
        if isinstance(value, str | int | float | None):
            return value
        return getattr(value, "__name__", type(value).__name__)

    names = [name for name in vars(component) if name[0] != "_"]
    if dataclasses.is_dataclass(component):
        names = [
            field.name
            for field in dataclasses.fields(component)
            if field.metadata != LATER or getattr(component, field.name) != field.default
        ]
    return {name: plain(getattr(component, name)) for name in names}


def label_of(title: str, parameters: Mapping[str, Any]) -> str:
    given = (f"{name}={value}" for name, value in parameters.items() if value is not None)
    return f"{title}({', '.join(given)})"


def check_component(component: Any) -> None:
    if isinstance(component, type) and issubclass(component, Component):
        raise UsageError(f"{component.__name__} is a class. Give {component.__name__}().")
    if not isinstance(component, Component):
        raise UsageError(f"a component must be of a subclass of Component, not {component!r}.")
    title = type(component).__name__
    check_name_and_units("component", name_of_component(component).replace("_", "") + "0")
    for name in _METHODS:
        wanted = list(inspect.signature(getattr(Component, name)).parameters)
        try:
            inspect.signature(getattr(component, name)).bind(*wanted[1:])
        except TypeError:
            raise UsageError(f"{title} needs a method {name}({', '.join(wanted)}).") from None
        except ValueError:  # it has no signature to read
            pass
    unused = [name for name in _METHODS if not method_of(component, name)]
    for name, _ in inspect.getmembers(type(component), inspect.isfunction):
        meant = {"forcing": ["tendency"], "physics": ["adjust"]}.get(name)
        meant = meant or get_close_matches(name, _METHODS, n=1, cutoff=0.8)
        if name not in _METHODS and name[0] != "_" and meant and meant[0] in unused:
            message = f"the model does not use {title}.{name}. Did you mean {meant[0]}?"
            warnings.warn(message, stacklevel=1)
