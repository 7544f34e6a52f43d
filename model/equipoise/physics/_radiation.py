"""What all radiation shares: the surface that it sees, and how its fluxes heat the air."""

from collections.abc import Sequence

import numpy as np

from equipoise._components.process import Process
from equipoise._errors import UsageError
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.component import Stored
from equipoise._state.discretisation import Discretisation
from equipoise.physics._column_physics import ColumnPhysics

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)
_AT_THE_LID = ("outgoing_longwave", "absorbed_sunlight")


class Radiation(ColumnPhysics):
    surface_temperature: float | str  # K, or the name of a stored field

    name, flags = "radiation", ("radiation",)

    def stored(self) -> Sequence[Stored]:
        return [Stored(name, "W m-2", surface=True) for name in _AT_THE_LID]

    def bind(self, on: Discretisation) -> Process:
        process = super().bind(on)
        process.averaged = _AT_THE_LID
        return process

    def ground_temperature(self, air: AirColumns) -> np.ndarray:
        if not isinstance(name := self.surface_temperature, str):
            return np.full(len(air.area), float(name))
        if name not in air.stored or air.stored[name].ndim > 1:
            raise UsageError(
                f"{type(self).__name__}'s surface_temperature is {name!r}, which no component "
                "stores by column. Add a Slab, or give a number in K."
            )
        return air.stored[name]

    def heat(self, air: AirColumns, rising: np.ndarray, dt: float) -> None:
        """By the net upward flux on each floor. That at the lid is stored."""
        lid = air.stored["outgoing_longwave"] - air.stored["absorbed_sunlight"]
        air.temperature -= dt * np.diff(rising, append=lid[:, None]) / air.heat_capacity
        air.declare_inflow(ground=rising[:, 0], lid=-lid)


def interface_pressures(air: AirColumns) -> np.ndarray:
    """Hydrostatic, from the ground to the lid."""
    weight = air.planet.gravity * air.dry_density * air.thickness
    weight *= sum((air.tracers[kind.name] for kind in air.water), 1.0)
    top = air.pressure[:, -1]
    lid = top * np.exp(-weight[:, -1] / (2 * top))
    return np.cumsum(np.column_stack([lid, weight[:, ::-1]]), axis=1)[:, ::-1]
