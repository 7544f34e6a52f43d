"""A weak vortex over a warm sea grows into a tropical cyclone.

The test of Reed and Jablonowski (2012), as in DCMIP 2016, with their simple physics. By default the
planet is smaller than the Earth, while the vortex and the day are as they were. For the original,
give --set shrink=1 --cells 60 --levels 32.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Component, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY, EARTH_RADIUS, EARTH_ROTATION

INTERFACES = (
    *(0, 120, 350, 700, 1200, 1900, 2800, 3900, 5200),
    *(6700, 8400, 10200, 12200, 14400, 17000, 20500, 25000),
)  # m
CENTRE = np.radians([180, 10])
WIDTH, DEPTH, TROPOPAUSE = 282e3, 7e3, 15e3  # m
PRESSURE, LAPSE_RATE, HUMIDITY = 101500.0, 0.007, 0.021  # far from the vortex, in SI units
VIRTUAL = 0.608

QUICK = Settings(
    cells=4,
    levels=16,
    dt=400,
    end_time=5 * DAY,
    output_interval=DAY / 2,
    stepper="split",
    viscosity=0.02,
    upwind=True,
    physics_grid="nodes",  # since the grid resolves this storm
).adaptive()


@dataclass(frozen=True)
class TropicalCyclone(Case):
    shrink: float = parameter(8.0, "", "the planet's radius is so much less than the Earth's")
    sea: float = parameter(302.15, "K", "the temperature of the sea, and of the air on it")
    depression: float = parameter(1115.0, "Pa", "of the pressure in the vortex's middle")

    damping_rates = (1 / 30, 1 / 60, 1 / 120)
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=8, dt=200, end_time=10 * DAY).adaptive(),
        "paper": replace(QUICK, cells=16, levels=32, dt=100, end_time=10 * DAY).adaptive(),
    }

    def domain(self) -> Sphere:
        radius = EARTH_RADIUS / self.shrink
        return Sphere(interfaces=INTERFACES, radius=radius, rotation=EARTH_ROTATION)

    def background(self, at: Points) -> Air:
        """In hydrostatic and gradient-wind balance."""
        g, gas = self.planet.gravity, self.planet.gas_constant
        lon, lat, centre = at.lon - CENTRE[0], at.lat, CENTRE[1]
        east = np.sin(centre) * np.cos(lat) - np.cos(centre) * np.sin(lat) * np.cos(lon)
        north = np.cos(centre) * np.sin(lon)
        cosine = np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(lon)
        r = self.domain().radius * np.arctan2(sine := np.hypot(east, north), cosine)

        z, is_low = np.minimum(at.z, TROPOPAUSE), at.z <= TROPOPAUSE
        ground = self.sea * (1 + VIRTUAL * HUMIDITY)
        far = ground - LAPSE_RATE * z  # the virtual temperature
        s = (r / WIDTH) ** 1.5
        deficit = self.depression * np.exp(-s - (z / DEPTH) ** 2) * is_low
        pressure = (PRESSURE - deficit) * (far / ground) ** (g / (gas * LAPSE_RATE))
        pressure *= np.exp(-g * (at.z - z) / (gas * far))
        share = deficit / (PRESSURE - deficit)
        virtual = far / (1 - 2 * gas * far * z / (g * DEPTH**2) * share)
        spin = EARTH_ROTATION * np.sin(centre) * r
        swirl = (np.sqrt(spin**2 + 1.5 * s * gas * virtual * share) - spin) / (sine + 1e-30)

        humidity = np.where(is_low, HUMIDITY * np.exp(-z / 3e3 - (z / 8e3) ** 2), 1e-11)
        exner = (pressure / self.planet.reference_pressure) ** (gas / self.planet.cp)
        theta = virtual / (1 + VIRTUAL * humidity) / exner
        vapour = humidity / (1 - humidity)
        return Air.from_pressure(pressure, theta, u=swirl * east, v=swirl * north, vapour=vapour)

    def components(self) -> list[Component]:
        from equipoise import physics

        return [physics.ReedJablonowski(self.sea), physics.Condensation()]


if __name__ == "__main__":
    main(TropicalCyclone())
