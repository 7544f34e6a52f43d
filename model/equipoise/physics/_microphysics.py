"""Clouds and warm rain, written just as a user's component would be.

The rates are Kessler's, in the form of Klemp and Wilhelmson (1978) that DCMIP 2016 prescribes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._components.written import WrittenProcess
from equipoise._experiment import water
from equipoise._experiment.air import Flow, Forcing, Points
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.component import Stored
from equipoise._experiment.planet import Planet
from equipoise._state.discretisation import Discretisation

_MOST_ITERATIONS = 30
_CONVECTIVE = 20e3  # m: a grid that is finer than this has storms of its own


def fall_speed(density: np.ndarray, rain: np.ndarray, ground_density: np.ndarray) -> np.ndarray:
    return 36.34 * (density * rain / 1000) ** 0.1364 * np.sqrt(ground_density / density)


def conversion(cloud: np.ndarray, rain: np.ndarray, dt: float) -> np.ndarray:
    """The cloud that turns to rain in a step: by itself beyond 1 g/kg, and as rain sweeps it."""
    left = cloud - min(dt * 0.001, 1) * np.maximum(cloud - 0.001, 0)
    return np.minimum(cloud - left / (1 + 2.2 * dt * rain**0.875), cloud)


def evaporation_rate(
    density: np.ndarray,
    pressure: np.ndarray,
    rain: np.ndarray,
    vapour: np.ndarray,
    saturation: np.ndarray,
) -> np.ndarray:
    """Of rain, in 1/s."""
    content = density * rain / 1000  # g/cm³
    ventilation = 1.6 + 124.9 * content**0.2046
    dryness = np.maximum(1 - vapour / saturation, 0)
    resistance = 5.4e5 + 2.55e8 / (pressure * saturation)
    return ventilation * content**0.525 * dryness / (resistance * density / 1000)


def saturated_vapour(temperature: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Per kg of dry air of this density."""
    partial = water.saturation_pressure(temperature)
    return partial / (water.VAPOUR_GAS_CONSTANT * density * temperature)


def equilibrium(
    temperature: np.ndarray,
    density: np.ndarray,
    vapour: np.ndarray,
    liquid: np.ndarray,
    planet: Planet,
) -> np.ndarray:
    """The vapour of saturated air with the same density, water and internal energy."""
    energy, total = water.internal_energy_of(temperature, vapour, liquid, planet), vapour + liquid
    for _ in range(_MOST_ITERATIONS):
        vapour = saturated_vapour(temperature, density)
        latent = water.LATENT_ENERGY + (water.VAPOUR_CV - water.LIQUID_CAPACITY) * temperature
        growth = vapour * (water.saturation_growth(temperature) - 1 / temperature)
        excess = water.internal_energy_of(temperature, vapour, total - vapour, planet) - energy
        change = excess / (water.heat_capacity_of(vapour, total - vapour, planet) + latent * growth)
        temperature = temperature - change
        if not abs(change).max(initial=0) > 1e-5:  # K, and the error is about its square
            break
    return vapour - growth * change


def adjust_saturation(air: AirColumns, dt: float) -> None:
    """Condense or evaporate cloud, at fixed density and internal energy."""
    vapour, cloud = air.tracers["vapour"], air.tracers["cloud"]
    here = np.nonzero((cloud > 0) | (vapour > saturated_vapour(air.temperature, air.dry_density)))
    temperature, old, liquid = air.temperature[here], vapour[here], _liquid(air, here)
    available = old + cloud[here]
    new = np.clip(
        equilibrium(temperature, air.dry_density[here], old, liquid, air.planet), 0, available
    )
    energy = water.internal_energy_of(temperature, old, liquid, air.planet)
    capacity = water.heat_capacity_of(new, liquid + old - new, air.planet)
    air.temperature[here] = (energy - water.LATENT_ENERGY * new) / capacity
    vapour[here], cloud[here] = new, available - new


def _liquid(air: AirColumns, here: tuple[np.ndarray, ...]) -> np.ndarray:
    return water.as_liquid({k.name: air.tracers[k.name][here] for k in air.water[1:]}, air.water)


