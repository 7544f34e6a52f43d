"""What the built-in components of a climate share. They are written as a user's would be."""

import math
from numbers import Real
from typing import ClassVar

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._components.written import WrittenProcess
from equipoise._errors import UsageError
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.water import LATENT_ENERGY, VAPOUR_CV
from equipoise._state.discretisation import Discretisation
from equipoise.constants import LIQUID_CAPACITY

_LONGEST_STEP = 3 * 3600.0  # s. Radiation relaxes the lowest air in about twice this time


class ColumnPhysics(BuiltIn):
    on_subcells = True
    needs_water: ClassVar[bool] = False
    functions: ClassVar[tuple[str, ...]] = ()  # the parameters that need not be numbers
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}  # of parameters; by default from 0 up

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_field = name == "surface_temperature" and isinstance(value, str)
            if not (is_field or (name in self.functions and callable(value))):
                check_range(self, name, *self.ranges.get(name, (0, math.inf)))

    def bind(self, on: Discretisation) -> Process:
        return OnColumns(self, on)


class OnColumns(WrittenProcess):
    conserves = True

    def __init__(self, component: ColumnPhysics, on: Discretisation) -> None:
        if component.needs_water and not on.state.water:
            raise UsageError(f"{type(component).__name__} needs air with vapour.")
        super().__init__(component, on)
        self.is_trusted = type(component).__module__.startswith(__package__)

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        own = _LONGEST_STEP if has_margin else 4 * _LONGEST_STEP
        return min(own, super().step_limit(time, has_margin))


class Convection:
    """Whether a model has a scheme for it. Without one, its storms are as wide as its cells."""

    def __init__(self, on: Discretisation) -> None:
        self.has_scheme = False


def check_range(component: BuiltIn, name: str, low: float, high: float) -> None:
    value = getattr(component, name)
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and low <= value <= high):
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise UsageError(f"{type(component).__name__}'s {name} must be {span}, not {value!r}.")


def vapour_energy(air: AirColumns) -> np.ndarray:
    """Of a kilogram in each layer, internal and potential."""
    return LATENT_ENERGY + VAPOUR_CV * air.temperature + air.planet.gravity * air.at.z


def landed_energy(air: AirColumns) -> np.ndarray:
    """Of a kilogram of rain on the ground, which is as warm as the lowest layer."""
    ground = air.at.z[:, 0] - (air.floors[:, 1] - air.floors[:, 0]) / 2
    return LIQUID_CAPACITY * air.temperature[:, 0] + air.planet.gravity * ground


def land(air: AirColumns, rain: np.ndarray, energy: np.ndarray, dt: float) -> None:
    """So many kg/m², each with this energy."""
    air.precipitation += rain
    air.declare_inflow(ground=-rain * energy / dt, water=-rain / dt)
