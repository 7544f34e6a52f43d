"""The thermodynamics of moist air. Amounts of water are mixing ratios, in kg per kg of dry air.

ρ is the whole density, and Θ = ρθ_ρ, so that the dry equation of state holds as it is.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.planet import Planet
from equipoise.constants import (
    FREEZING,
    LATENT_HEAT,
    LIQUID_CAPACITY,
    VAPOUR_CP,
    VAPOUR_GAS_CONSTANT,
)

VAPOUR_CV = VAPOUR_CP - VAPOUR_GAS_CONSTANT
# The internal energy of vapour less that of liquid, both carried on to 0 K, in J/kg.
LATENT_ENERGY = LATENT_HEAT + FREEZING * (LIQUID_CAPACITY - VAPOUR_CP)

_STEEPNESS, _OFFSET = 17.67, 29.65  # of Bolton's (1980) fit; the second is in K


@dataclass(frozen=True)
class Water:
    """A kind of water. A kg of it has the internal energy heat_capacity × T + latent_energy."""

    name: str
    phase: str  # "gas", "liquid" or "solid"
    heat_capacity: float  # at fixed volume, in J/(kg K)
    latent_energy: float = 0.0  # in J/kg, above that of liquid, both carried on to 0 K

    def __post_init__(self) -> None:
        if self.phase not in ("liquid", "solid") and (self.name, self.phase) != ("vapour", "gas"):
            raise UsageError(f"{self.name} must be liquid or solid, not {self.phase!r}.")


# Those of `Air`, and so of all moist air. A component may add others.
WARM_WATER = (
    Water("vapour", "gas", VAPOUR_CV, LATENT_ENERGY),
    Water("cloud", "liquid", LIQUID_CAPACITY),
    Water("rain", "liquid", LIQUID_CAPACITY),
)
WATER = tuple(kind.name for kind in WARM_WATER)


def condensed(amounts: Any, kinds: Iterable[Water]) -> Any:
    """All that is no gas."""
    first, *rest = (amounts[kind.name] for kind in kinds if kind.phase != "gas")
    return sum(rest, first)


def as_liquid(amounts: Any, kinds: Iterable[Water]) -> Any:
    """The liquid that would hold as much heat as all that is no gas."""
    others = [kind for kind in kinds if kind.phase != "gas" and kind not in WARM_WATER]
    shares = (kind.heat_capacity / LIQUID_CAPACITY * amounts[kind.name] for kind in others)
    return sum(shares, condensed(amounts, WARM_WATER))


def density_theta_factor(vapour: Any, liquid: Any, planet: Planet) -> Any:
    """θ_ρ/θ: vapour makes air lighter, and the liquid that it carries makes it heavier."""
    return (1 + VAPOUR_GAS_CONSTANT / planet.gas_constant * vapour) / (1 + vapour + liquid)


def gas_constant_of(vapour: Any, planet: Planet) -> Any:
    """p = ρ_dry R T with this R."""
    return planet.gas_constant + VAPOUR_GAS_CONSTANT * vapour


def heat_capacity_of(vapour: Any, liquid: Any, planet: Planet) -> Any:
    """At fixed volume, per kg of dry air."""
    return planet.cv + VAPOUR_CV * vapour + LIQUID_CAPACITY * liquid


def surplus_capacity(kind: Water, planet: Planet) -> float:
    """What a kg holds per kelvin, beyond what the dry formula counts by way of its pressure."""
    gas_constant = VAPOUR_GAS_CONSTANT * (kind.phase == "gas")
    return kind.heat_capacity - planet.cv * gas_constant / planet.gas_constant


def internal_energy_of(temperature: Any, vapour: Any, liquid: Any, planet: Planet) -> Any:
    """Per kg of dry air."""
    return heat_capacity_of(vapour, liquid, planet) * temperature + LATENT_ENERGY * vapour


def saturation_pressure(temperature: Any, exp: Any = np.exp, maximum: Any = np.maximum) -> Any:
    """Over liquid water, in Pa. The fit has a pole, above which it is long since zero."""
    above_pole = maximum(temperature - _OFFSET, 10)
    return 611.2 * exp(_STEEPNESS * (1 - (FREEZING - _OFFSET) / above_pole))


def saturation_growth(temperature: Any) -> Any:
    """The derivative of the logarithm of `saturation_pressure`."""
    return _STEEPNESS * (FREEZING - _OFFSET) / (temperature - _OFFSET) ** 2


def saturation_ratio(temperature: Any, pressure: Any, planet: Planet) -> Any:
    """The mixing ratio of vapour in saturated air."""
    partial = saturation_pressure(temperature)
    return planet.gas_constant / VAPOUR_GAS_CONSTANT * partial / (pressure - partial)
