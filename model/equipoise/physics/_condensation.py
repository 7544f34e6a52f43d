"""Rain without clouds, for grids that are too coarse to have any."""

from dataclasses import dataclass

import numpy as np

from equipoise._components.process import Process
from equipoise._errors import UsageError
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.water import saturation_growth, saturation_pressure
from equipoise._state.discretisation import Discretisation
from equipoise.constants import LIQUID_CAPACITY, VAPOUR_GAS_CONSTANT
from equipoise.physics._column_physics import (
    ColumnPhysics,
    Convection,
    OnColumns,
    land,
    landed_energy,
    vapour_energy,
)


@dataclass(frozen=True)
class Condensation(ColumnPhysics):
    """Vapour beyond saturation falls out at once. It takes the place of Kessler's scheme."""

    reevaporation: bool = False  # the rain saturates each layer before it passes on

    needs_water, flags = True, ("microphysics", "coupling")

    def __post_init__(self) -> None:
        if not isinstance(self.reevaporation, bool | np.bool_):
            raise UsageError(f"reevaporation must be True or False, not {self.reevaporation!r}.")

    def bind(self, on: Discretisation) -> Process:
        return _Rain(self, on)

    def adjust(self, air: AirColumns, dt: float) -> None:
        temperature, vapour = air.temperature, air.tracers["vapour"]
        mass = air.dry_density * air.thickness
        most = saturation_pressure(temperature) / (
            VAPOUR_GAS_CONSTANT * air.dry_density * temperature
        )
        liquid = LIQUID_CAPACITY * temperature + air.planet.gravity * air.at.z
        latent, landed = vapour_energy(air) - liquid, landed_energy(air)
        # One step of Newton's method, which leaves the air just short of saturation.
        growth = most * (saturation_growth(temperature) - 1 / temperature)
        excess = mass * (vapour - most) / (1 + growth * latent * mass / air.heat_capacity)
        if not self.reevaporation:
            np.maximum(excess, 0, out=excess)

        # What passes each floor, in kg/m². It starts anew under a layer that takes it all.
        falling = np.cumsum(excess[:, ::-1], axis=1)
        falling = (falling - np.minimum.accumulate(np.minimum(falling, 0), axis=1))[:, ::-1]
        condensed = falling.copy()
        condensed[:, :-1] -= falling[:, 1:]
        # The rain takes the temperature of each layer, and gives up its potential energy there.
        heat = condensed * latent
        heat[:, :-1] += falling[:, 1:] * np.diff(liquid)
        heat[:, 0] += falling[:, 0] * (liquid[:, 0] - landed)
        np.maximum(vapour - condensed / mass, 0, out=vapour)
        temperature += heat / air.heat_capacity
        land(air, falling[:, 0], landed, dt)


class _Rain(OnColumns):
    adjusts_last = True

    @property
    def has_wide_storms(self) -> bool:  # type: ignore[override]
        return self.on_subcells and not self.on.shared(Convection).has_scheme

    @property
    def wave_courant(self) -> float:  # type: ignore[override]
        return 0.45 if self.has_wide_storms else 1.0  # latent heat undoes the buoyancy, but late
