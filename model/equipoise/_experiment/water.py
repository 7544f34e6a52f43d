"""The thermodynamics of moist air. Amounts of water are mixing ratios, in kg per kg of dry air.

ρ is the whole density, and Θ = ρθ_ρ, so that the dry equation of state holds as it is.
"""

from typing import Any

import numpy as np

from equipoise._experiment.planet import Planet
from equipoise.constants import (
    FREEZING,
    LATENT_HEAT,
    LIQUID_CAPACITY,
    VAPOUR_CP,
    VAPOUR_GAS_CONSTANT,
)

WATER = ("vapour", "cloud", "rain")

VAPOUR_CV = VAPOUR_CP - VAPOUR_GAS_CONSTANT
# The internal energy of vapour less that of liquid, both carried on to 0 K, in J/kg.
LATENT_ENERGY = LATENT_HEAT + FREEZING * (LIQUID_CAPACITY - VAPOUR_CP)

_STEEPNESS, _OFFSET = 17.67, 29.65  # of Bolton's (1980) fit; the second is in K


def density_theta_factor(vapour: Any, liquid: Any, planet: Planet) -> Any:
    """θ_ρ/θ: vapour makes air lighter, and the liquid that it carries makes it heavier."""
    return (1 + VAPOUR_GAS_CONSTANT / planet.gas_constant * vapour) / (1 + vapour + liquid)


def gas_constant_of(vapour: Any, planet: Planet) -> Any:
    """p = ρ_dry R T with this R."""
    return planet.gas_constant + VAPOUR_GAS_CONSTANT * vapour


def heat_capacity_of(vapour: Any, liquid: Any, planet: Planet) -> Any:
    """At fixed volume, per kg of dry air."""
    return planet.cv + VAPOUR_CV * vapour + LIQUID_CAPACITY * liquid


def internal_energy_of(temperature: Any, vapour: Any, liquid: Any, planet: Planet) -> Any:
    """Per kg of dry air."""
    return heat_capacity_of(vapour, liquid, planet) * temperature + LATENT_ENERGY * vapour


def saturation_pressure(temperature: Any) -> Any:
    """Over liquid water, in Pa. The fit has a pole, above which it is long since zero."""
    above_pole = np.maximum(temperature - _OFFSET, 10)
    return 611.2 * np.exp(_STEEPNESS * (1 - (FREEZING - _OFFSET) / above_pole))


def saturation_growth(temperature: Any) -> Any:
    """The derivative of the logarithm of `saturation_pressure`."""
    return _STEEPNESS * (FREEZING - _OFFSET) / (temperature - _OFFSET) ** 2


def saturation_ratio(temperature: Any, pressure: Any, planet: Planet) -> Any:
    """The mixing ratio of vapour in saturated air."""
    partial = saturation_pressure(temperature)
    return planet.gas_constant / VAPOUR_GAS_CONSTANT * partial / (pressure - partial)
