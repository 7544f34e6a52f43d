"""What passes through the ground, as linear functions of the lowest layer's new values."""

from typing import Any, NamedTuple

import numpy as np

from equipoise._components.mixed_air import LowestAir
from equipoise._experiment.mixing import Mixing


class Flux(NamedTuple):
    """supply − exchange × x, upward and for each column."""

    supply: Any = 0.0
    exchange: Any = 0.0

    def at(self, x: Any) -> Any:
        return self.supply - self.exchange * x


def total(fluxes: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As the solve takes it."""
    supply, exchange = np.zeros((2, count))
    for flux in fluxes:
        supply += flux.supply
        exchange += flux.exchange
    return supply, exchange


def vapour_flux(ground: Mixing, air: LowestAir) -> Flux:
    """E(1 − q), for an evaporation E. That is what changes q, since E adds to the air's mass."""
    supply = exchange = ground.tracer_fluxes.get("vapour", 0.0)
    if ground.vapour_exchange is not None:
        rate, ratio = air.rho * ground.vapour_exchange, ground.surface_vapour
        supply, exchange = supply + rate * ratio / (1 + ratio), exchange + rate
    return Flux(supply, exchange)


def heat_flux(ground: Mixing, air: LowestAir, cp: float, factor: Any) -> Flux:
    """In W/m², as a function of θ_ρ, which is `factor` times θ."""
    supply = 0.0 if ground.heat_flux is None else ground.heat_flux
    if ground.heat_exchange is None:
        return Flux(supply)
    rate = air.rho * cp * ground.heat_exchange
    return Flux(supply + rate * ground.surface_temperature, rate * air.ground_ratio / factor)


def buoyancy_flux(ground: Mixing, air: LowestAir, cp: float) -> Any:
    """w′θ_ρ′ in K m/s, with the air as it is."""
    heat = heat_flux(ground, air, cp, air.factor).at(air.theta_rho) / (cp * air.ground_ratio)
    vapour = vapour_flux(ground, air).at(air.vapour)
    return (heat * air.factor + (air.lightness - 1) * air.theta * vapour) / air.rho
