"""A prescribed wind draws tracers into filaments, and after 12 days brings them back.

Test 1-1 of DCMIP 2012 (Kent, Ullrich and Jablonowski 2014): two bells, a function of them, slotted
ellipsoids, and what makes the weighted sum of all four 1. With shape=hills there is one smooth
tracer, in the level flow of Nair and Lauritzen (2010), for measuring the order.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Points, Settings, Sphere, Tracer, main, parameter
from equipoise.constants import DAY, EARTH_RADIUS

PERIOD = 12 * DAY
LID = 12e3  # m
TEMPERATURE = 300.0  # K
CENTRES = (5 * np.pi / 6, 7 * np.pi / 6)  # longitudes, on the equator

QUICK = Settings(
    cells=8,
    levels=60,
    dt=3600,
    end_time=PERIOD,
    output_interval=3 * DAY,
    balance=False,
    upwind=True,
)


def distances(at: Points) -> list[np.ndarray]:
    """Squared, from the two centres, in their own radii, and at most 1."""
    angles = (np.arccos(np.cos(at.lat) * np.cos(at.lon - centre)) for centre in CENTRES)
    return [np.minimum(1, (2 * angle) ** 2 + ((at.z - 5000) / 1000) ** 2) for angle in angles]


def bells(at: Points) -> np.ndarray:
    first, second = distances(at)
    return 1 + (np.cos(np.pi * first) + np.cos(np.pi * second)) / 2


def correlated(at: Points) -> np.ndarray:
    return 0.9 - 0.8 * bells(at) ** 2


def slotted(at: Points) -> np.ndarray:
    is_in_slot = (at.z > 5000) & (abs(at.lat) < 0.125)
    return np.where((np.minimum(*distances(at)) <= 0.5) & ~is_in_slot, 1.0, 0.1)


def remainder(at: Points) -> np.ndarray:
    return 1 - 0.3 * (bells(at) + correlated(at) + slotted(at))


def hills(at: Points) -> np.ndarray:
    first, second = (np.exp(10 * (np.cos(at.lat) * np.cos(at.lon - c) - 1)) for c in CENTRES)
    return first + second


@dataclass(frozen=True)
class TracerDeformation(Case):
    shape: str = parameter("bells", "", "of the tracers", choices=("bells", "hills"))

    figures = "tracer_deformation"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=16, dt=1800),
        "paper": replace(QUICK, cells=30, dt=900),
    }

    def domain(self) -> Sphere:
        return Sphere(height=LID)

    def pressure_ratio(self, z: np.ndarray | float) -> np.ndarray:
        return np.exp(-self.planet.gravity * z / (self.planet.gas_constant * TEMPERATURE))

    def background(self, at: Points) -> Air:
        planet, ratio = self.planet, self.pressure_ratio(at.z)
        theta = TEMPERATURE / ratio ** (planet.gas_constant / planet.cp)
        return Air.from_pressure(planet.reference_pressure * ratio, theta=theta)

    def tracers(self) -> list[Tracer]:
        shapes = [hills] if self.shape == "hills" else [bells, correlated, slotted, remainder]
        return [Tracer(f"q{number}", "1", shape) for number, shape in enumerate(shapes, start=1)]

    def prescribed_wind(self, at: Points, time: float) -> tuple[np.ndarray, np.ndarray]:
        phase, speed = np.pi * time / PERIOD, EARTH_RADIUS / PERIOD
        lon, cosine, swirl = at.lon - 2 * phase, np.cos(at.lat), 10 * speed * np.cos(phase)
        u = swirl * np.sin(lon) ** 2 * np.sin(2 * at.lat) + 2 * np.pi * speed * cosine
        if self.shape == "bells":  # air converges at the ground where it diverges under the lid
            ratio, top = self.pressure_ratio(at.z), self.pressure_ratio(LID)
            profile = np.exp((top - ratio) / (0.2 * top)) - np.exp((ratio - 1) / (0.2 * top))
            strength = 0.23 * np.pi * speed / (0.2 * top) * np.cos(2 * phase)
            u = u + strength * np.cos(lon) * cosine**2 * profile
        return u, swirl * np.sin(2 * lon) * cosine


if __name__ == "__main__":
    main(TracerDeformation())
