"""The energy that falling rain carries from layer to layer, and into the ground."""

from typing import Any

import numpy as np

from equipoise._experiment.columns import AirColumns
from equipoise._experiment.water import LIQUID_CAPACITY, as_liquid, heat_capacity_of


class Fall:
    """Rain brings its heat and its mechanical energy into a layer, and leaves as warm as that.

    Both arguments are in J/kg: the potential energy on the ground, and the kinetic and potential
    in the layers. Without the second, rain takes each layer's temperature for nothing.
    """

    def __init__(self, air: AirColumns, ground: Any, mechanical: np.ndarray | None) -> None:
        self._air, self._ground, self._mechanical = air, ground, mechanical
        self.mass, self.energy = np.zeros((2, len(air.precipitation)))  # of what has landed, per m²

    def __enter__(self) -> "Fall":
        vars(self._air)["_fall"] = self
        return self

    def __exit__(self, *error: object) -> None:
        del vars(self._air)["_fall"]

    @staticmethod
    def of(air: AirColumns) -> "Fall":
        """The one that has been entered, if any has."""
        return vars(air).get("_fall") or Fall(air, 0.0, None)

    def begin(self, top: int) -> None:
        if self._mechanical is not None:
            air, wet = self._air, np.s_[:, : max(top, 1)]
            amounts = air.tracers["vapour"][wet], as_liquid(air.tracers, air.water)[wet]
            per_kg = heat_capacity_of(*amounts, air.planet)
            self._capacity = per_kg * air.dry_density[wet] * air.thickness[wet]
            self._per_kg = np.zeros(len(per_kg))

    def enter(self, level: int, mass: np.ndarray) -> None:
        """From the layer above."""
        if self._mechanical is not None:
            temperature, mechanical = self._air.temperature[:, level], self._mechanical[:, level]
            surplus = self._per_kg - LIQUID_CAPACITY * temperature - mechanical
            self._capacity[:, level] += LIQUID_CAPACITY * mass
            temperature += mass * surplus / self._capacity[:, level]
            self._per_kg = LIQUID_CAPACITY * temperature + mechanical

    def land(self, mass: np.ndarray) -> None:
        """The last of the fall heats the lowest layer, and the rain that is leaving it."""
        temperature = self._air.temperature[:, 0]
        if self._mechanical is not None:
            temperature += mass * (self._mechanical[:, 0] - self._ground) / self._capacity[:, 0]
        self.mass += mass
        self.energy += mass * (LIQUID_CAPACITY * temperature + self._ground)
