"""A warm spot in a steady wind on a small planet spreads as non-hydrostatic gravity waves.

Test 3-1 of DCMIP 2012, as in section 6.2 of Lee (2021).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Points, Settings, Sphere, main, parameter
from equipoise.constants import EARTH_RADIUS

RADIUS = EARTH_RADIUS / 125  # m
HEIGHT = 10e3  # m
SOURCE_LONGITUDE = np.radians(120)

QUICK = Settings(
    cells=8, levels=8, dt=3, end_time=3600, output_interval=300, viscosity=0.002, upwind=True
)


@dataclass(frozen=True)
class GravityWave(Case):
    amplitude: float = parameter(1.0, "K", "of the warm spot; 0 is a steady state")
    width: float = parameter(5000.0, "m", "the spot's half-width")
    wind: float = parameter(20.0, "m/s", "at the equator")
    buoyancy_frequency: float = parameter(0.01, "1/s", "the same everywhere")
    equator_temperature: float = parameter(300.0, "K", "at the ground")

    figures = "gravity_wave"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=16, levels=16, dt=1.5),
        "paper": replace(
            QUICK,
            cells=24,
            levels=16,
            dt=0.5,
            viscosity=0.144,
            transport="paper",
            upwind=False,
            integrator="balanced",
            predictor="paper",
        ),
    }

    def domain(self) -> Sphere:
        return Sphere(radius=RADIUS, height=HEIGHT)

    def background(self, at: Points) -> Air:
        """Solid-body rotation, in balance with constant N."""
        planet = self.planet
        kappa, equator = planet.gas_constant / planet.cp, self.equator_temperature
        growth = self.buoyancy_frequency**2 / planet.gravity  # of log θ with height
        scale = planet.gravity / (growth * planet.cp)  # K
        head = -((self.wind * np.sin(at.lat)) ** 2) / 2
        ground = scale + (equator - scale) * np.exp(-head * growth / planet.gravity)
        ground_exner = np.exp(head / (scale * planet.cp)) * ground / equator
        exner = ground_exner * (1 + scale / ground * np.expm1(-growth * at.z))
        return Air.from_pressure(
            planet.reference_pressure * exner ** (1 / kappa),
            theta=ground / ground_exner * np.exp(growth * at.z),
            u=self.wind * np.cos(at.lat),
        )

    def perturbed(self, air: Air, at: Points) -> Air:
        """DCMIP keeps the density, so the spot starts with a little excess pressure."""
        distance = RADIUS * np.arccos(np.cos(at.lat) * np.cos(at.lon - SOURCE_LONGITUDE))
        height = self.height_above_ground(at)
        depth = HEIGHT - (at.z - height)
        shape = np.sin(np.pi * height / depth) / (1 + (distance / self.width) ** 2)
        return replace(air, theta=air.theta + self.amplitude * shape)


if __name__ == "__main__":
    main(GravityWave())
