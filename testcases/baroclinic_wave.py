"""A small vortex grows into a train of storms on an unstable jet.

The test of Ullrich, Melvin, Jablonowski and Staniforth (2014), as in section 6.1 of Lee (2021).
With --deep it starts from their state for a deep atmosphere. The moisture is that of DCMIP 2016,
and the two ridges those of Hughes and Jablonowski (2023), who have amplitude=0 and ridges=2000.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY, EARTH_RADIUS, EARTH_ROTATION, VAPOUR_GAS_CONSTANT

JET_WIDTH = 3  # K, the power of cos(latitude) in the temperature
JET_DEPTH = 2  # b, in scale heights
CENTRE = np.radians([20, 40])  # of the perturbation
PERTURBATION_TOP = 15e3  # m

QUICK = Settings(
    cells=6, levels=15, dt=480, end_time=10 * DAY, output_interval=DAY, viscosity=0.011, upwind=True
)


@dataclass(frozen=True)
class BaroclinicWave(Case):
    amplitude: float = parameter(1.0, "m/s", "peak speed of the perturbation; 0 is a steady state")
    perturbation: str = parameter(
        "streamfunction",
        "",
        "the paper's vortex, or the eastward bump of DCMIP 2016",
        choices=("streamfunction", "exponential"),
    )
    equator_temperature: float = parameter(310.0, "K", "at the ground")
    pole_temperature: float = parameter(240.0, "K", "at the ground")
    lapse_rate: float = parameter(0.005, "K/m", "of the mean temperature")
    moist: bool = parameter(False, "", "with vapour, cloud and rain")
    ridges: float = parameter(0.0, "m", "the height of two ridges, at 72°E and 140°E")
    shrink: float = parameter(
        1.0, "", "the planet is so much smaller and faster; divide times by it"
    )

    figures = "baroclinic_wave"
    damping_rates = (1 / 30, 1 / 60, 1 / 120)
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=12, levels=30, dt=240),
        "paper": replace(
            QUICK,
            cells=24,
            levels=30,
            dt=120,
            viscosity=0.072,
            transport="paper",
            upwind=False,
            integrator="balanced",
            predictor="paper",
            balance=False,
        ),
    }

    def domain(self) -> Sphere:
        radius, rotation = EARTH_RADIUS / self.shrink, EARTH_ROTATION * self.shrink
        return Sphere(height=30e3, stretching=15, radius=radius, rotation=rotation)

    def ground(self, at: Points) -> np.ndarray:
        lon, lat = np.degrees(at.lon), np.degrees(at.lat)
        ridges = (((lat - 45) / 20) ** 6 + ((lon - crest) / 3.5) ** 2 for crest in (72, 140))
        return self.ridges * np.sum([0.1**distance for distance in ridges], axis=0)

    def background(self, at: Points) -> Air:
        """Hydrostatic and gradient-wind balance, with no wind and p = p₀ at the ground."""
        planet = self.planet
        equator, pole, k, z = self.equator_temperature, self.pole_temperature, JET_WIDTH, at.z
        mean = (equator + pole) / 2
        polar = (mean - pole) / (mean * pole)
        contrast = (k + 2) / 2 * (equator - pole) / (equator * pole)

        # 1/T = τ₁(z) − τ₂(z) F(latitude), and the pressure needs their integrals from the ground.
        s = (planet.gravity * z / (JET_DEPTH * planet.gas_constant * mean)) ** 2
        bump, bump_integral = (1 - 2 * s) * np.exp(-s), z * np.exp(-s)
        cooling = self.lapse_rate * z / mean
        c = at.widening * np.cos(at.lat)
        weight = polar - contrast * (c**k - k / (k + 2) * c ** (k + 2))
        temperature = 1 / (np.exp(cooling) / mean + weight * bump) / at.widening**2
        integral = np.expm1(cooling) / self.lapse_rate + weight * bump_integral
        pressure = planet.reference_pressure * np.exp(
            -planet.gravity / planet.gas_constant * integral
        )

        shear = planet.gravity * k * contrast * bump_integral * (c**k - c ** (k + 2)) * temperature
        ground_speed = EARTH_ROTATION * EARTH_RADIUS * c
        air = Air(
            rho=pressure / (planet.gas_constant * temperature),
            theta=temperature
            * (planet.reference_pressure / pressure) ** (planet.gas_constant / planet.cp),
            u=np.sqrt(ground_speed**2 + shear) - ground_speed,
        )
        return self._moistened(air, at) if self.moist else air

    def _moistened(self, air: Air, at: Points) -> Air:
        """The dry air's temperature becomes the virtual one, so its pressure and density stay."""
        pressure = air.pressure
        aloft = (pressure - self.planet.reference_pressure) / 34000
        humidity = 0.018 * np.exp(-((at.lat / np.radians(40)) ** 4) - aloft**2)
        humidity = np.where(pressure > 10000, humidity, 1e-12)
        virtual = 1 + (VAPOUR_GAS_CONSTANT / self.planet.gas_constant - 1) * humidity
        return replace(air, theta=air.theta / virtual, vapour=humidity / (1 - humidity))

    def perturbed(self, air: Air, at: Points) -> Air:
        lon, lat, centre = at.lon - CENTRE[0], at.lat, CENTRE[1]
        cosine = np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(lon)
        distance = np.arccos(np.clip(cosine, -1, 1))
        height = np.minimum(at.z / PERTURBATION_TOP, 1)
        speed = self.amplitude * (1 - 3 * height**2 + 2 * height**3)
        if self.perturbation == "exponential":
            return replace(air, u=air.u + speed * np.exp(-100 * distance**2) * (distance < 0.1))

        phase = 3 * np.pi * distance  # π/2 at the vortex's rim
        profile = 16 / 3**1.5 * np.cos(phase) ** 3 * np.sin(phase) * (phase < np.pi / 2)
        swirl = speed * profile / np.maximum(np.sin(distance), 1e-30)
        east = np.sin(centre) * np.cos(lat) - np.cos(centre) * np.sin(lat) * np.cos(lon)
        return replace(air, u=air.u + swirl * east, v=air.v + swirl * np.cos(centre) * np.sin(lon))


if __name__ == "__main__":
    main(BaroclinicWave())
