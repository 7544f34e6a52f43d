"""Air at rest over a rippled mountain should stay so: all wind is the pressure gradient's error.

Test 2-0-0 of DCMIP 2012. The model subtracts no reference state from its pressure or density.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY

QUICK = Settings(
    cells=12,
    levels=15,
    dt=2400,
    end_time=6 * DAY,
    output_interval=DAY,
    stepper="split",
    viscosity=0.011,
    upwind=True,
)


@dataclass(frozen=True)
class MountainAtRest(Case):
    height: float = parameter(2000.0, "m", "of the summit, at 270°E on the equator")
    lapse_rate: float = parameter(0.0065, "K/m", "from 300 K at sea level")

    figures = "mountain_at_rest"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=24, dt=1200),
        "paper": replace(QUICK, cells=30, levels=30, dt=960),
    }

    def domain(self) -> Sphere:
        return Sphere(height=12e3, rotation=0)

    def ground(self, at: Points) -> np.ndarray:
        angle = np.arccos(np.cos(at.lat) * np.cos(at.lon - 1.5 * np.pi))
        envelope = (1 + np.cos(np.minimum(4 * angle / 3, np.pi))) / 2
        return self.height * envelope * np.cos(16 * angle) ** 2

    def background(self, at: Points) -> Air:
        planet, temperature = self.planet, 300 - self.lapse_rate * at.z
        ratio = (temperature / 300) ** (planet.gravity / (self.lapse_rate * planet.gas_constant))
        theta = temperature / ratio ** (planet.gas_constant / planet.cp)
        return Air.from_pressure(planet.reference_pressure * ratio, theta=theta)


if __name__ == "__main__":
    main(MountainAtRest())
