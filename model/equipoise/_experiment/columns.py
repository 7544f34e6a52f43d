"""What a physics function takes."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.air import Points
from equipoise._experiment.planet import Planet
from equipoise._experiment.water import WATER, gas_constant_of


class Amounts(Mapping[str, Any]):
    """Values by the tracers' names. Assigning to one changes it in place."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise unknown_name("tracer", name, self._values)
        return self._values[name]

    def __setitem__(self, name: str, value: Any) -> None:
        if value is not self[name]:
            self[name][...] = value

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Any:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class AirColumns:
    """This rank's air, as NumPy arrays of (column, level), with the lowest layer first.

    Change `temperature`, `u`, `v`, `tracers` and `precipitation` in place. The dry air stays where
    it is, so heat goes in at fixed volume.
    """

    _CHANGEABLE = ("temperature", "u", "v", "precipitation")

    at: Points  # the middles of the layers
    time: float  # at the end of the step
    planet: Planet
    dry_density: np.ndarray
    thickness: np.ndarray  # a layer's volume over the area of its column, in m
    temperature: np.ndarray
    tracers: Amounts  # per kg of dry air, with any water among them
    precipitation: np.ndarray  # in kg/m² since the start, for each column

    def __init__(self, wind: Callable[[str], np.ndarray], **members: Any) -> None:
        vars(self).update(members, _wind=wind)

    @cached_property
    def u(self) -> np.ndarray:
        return vars(self)["_wind"]("u")

    @cached_property
    def v(self) -> np.ndarray:
        return vars(self)["_wind"]("v")

    @property
    def pressure(self) -> np.ndarray:
        """For the present temperature and vapour."""
        vapour = self.tracers[WATER[0]] if WATER[0] in self.tracers else 0  # noqa: SIM401
        pressure = self.dry_density * gas_constant_of(vapour, self.planet) * self.temperature
        pressure.flags.writeable = False
        return pressure

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._CHANGEABLE:
            raise UsageError(
                f"physics cannot set {name!r}. It can change {', '.join(self._CHANGEABLE)}, "
                "and tracers[NAME]."
            )
        if value is not getattr(self, name):
            getattr(self, name)[...] = value


PhysicsFunction = Callable[[AirColumns, float], None]
