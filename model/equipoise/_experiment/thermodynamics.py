"""The equation of state. The functions take numbers, arrays or UFL expressions alike.

The Exner pressure Π includes c_p, as in the paper: it is about 1004.5 J/(kg K) at the ground.
"""

from typing import Any

import numpy as np

from equipoise._experiment.planet import Planet


def kappa_of(planet: Planet) -> float:
    """κ = R/c_v, the power of Θ in Π."""
    return planet.gas_constant / planet.cv


def exner_from(rho_theta: Any, planet: Planet) -> Any:
    """Π = c_p (RΘ/p₀)^κ."""
    ratio = planet.gas_constant * rho_theta / planet.reference_pressure
    return planet.cp * ratio ** kappa_of(planet)


def exner_at(pressure: Any, planet: Planet) -> Any:
    """Π = c_p (p/p₀)^(R/c_p)."""
    return planet.cp * (pressure / planet.reference_pressure) ** (planet.gas_constant / planet.cp)


def rho_theta_from(exner: Any, planet: Planet) -> Any:
    """The inverse of `exner_from`."""
    ratio = (exner / planet.cp) ** (1 / kappa_of(planet))
    return planet.reference_pressure / planet.gas_constant * ratio


def pressure_from(rho_theta: Any, planet: Planet, exner: Any = None) -> Any:
    """p = RΘΠ/c_p. Give Π if it is known, since a power is costly."""
    exner = exner_from(rho_theta, planet) if exner is None else exner
    return planet.gas_constant * rho_theta * exner / planet.cp


def temperature_from(pressure: Any, rho: Any, planet: Planet) -> Any:
    return pressure / (planet.gas_constant * rho)


def surface_pressure_from(rho: Any, rho_theta: Any, z: Any, planet: Planet) -> Any:
    """The pressure at the ground, below isothermal air whose state z above it is given."""
    pressure = pressure_from(rho_theta, planet)
    return pressure * np.exp(planet.gravity * z * rho / pressure)