def form_rain(air: AirColumns, dt: float) -> None:
    cloud, rain = air.tracers["cloud"], air.tracers["rain"]
    here = np.nonzero(cloud > 0)
    made = conversion(cloud[here], rain[here], dt)
    cloud[here] -= made
    rain[here] += made


def drop_rain(air: AirColumns, dt: float) -> None:
    """In flux form, upwind and implicit, so that it may pass many layers in a step."""
    rain = air.tracers["rain"]
    columns = np.flatnonzero(rain.any(axis=1))
    amounts, density, thickness = (
        values[columns].T.copy() for values in (rain, air.dry_density, air.thickness)
    )
    mass, falling = density * thickness, np.zeros(len(columns))  # kg/m²
    for level in reversed(range(np.flatnonzero(amounts.any(axis=1)).max(initial=-1) + 1)):
        amount = amounts[level] + falling / mass[level]
        speed = fall_speed(density[level], amount, density[0])
        amounts[level] = amount / (1 + dt * speed / thickness[level])
        falling = (amount - amounts[level]) * mass[level]
    rain[columns] = amounts.T
    air.precipitation[columns] += falling


def evaporate_rain(air: AirColumns, dt: float) -> None:
    """No further than to saturation. It goes by way of cloud, which `adjust_saturation` takes."""
    here = np.nonzero(air.tracers["rain"] > 0)
    vapour, cloud, rain = (air.tracers[name][here] for name in water.WATER)
    temperature, density = air.temperature[here], air.dry_density[here]
    pressure = density * water.gas_constant_of(vapour, air.planet) * temperature
    saturation = saturated_vapour(temperature, density)
    wanted = dt * evaporation_rate(density, pressure, rain, vapour, saturation)
    room = (
        equilibrium(temperature, density, vapour, _liquid(air, here), air.planet) - vapour - cloud
    )
    taken = np.minimum(np.minimum(wanted, rain), np.maximum(room, 0))
    air.tracers["rain"][here], air.tracers["cloud"][here] = rain - taken, cloud + taken


@dataclass(frozen=True)
class Saturation(BuiltIn):
    """Cloud alone, which condenses or evaporates at once.

    If its heating is `anticipated`, the dynamics feel that of the step before, as in WRF. It is
    taken out again before the true heating is found, so only their difference comes late.
    """

    anticipated: bool | None = None  # by default as the setting `coupling` says

    name, flags = "physics", ("microphysics", "coupling")

    def stored(self) -> Sequence[Stored]:
        return [Stored("latent_heating", "s-1")] * bool(self.anticipated)  # the growth of log Θ

    def tendency(self, flow: Flow, at: Points) -> Forcing | None:
        if not self.anticipated:
            return None
        return Forcing(rho_theta=flow.stored["latent_heating"] * flow.rho_theta)

    def adjust(self, air: AirColumns, dt: float) -> None:
        if not self.anticipated:
            self.change_phase(air, dt)
            return
        heating, span = air.stored["latent_heating"], dt * air.planet.cp / air.planet.cv
        air.temperature *= np.exp(-span * heating)
        before = air.pressure
        self.change_phase(air, dt)
        heating[:] = np.log(air.pressure / before) / span

    def change_phase(self, air: AirColumns, dt: float) -> None:
        adjust_saturation(air, dt)

    def bind(self, on: Discretisation) -> Process:
        return _Microphysics(self, on)


@dataclass(frozen=True)
class Kessler(Saturation):
    """Cloud, and warm rain."""

    def change_phase(self, air: AirColumns, dt: float) -> None:
        if self.anticipated:  # or rain would sweep up the new cloud a whole step late
            adjust_saturation(air, dt)
        for stage in (form_rain, drop_rain, evaporate_rain, adjust_saturation):
            stage(air, dt)


class _Microphysics(WrittenProcess):
    adjusts_last = True

    def __init__(self, component: Saturation, on: Discretisation) -> None:
        super().__init__(component, on)
        if on.grid.spacing < _CONVECTIVE:  # latent heat undoes the buoyancy, but comes a step late
            self.wave_courant = 0.45

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        return math.inf  # its heating does not depend on the stage, so there is nothing to probe
