"""What a physics function takes."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.air import Points
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import exner_at
from equipoise._experiment.water import Water, as_liquid, gas_constant_of, heat_capacity_of


class Amounts(Mapping[str, Any]):
    """Values by name. Assigning to one changes it in place."""

    def __init__(self, values: Mapping[str, Any], kind: str = "tracer") -> None:
        self._values, self._kind = values, kind

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise unknown_name(self._kind, name, self._values)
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

    Change `temperature`, `u`, `v`, `tracers`, `stored` and `precipitation` in place. The dry air
    stays where it is, so heat goes in at fixed volume.
    """

    _CHANGEABLE = ("temperature", "u", "v", "precipitation")

    at: Points  # the middles of the layers
    time: float  # at the end of the step
    planet: Planet
    is_on_sphere: bool
    water: tuple[Water, ...]  # the kinds among the tracers
    area: np.ndarray  # of each column, in m²
    dry_density: np.ndarray
    thickness: np.ndarray  # a layer's volume over the area of its column, in m
    floors: np.ndarray  # the height of each layer's floor above the ground, in m
    temperature: np.ndarray
    tracers: Amounts  # per kg of dry air, with any water among them
    stored: Amounts  # the components' own fields
    precipitation: np.ndarray  # in kg/m² since the start, for each column

    def __init__(self, wind: Callable[[str], np.ndarray], **members: Any) -> None:
        vars(self).update(members, _wind=wind)

    @cached_property
    def u(self) -> np.ndarray:
        return vars(self)["_wind"]("u")

    @cached_property
    def v(self) -> np.ndarray:
        return vars(self)["_wind"]("v")

    @cached_property
    def w(self) -> np.ndarray:
        return read_only(vars(self)["_wind"]("w"))

    @property
    def pressure(self) -> np.ndarray:
        """Like the next two, for the present temperature and water."""
        gas_constant = gas_constant_of(self.tracers["vapour"] if self.water else 0, self.planet)
        return read_only(self.dry_density * gas_constant * self.temperature)

    @property
    def theta(self) -> np.ndarray:
        return read_only(self.temperature * self.planet.cp / exner_at(self.pressure, self.planet))

    @property
    def heat_capacity(self) -> np.ndarray:
        """The J/m² that warm a layer by 1 K."""
        vapour = self.tracers["vapour"] if self.water else 0
        liquid = as_liquid(self.tracers, self.water) if self.water else 0
        per_kg = heat_capacity_of(vapour, liquid, self.planet)
        return read_only(self.dry_density * self.thickness * per_kg)

    def declare_inflow(self, *, ground: Any = 0.0, lid: Any = 0.0, water: Any = 0.0) -> None:
        """What this step has brought into each column's air: energy in W/m², water in kg/(m² s).

        The energy includes that which the water carries. Calls add up.
        """
        if not (declare := vars(self).get("_declare")):
            raise UsageError("only a component's `adjust` can declare an inflow.")
        given = {"ground": ground, "lid": lid, "water": water}
        for name, value in given.items():
            if (
                np.shape(value) not in ((), self.area.shape)
                or np.asarray(value).dtype.kind not in "iuf"
            ):
                raise UsageError(f"the inflow's {name} must be a number, or one for each column.")
        declare(*(value + np.zeros(len(self.area)) for value in given.values()))

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._CHANGEABLE:
            raise UsageError(
                f"physics cannot set {name!r}. It can change {', '.join(self._CHANGEABLE)}, "
                "tracers[NAME] and stored[NAME]."
            )
        if value is not getattr(self, name):
            getattr(self, name)[...] = value


def read_only(values: np.ndarray) -> np.ndarray:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


PhysicsFunction = Callable[[AirColumns, float], None]
