"""The air of a sounding at any height, in hydrostatic balance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from equipoise._errors import UsageError
from equipoise._experiment.planet import Planet
from equipoise._experiment.water import density_theta_factor
from equipoise.constants import VAPOUR_GAS_CONSTANT

VAPOUR_SCALE_HEIGHT = 2500.0  # m, over which vapour falls by e above its last measurement
_STANDARD_LAPSE = 2 / 3  # of the dry adiabat's, so 6.5 K/km on the Earth
_COLUMNS = ("z", "theta", "vapour", "u", "v")


def saturation(temperature: np.ndarray, pressure: np.ndarray, planet: Planet) -> np.ndarray:
    """The mixing ratio over water, with Bolton's vapour pressure, and at most about 0.6."""
    kelvin = np.maximum(temperature, 50.0)
    partial = 611.2 * np.exp(17.67 * (kelvin - 273.15) / (kelvin - 29.65))
    partial = np.minimum(partial, pressure / 2)
    return planet.gas_constant / VAPOUR_GAS_CONSTANT * partial / (pressure - partial)


def subdivided(z: np.ndarray, depth: float) -> np.ndarray:
    """The heights `z`, and enough between them that no layer is deeper than `depth`."""
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(z) / depth))]
    return np.interp(np.arange(counts[-1] + 1), counts, z)


class SoundingAir(NamedTuple):
    """In Pa, K, kg per kg of dry air, and m/s."""

    pressure: np.ndarray
    theta: np.ndarray
    vapour: np.ndarray
    u: np.ndarray
    v: np.ndarray


class Sounding:
    """θ, vapour and wind, linear between levels, which rise from z = 0.

    Below the ground they keep their values. Above the top, temperature and wind do, and vapour
    decays from no more than saturation. `remarks` say what was read. `station` is the height of
    z = 0 above the sea, if known, and `base` is its height in the model.
    """

    def __init__(
        self,
        surface_pressure: float,
        levels: Mapping[str, ArrayLike],
        planet: Planet,
        remarks: Sequence[str] = (),
        station: float | None = None,
    ) -> None:
        self._surface_pressure, self._planet = float(surface_pressure), planet
        self._levels = {name: np.array(levels[name], float) for name in _COLUMNS}
        self.remarks, self.station, self.base = list(remarks), station, 0.0
        self._kappa = planet.gas_constant / planet.cp
        self._epsilon = planet.gas_constant / VAPOUR_GAS_CONSTANT
        self._top = float(self._levels["z"][-1])
        self.has_vapour = bool(self._levels["vapour"].any())

        z = subdivided(self._levels["z"], 50.0)
        slope = self._exner_slope(z)
        simpson = (slope[1:] + 4 * self._exner_slope((z[1:] + z[:-1]) / 2) + slope[:-1]) / 6
        exner = (surface_pressure / planet.reference_pressure) ** self._kappa
        exner = exner + np.r_[0, np.cumsum(simpson * np.diff(z))]
        if exner[-1] <= 0:
            raise UsageError(
                f"its pressure falls to zero at {z[np.argmax(exner <= 0)]:.0f} m, below its top. "
                "Are the heights in m, and is θ the potential temperature?"
            )
        self._exner = scipy.interpolate.CubicHermiteSpline(z, exner, slope)
        self._top_temperature = self._levels["theta"][-1] * exner[-1]
        most = saturation(self._top_temperature, self._pressure(exner[-1]), planet)
        self._top_vapour = min(self._levels["vapour"][-1], float(most))

    def _linear(self, name: str, z: np.ndarray) -> np.ndarray:
        return np.interp(z, self._levels["z"], self._levels[name])

    def _pressure(self, exner: np.ndarray) -> np.ndarray:
        return self._planet.reference_pressure * exner ** (1 / self._kappa)

    def _exner_slope(self, z: np.ndarray) -> np.ndarray:
        """Of (p/p₀)^κ, which here does not include c_p."""
        vapour = self._linear("vapour", z)
        theta_rho = self._linear("theta", z) * (1 + vapour / self._epsilon) / (1 + vapour)
        return -self._planet.gravity / (self._planet.cp * theta_rho)

    def at(self, z: ArrayLike) -> SoundingAir:
        """The air at heights in m above the sounding's ground."""
        shape, z = np.shape(z), np.asarray(z, float).ravel()
        exner = self._exner(z.clip(0, self._top))
        theta, vapour, u, v = (self._linear(name, z) for name in _COLUMNS[1:])
        gain = self._exner_slope(np.zeros(1)) * np.minimum(z, 0)
        if self.base:  # A valley below the station has the standard lapse rate, and is not neutral.
            lapse = _STANDARD_LAPSE * self._planet.gravity / self._planet.cp
            warming = 1 - lapse * np.minimum(z, 0) / (theta * exner)
            growth = warming ** (
                1 / (_STANDARD_LAPSE * density_theta_factor(vapour, 0, self._planet))
            )
            gain, theta = exner * (growth - 1), theta * warming / growth
        exner += gain

        above = z > self._top
        rise, epsilon = z[above] - self._top, self._epsilon
        vapour[above] = self._top_vapour * np.exp(-rise / VAPOUR_SCALE_HEIGHT)
        # The integral of T/T_ρ over the rise.
        moist = np.log((epsilon + self._top_vapour) / (epsilon + vapour[above]))
        depth = rise - (1 - epsilon) * VAPOUR_SCALE_HEIGHT * moist
        fall = np.exp(-self._planet.gravity * depth / (self._planet.cp * self._top_temperature))
        exner[above] *= fall
        theta[above] /= fall
        return SoundingAir(
            *(a.reshape(shape) for a in (self._pressure(exner), theta, vapour, u, v))
        )

    def relative_humidity(self, z: ArrayLike) -> np.ndarray:
        """The vapour as a share of saturation."""
        air = self.at(z)
        temperature = air.theta * (air.pressure / self._planet.reference_pressure) ** self._kappa
        return air.vapour / saturation(temperature, air.pressure, self._planet)

    def notes(self, lid: float) -> list[str]:
        """What was read, and what a model with its lid at this height will make of it."""
        z, theta, vapour = (self._levels[name] for name in _COLUMNS[:3])
        water = f"{1000 * vapour[0]:.4g} g/kg of vapour" if self.has_vapour else "no vapour"
        notes = [
            *self.remarks,
            f"at the ground it has {self._surface_pressure / 100:.6g} hPa, θ = {theta[0]:.2f} K "
            f"and {water}",
        ]
        used = z[: np.searchsorted(z, lid) + 1]
        excess = (np.maximum.accumulate(theta) - theta)[: len(used)]
        if excess.max() > 1:
            notes.append(
                f"it is unstable: at {z[excess.argmax()]:.0f} m, θ is down by {excess.max():.1f} K"
            )
        if (humidity := self.relative_humidity(used)).max() > 1.02:
            notes.append(
                f"it is supersaturated: the humidity is {100 * humidity.max():.0f} % "
                f"at {z[humidity.argmax()]:.0f} m"
            )
        if self._top < lid:
            notes.append(
                f"it ends at {self._top:.0f} m, below the lid at {lid:.0f} m, and is continued "
                f"isothermally, at {self._top_temperature:.1f} K"
            )
        return notes

    def as_json(self) -> dict[str, Any]:
        return {
            "surface_pressure": self._surface_pressure,
            **{name: values.tolist() for name, values in self._levels.items()},
            "remarks": list(self.remarks),
            **({"station_height": self.base} if self.base else {}),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any], planet: Planet) -> "Sounding":
        return cls(
            data["surface_pressure"], data, planet, data["remarks"], data.get("station_height")
        )
