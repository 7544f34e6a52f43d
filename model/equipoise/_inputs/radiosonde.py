"""From a radiosonde's observations, with their gaps and slips, to a sounding."""

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.planet import EARTH, Planet
from equipoise._inputs.profile import VAPOUR_SCALE_HEIGHT, Sounding, saturation, subdivided
from equipoise._inputs.tables import Observations
from equipoise._inputs.text import Line, refuse
from equipoise.constants import VAPOUR_GAS_CONSTANT

# The most humidity that is made up. The margin covers the interpolation between levels.
_FILLED_HUMIDITY = 0.95


def from_observations(observations: Observations, planet: Planet) -> Sounding:
    """The ground is the first row with a temperature. Heights and θ are kept, and not pressures."""
    lines, values, warnings = _in_the_air(observations)
    pressure = values["pressure"]
    temperature = _interpolated(-np.log(pressure), values["temperature"])
    heights = _heights(lines, pressure, temperature, values["height"])
    z = heights - heights[0]
    rises = z > np.r_[-1, np.maximum.accumulate(z)[:-1]]
    if rises.sum() < 2:
        raise UsageError("fewer than two of its rows lie above one another.")
    remarks = [
        f"read {len(observations.lines)} rows of a radiosonde, up to {z.max():.0f} m above its "
        f"ground, which is {heights[0]:.0f} m above the sea"
    ]
    for count, reason in (
        (len(observations.lines) - len(lines), "lie under the ground or have no temperature"),
        (np.sum(~rises), "are no higher than the row before"),
    ):
        if count:
            remarks.append(f"rows that {reason} are left out: {count}")
    speed = values["wind speed"]
    direction = np.where(speed == 0, 0, np.radians(values["wind direction"]))
    exner = (pressure / planet.reference_pressure) ** (planet.gas_constant / planet.cp)
    levels = {
        "z": z,
        "theta": temperature / exner,
        "vapour": _vapour(lines, values, temperature),
        "u": _first_known(-speed * np.sin(direction), values["eastward wind"]),
        "v": _first_known(-speed * np.cos(direction), values["northward wind"]),
    }
    levels = {name: column[rises] for name, column in levels.items()}
    z = levels["z"]
    remarks += _gaps("temperature", z, values["temperature"][rises], "", "")
    remarks += _gaps("wind", z, levels["u"], "is constant", "calm")
    remarks += _gaps("humidity", z, levels["vapour"], "decays", "dry")
    levels |= {name: _interpolated(z, levels[name]) for name in "uv"}
    levels = _with_vapour_filled(pressure[0], levels, planet)
    return Sounding(pressure[0], levels, planet, remarks + warnings, float(heights[0]))


def _in_the_air(observations: Observations) -> Observations:
    """The rows from the first temperature to the last, going up."""
    lines, values, remarks = observations
    pressure = values["pressure"]
    refuse(lines, np.isnan(pressure), "the pressure is missing.")
    measured = np.flatnonzero(~np.isnan(values["temperature"]))
    rows = np.arange(measured[0], measured[-1] + 1)
    if np.all(np.diff(pressure) >= 0):
        rows = rows[::-1]
    lines, hpa = [lines[row] for row in rows], pressure[rows] / 100
    cause = "the pressure rises from {:g} to {:g} hPa. The rows must be of one ascent, in order."
    refuse(lines[1:], np.diff(hpa) > 0.005 * hpa[1:] + 0.1, cause, hpa, hpa[1:])
    cause = "the first temperature is at {:g} hPa, which is not near the ground."
    refuse(lines, hpa[0] < 450, cause, hpa)
    return Observations(lines, {name: column[rows] for name, column in values.items()}, remarks)


def _interpolated(along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With gaps filled linearly, and ends held. Zero, if nothing is known."""
    known = ~np.isnan(values)
    if not known.any():
        return np.zeros_like(values)
    return np.where(known, values, np.interp(along, along[known], values[known]))


def _heights(
    lines: list[Line], pressure: np.ndarray, temperature: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """The hypsometric equation checks the given heights, and supplies the missing."""
    scale = EARTH.gas_constant * (temperature[1:] + temperature[:-1]) / (2 * EARTH.gravity)
    expected = np.r_[0, np.cumsum(-scale * np.diff(np.log(pressure)))]
    heights = expected + _interpolated(expected, given - expected)
    # The second term allows for vapour, and the third for pressures rounded to 0.1 hPa.
    allowed = 100 + 0.1 * np.diff(expected) + 10 * scale / pressure[1:]
    wrong = abs(np.diff(heights - expected)) > allowed
    wrong |= abs(heights - heights[0] - expected)[1:] > allowed + 0.1 * expected[1:]
    cause = "the height, {:.0f} m, does not fit the pressures and temperatures up to this row."
    refuse(lines[1:], wrong, cause + " Check these values, and their units.", heights[1:])
    return heights


def _vapour(
    lines: list[Line], values: dict[str, np.ndarray], temperature: np.ndarray
) -> np.ndarray:
    """The mixing ratio or, where there is none, that of the dew point or the relative humidity."""
    share, specific = values["relative humidity"], values["specific humidity"]
    given = _first_known(values["mixing ratio"], specific / (1 - specific))
    dew_point = _first_known(values["dew point"], temperature - values["dew point depression"])
    most = saturation(temperature, values["pressure"], EARTH)
    derived = saturation(dew_point, values["pressure"], EARTH)
    epsilon = EARTH.gas_constant / VAPOUR_GAS_CONSTANT
    derived = _first_known(derived, share * most / (1 + (1 - share) * most / epsilon))
    wrong = abs(given - derived) > 3e-4 + 0.3 * derived + 0.01 * most
    cause = "the mixing ratio is {:g} g/kg, but the row's other humidity gives {:.3g} g/kg."
    refuse(lines, wrong, cause + " Check its unit.", 1000 * given, 1000 * derived)
    return _first_known(given, derived)


def _first_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(first), second, first)


def _gaps(name: str, z: np.ndarray, values: np.ndarray, above: str, without: str) -> list[str]:
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return [f"it gives no {name}, so the air is {without}"]
    notes = []
    if inner := known[-1] + 1 - len(known):
        notes.append(f"rows whose {name} is filled in from their neighbours: {inner}")
    if above and known[-1] < len(z) - 1:
        notes.append(f"the {name} ends {z[known[-1]]:.0f} m above the ground, and then {above}")
    return notes


def _with_vapour_filled(
    surface_pressure: float, levels: dict[str, np.ndarray], planet: Planet
) -> dict[str, np.ndarray]:
    """Adds levels where the humidity is missing, so that it is below saturation between them."""
    coarse, known = levels["z"], ~np.isnan(levels["vapour"])
    if not known.any():
        return levels | {"vapour": np.zeros_like(coarse)}
    fine = subdivided(coarse, 200.0)
    z = np.union1d(coarse, fine[np.interp(fine, coarse, ~known) > 0])
    made_up = ~np.isin(z, coarse[known])
    filled = {name: np.interp(z, coarse, _interpolated(coarse, levels[name])) for name in levels}
    filled["z"] = z
    filled["vapour"] *= np.exp(-np.maximum(z - coarse[known][-1], 0) / VAPOUR_SCALE_HEIGHT)
    for _ in range(2):  # Less vapour changes the pressure a little.
        humidity = Sounding(surface_pressure, filled, planet).relative_humidity(z)
        filled["vapour"][made_up] /= np.maximum(humidity[made_up] / _FILLED_HUMIDITY, 1)
    return filled
