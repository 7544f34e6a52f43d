"""Changes of phase and Kessler's rates, at each node on its own. Water is per kg of dry air.

The rates are those of Klemp and Wilhelmson (1978), as DCMIP 2016 prescribes them. The formulas take
NumPy's arrays as well as UFL's expressions. Of the forms, only `activity` knows where a node is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric
from equipoise._equations.terms import weak_form
from equipoise._experiment import water
from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import pressure_from

FALL_POWER = 0.1364
TRACE = 1e-100  # of rain, which stands for none, since the logarithm of zero is slow


def _either(in_ufl: Callable, in_numpy: Callable) -> Callable[..., Any]:
    return lambda *a: (in_ufl if any(isinstance(x, Expr) for x in a) else in_numpy)(*a)


exp, log = _either(ufl.exp, np.exp), _either(ufl.ln, np.log)
maximum, minimum = _either(ufl.max_value, np.maximum), _either(ufl.min_value, np.minimum)


def fall_speed(density: np.ndarray, rain: np.ndarray, ground_density: np.ndarray) -> np.ndarray:
    return 36.34 * (density * rain / 1000) ** FALL_POWER * np.sqrt(ground_density / density)


def conversion(cloud: Any, rain: Any, dt: Any) -> Any:
    """The cloud that turns to rain in a step: by itself beyond 1 g/kg, and as rain sweeps it."""
    by_itself = minimum(dt * 0.001, 1) * maximum(cloud - 0.001, 0)
    swept = 2.2 * dt * maximum(rain, TRACE) ** 0.875
    return cloud - (cloud - by_itself) * (1 / (1 + swept))


def evaporation_rate(density: Any, pressure: Any, rain: Any, vapour: Any, saturation: Any) -> Any:
    """Of rain, in 1/s."""
    content = density * maximum(rain, TRACE) / 1000  # g/cm³
    ventilation = 1.6 + 124.9 * content**0.2046
    dryness = maximum(1 - vapour / saturation, 0)
    resistance = 5.4e5 + 2.55e8 / (pressure * saturation)
    return ventilation * content**0.525 * dryness / (resistance * density / 1000)


def saturated_vapour(temperature: Any, density: Any) -> Any:
    """Per kg of dry air of this density."""
    partial = water.saturation_pressure(temperature, exp, maximum)
    return partial / (water.VAPOUR_GAS_CONSTANT * density * temperature)


def cooling(temperature: Any, vapour: Any, liquid: Any, planet: Planet) -> Any:
    """The latent energy at this temperature, over the heat capacity with this water."""
    latent = water.LATENT_ENERGY + (water.VAPOUR_CV - water.LIQUID_CAPACITY) * temperature
    return latent / water.heat_capacity_of(vapour, liquid, planet)


@weak_form("gauss", field="rho")
def activity(
    rho: Expr, rho_theta: Expr, vapour: Expr, condensed: Expr, heating: Expr, phi: Expr, m: Metric
) -> Form:
    """Zero where there is nothing to do. Here alone, water is per kg of the whole air."""
    in_vapour = water.VAPOUR_GAS_CONSTANT * vapour
    gas_constant = m.planet.gas_constant * (1 - vapour - condensed) + in_vapour
    pressure = pressure_from(rho_theta / m.volume_jacobian, m.planet)
    temperature = pressure * m.volume_jacobian / (rho * gas_constant)
    saturation = water.saturation_pressure(temperature, exp, maximum)
    excess = maximum(pressure * in_vapour - saturation * gas_constant, 0)
    return m.integral((excess + condensed + abs(heating)) * phi)


@weak_form("gauss", field="rho")
def true_temperature(rho_theta: Expr, density: Expr, vapour: Expr, phi: Expr, m: Metric) -> Form:
    """From Θ and the dry air per true volume."""
    gas_constant = water.gas_constant_of(vapour, m.planet)
    return m.integral(pressure_from(rho_theta, m.planet) / (density * gas_constant) * phi)


@weak_form("gauss", field="rho")
def new_rain(cloud: Expr, rain: Expr, dt: Expr, phi: Expr, m: Metric) -> Form:
    return m.integral(conversion(cloud, rain, dt) * phi)


@weak_form("gauss", field="rho")
def drying_rain(
    temperature: Expr, density: Expr, vapour: Expr, rain: Expr, dt: Expr, phi: Expr, m: Metric
) -> Form:
    """What would evaporate in a step, if it lasted and the air stayed as it is."""
    pressure = density * water.gas_constant_of(vapour, m.planet) * temperature
    saturation = saturated_vapour(temperature, density)
    return m.integral(dt * evaporation_rate(density, pressure, rain, vapour, saturation) * phi)


@weak_form("gauss", field="rho")
def evaporated(
    guess: Expr,
    most: Expr,
    temperature: Expr,
    density: Expr,
    vapour: Expr,
    liquid: Expr,
    phi: Expr,
    m: Metric,
) -> Form:
    """One of Newton's iterations, for the gain of vapour that saturates air of fixed energy."""
    moist = vapour + guess, liquid - guess
    cooler = temperature - guess * cooling(temperature, *moist, m.planet)
    saturation = saturated_vapour(cooler, density)
    growth = saturation * (water.saturation_growth(cooler) - 1 / cooler)
    step = (saturation - moist[0]) / (1 + growth * cooling(cooler, *moist, m.planet))
    return m.integral(minimum(guess + step, most) * phi)


@weak_form("gauss", field="rho")
def cooled(gain: Expr, temperature: Expr, vapour: Expr, liquid: Expr, phi: Expr, m: Metric) -> Form:
    """The temperature once that much has evaporated."""
    drop = gain * cooling(temperature, vapour + gain, liquid - gain, m.planet)
    return m.integral((temperature - drop) * phi)


@weak_form("gauss", field="rho")
def theta_growth(
    temperature: Expr, vapour: Expr, old_temperature: Expr, old_vapour: Expr, phi: Expr, m: Metric
) -> Form:
    """That of log Θ. It is written in differences, so as to be just zero where nothing changed."""
    planet = m.planet
    gas, old_gas = (water.gas_constant_of(q, planet) for q in (vapour, old_vapour))
    rise = gas * (temperature - old_temperature)
    rise += water.VAPOUR_GAS_CONSTANT * (vapour - old_vapour) * old_temperature
    return m.integral(planet.cv / planet.cp * log(1 + rise / (old_gas * old_temperature)) * phi)
