"""A westerly wind meets a broad mountain, and a train of Rossby waves spreads downstream.

Test 5 of Jablonowski, Lauritzen, Nair and Taylor (2008).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY, EARTH_RADIUS, EARTH_ROTATION

SUMMIT = np.radians([90, 30])
TEMPERATURE = 288.0  # K
POLAR_PRESSURE = 0.93  # at sea level, as a share of the reference pressure

QUICK = Settings(
    cells=6,
    levels=20,
    dt=3600,
    end_time=5 * DAY,
    output_interval=DAY,
    stepper="split",
    viscosity=0.011,
    upwind=True,
    sponge_depth=10e3,
    sponge_rate=0.004,
)


@dataclass(frozen=True)
class MountainRossbyWave(Case):
    height: float = parameter(2000.0, "m", "of the summit; 0 is a steady state")
    half_width: float = parameter(1.5e6, "m", "at which the ground is lower by a factor e")
    wind: float = parameter(20.0, "m/s", "at the equator")

    figures = "mountain_rossby_wave"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=12, levels=30, dt=1800),
        "paper": replace(QUICK, cells=30, levels=30, dt=720, end_time=15 * DAY),
    }

    def domain(self) -> Sphere:
        return Sphere(height=30e3, rotation=EARTH_ROTATION)

    def ground(self, at: Points) -> np.ndarray:
        lon, lat = SUMMIT
        cosine = np.sin(lat) * np.sin(at.lat) + np.cos(lat) * np.cos(at.lat) * np.cos(at.lon - lon)
        distance = EARTH_RADIUS * np.arccos(np.clip(cosine, -1, 1))
        return self.height * np.exp(-((distance / self.half_width) ** 2))

    def background(self, at: Points) -> Air:
        planet, cosine = self.planet, np.cos(at.lat)
        head = self.wind * (self.wind / 2 + EARTH_ROTATION * EARTH_RADIUS) * cosine**2
        potential = head - planet.gravity * at.z
        ratio = POLAR_PRESSURE * np.exp(potential / (planet.gas_constant * TEMPERATURE))
        theta = TEMPERATURE / ratio ** (planet.gas_constant / planet.cp)
        return Air.from_pressure(planet.reference_pressure * ratio, theta, u=self.wind * cosine)


if __name__ == "__main__":
    main(MountainRossbyWave())
