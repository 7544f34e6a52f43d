"""Convection that the grid does not resolve: the simplified Betts–Miller scheme (Frierson 2007)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from equipoise._components.process import Process
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.planet import Planet
from equipoise._experiment.water import saturation_pressure
from equipoise._state.discretisation import Discretisation
from equipoise.constants import LATENT_HEAT, VAPOUR_GAS_CONSTANT
from equipoise.physics._column_physics import (
    ColumnPhysics,
    Convection,
    land,
    landed_energy,
    vapour_energy,
)


@dataclass(frozen=True)
class BettsMiller(ColumnPhysics):
    """An unstable column relaxes toward the moist adiabat of its lowest air."""

    time: float = 7200.0  # s
    humidity: float = 0.7  # relative, toward which it relaxes

    needs_water, flags = True, ("convection",)
    ranges: ClassVar = {"time": (1, math.inf), "humidity": (0, 1)}

    def bind(self, on: Discretisation) -> Process:
        process = super().bind(on)
        on.shared(Convection).has_scheme = True
        return process

    def adjust(self, air: AirColumns, dt: float) -> None:
        temperature, vapour, pressure = air.temperature, air.tracers["vapour"], air.pressure
        parcel, is_cloudy = lifted(temperature[:, 0], vapour[:, 0], pressure, air.planet)
        share = -math.expm1(-dt / self.time) * air.dry_density * air.thickness
        share *= _below_top(is_cloudy & (parcel > temperature))
        # The air expands afterwards, so it takes c_p to warm it by a degree. In J/m² and kg/m²:
        heat = share * air.planet.cp * (parcel - temperature)
        dried = share * (
            vapour - _ratio(self.humidity * saturation_pressure(parcel), pressure, air.planet)
        )

        # Where that would make negative rain, it is shallow: its top sinks until none falls.
        below = np.cumsum(dried, axis=1)
        is_deep, reach = below[:, -1] > 0, np.ones(dried.shape)
        if len(shallow := np.flatnonzero(~is_deep & (share[:, 0] > 0))):
            most = np.maximum.accumulate(below[shallow, ::-1], axis=1)[:, ::-1]
            own = dried[shallow]
            spare = np.maximum(below[shallow] - own, 0)
            part = np.divide(spare, -own, out=np.zeros(own.shape), where=own < 0)
            reach[shallow] = np.where(most > 0, 1, np.minimum(part, 1))
        reach *= (heat.sum(axis=1) > 0)[:, None]
        heat, dried, share = heat * reach, dried * reach, share * reach

        # Dry no faster than the heating allows, and shift the heating until the energy balances.
        landed, wanted = landed_energy(air), heat.sum(axis=1)
        released = np.einsum("ck,ck->c", dried, vapour_energy(air) - landed[:, None])
        scale = np.divide(
            wanted, released, out=np.ones(len(heat)), where=is_deep & (released > wanted)
        )
        depth = share.sum(axis=1)
        heat += share * ((scale * released - wanted) / np.where(depth > 0, depth, 1))[:, None]
        dried *= scale[:, None]
        np.maximum(vapour - dried / (air.dry_density * air.thickness), 0, out=vapour)
        temperature += heat / air.heat_capacity
        land(air, is_deep * dried.sum(axis=1), landed, dt)


def lifted(
    temperature: np.ndarray, vapour: np.ndarray, pressure: np.ndarray, planet: Planet
) -> tuple[np.ndarray, np.ndarray]:
    """The temperature of the lowest air at each level, and whether it has condensed there."""
    kappa, heating = planet.gas_constant / planet.cp, LATENT_HEAT / planet.cp
    partial = pressure[:, 0] * vapour / (vapour + planet.gas_constant / VAPOUR_GAS_CONSTANT)
    # At the cloud's base, by Bolton's (1980) formula.
    base = 55 + 2840 / (3.5 * np.log(temperature) - np.log(partial / 100 + 1e-20) - 4.805)
    now = np.minimum(base, temperature)
    logs = np.log(pressure.T, order="C")
    log_base = logs[0] + np.log(now / temperature) / kappa

    def slope(temperature: np.ndarray, log: np.ndarray) -> np.ndarray:
        """dT/d log p on the pseudo-adiabat."""
        latent = heating * _ratio(saturation_pressure(temperature), np.exp(log), planet)
        growth = LATENT_HEAT / VAPOUR_GAS_CONSTANT / (temperature * temperature)
        return (kappa * temperature + latent) / (1 + latent * growth)

    parcel, path = temperature * np.exp(kappa * (logs - logs[0])), np.minimum(logs, log_base)
    is_cloudy = logs < log_base
    for level, step in enumerate(np.diff(path, axis=0), start=1):
        start = path[level - 1]
        now = now + step * slope(now + step / 2 * slope(now, start), start + step / 2)
        np.copyto(parcel[level], now, where=is_cloudy[level])
    return parcel.T, is_cloudy.T


def _ratio(partial: np.ndarray, pressure: np.ndarray, planet: Planet) -> np.ndarray:
    """The mixing ratio of vapour, which is kept finite where water would boil."""
    dry = np.maximum(pressure - partial, partial)
    return planet.gas_constant / VAPOUR_GAS_CONSTANT * partial / dry


def _below_top(is_buoyant: np.ndarray) -> np.ndarray:
    """All layers up to the end of the first buoyant stretch, if there is one."""
    has_ended = np.logical_or.accumulate(is_buoyant, axis=1) & ~is_buoyant
    return ~np.logical_or.accumulate(has_ended, axis=1) & is_buoyant.any(axis=1, keepdims=True)
