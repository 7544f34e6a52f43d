"""The equation of state. The functions take numbers, arrays or UFL expressions alike.

The Exner pressure Π includes c_p, as in the paper: it is about 1004.5 J/(kg K) at the ground.
"""

from typing import Any

import numpy as np
from scipy.special import binom

from equipoise.constants import CP, CV, GAS_CONSTANT, GRAVITY, REFERENCE_PRESSURE

KAPPA = GAS_CONSTANT / CV

# Coefficients of s⁰, s², s⁴, … in two means of (1 + x)^κ over −s ≤ x ≤ s: that of its two ends,
# and the true one. Eight terms reach round-off even if Θ changes by a quarter in one step.
_POWERS = 2 * np.arange(8)
END_MEAN_SERIES: list[float] = binom(KAPPA, _POWERS).tolist()
PATH_MEAN_SERIES: list[float] = (binom(KAPPA, _POWERS) / (_POWERS + 1)).tolist()


UPWIND_BLEND = 0.01  # 1/s: where |w|/h is below this, the upwinding of θ is centred


def exner_from(rho_theta: Any) -> Any:
    """Π = c_p (RΘ/p₀)^κ, with κ = R/c_v."""
    return CP * (GAS_CONSTANT * rho_theta / REFERENCE_PRESSURE) ** KAPPA


def rho_theta_from(exner: Any) -> Any:
    """The inverse of `exner_from`."""
    return REFERENCE_PRESSURE / GAS_CONSTANT * (exner / CP) ** (1 / KAPPA)


def pressure_from(rho_theta: Any) -> Any:
    """p = RΘΠ/c_p."""
    return GAS_CONSTANT * rho_theta * exner_from(rho_theta) / CP


def surface_pressure_from(rho: Any, rho_theta: Any, z: float) -> Any:
    """The pressure at the ground, below isothermal air whose state at height z is given."""
    pressure = pressure_from(rho_theta)
    return pressure * np.exp(GRAVITY * z * rho / pressure)


def sound_speed_from(rho: Any, rho_theta: Any) -> Any:
    return (CP / CV * pressure_from(rho_theta) / rho) ** 0.5
