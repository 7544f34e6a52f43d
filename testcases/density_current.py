"""A cold blob falls, spreads along the ground, and rolls up into three rotors on each side.

The vertical slice of Straka and others (1993). Its viscosity is part of the problem. The blob
starts in the middle of the domain, at x = 25.6 km.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, main, parameter

LENGTH = 51.2e3  # m

# Nodes are 200 m apart, then 66 m across and 100 m up, then 50 m.
QUICK = Settings(
    cells=86,
    levels=32,
    dt=3.125,
    end_time=900,
    output_interval=50,
    stepper="split",
    diffusivity=75,
    viscosity=0.002,
    upwind=True,
)


@dataclass(frozen=True)
class DensityCurrent(Case):
    amplitude: float = parameter(
        15.0, "K", "how much lower the temperature is at the blob's centre"
    )
    background_theta: float = parameter(300.0, "K", "potential temperature of the surroundings")

    figures = "density_current"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=258, levels=64, dt=1),
        "paper": replace(QUICK, cells=342, levels=128, dt=0.625),
    }

    def domain(self) -> Box:
        return Box(length=LENGTH, height=6400.0)

    def background(self, at: Points) -> Air:
        planet = self.planet
        exner = 1 - planet.gravity * at.z / (planet.cp * self.background_theta)
        pressure = planet.reference_pressure * exner ** (planet.cp / planet.gas_constant)
        return Air.from_pressure(pressure, theta=self.background_theta)

    def perturbed(self, air: Air, at: Points) -> Air:
        box, height = self.domain(), self.height_above_ground(at)
        across = at.x - getattr(box, "length", LENGTH) / 2
        # High ground leaves less room under the lid.
        centre = 3000 * (1 - (at.z - height) / box.height)
        distance = np.hypot(across / 4000, (height - centre) / 2000)
        cooling = self.amplitude * (1 + np.cos(np.pi * np.minimum(distance, 1))) / 2
        return air.warmed(-cooling * air.theta / air.temperature)


if __name__ == "__main__":
    main(DensityCurrent())
