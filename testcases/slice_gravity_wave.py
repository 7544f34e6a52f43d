"""A faint warm anomaly spreads along a channel as non-hydrostatic gravity waves.

The vertical slice of Skamarock and Klemp (1994).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, main, parameter

LENGTH, HEIGHT = 300e3, 10e3  # m

QUICK = Settings(
    cells=100, levels=20, dt=1.5, end_time=3000, output_interval=150, viscosity=0.002, upwind=True
)


@dataclass(frozen=True)
class SliceGravityWave(Case):
    amplitude: float = parameter(0.01, "K", "of the anomaly")
    width: float = parameter(5000.0, "m", "the anomaly's half-width")
    centre: float = parameter(100e3, "m", "where the anomaly starts")
    wind: float = parameter(20.0, "m/s", "along the channel")
    buoyancy_frequency: float = parameter(0.01, "1/s", "the same everywhere")
    ground_theta: float = parameter(300.0, "K", "potential temperature at the ground")

    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=200, levels=40, dt=0.75),
        "paper": replace(QUICK, levels=10),  # the usual grid, of 1 km by 1 km
    }

    def domain(self) -> Box:
        return Box(length=LENGTH, height=HEIGHT)

    def background(self, at: Points) -> Air:
        planet = self.planet
        growth = self.buoyancy_frequency**2 / planet.gravity  # of log θ with height
        exner = 1 + planet.gravity / (planet.cp * self.ground_theta * growth) * np.expm1(
            -growth * at.z
        )
        return Air.from_pressure(
            planet.reference_pressure * exner ** (planet.cp / planet.gas_constant),
            theta=self.ground_theta * np.exp(growth * at.z),
            u=self.wind,
        )

    def perturbed(self, air: Air, at: Points) -> Air:
        length = getattr(self.domain(), "length", LENGTH)
        distance = (at.x - self.centre + length / 2) % length - length / 2
        height = self.height_above_ground(at)
        depth = HEIGHT - (at.z - height)
        shape = np.sin(np.pi * height / depth) / (1 + (distance / self.width) ** 2)
        return air.warmed(self.amplitude * shape)


if __name__ == "__main__":
    main(SliceGravityWave())
