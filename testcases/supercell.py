"""A warm bubble in sheared, unstable air grows into a storm, which splits into mirror images.

The test of Klemp, Skamarock and Park (2015) and DCMIP 2016, with Kessler's warm rain. It starts in
the middle of a box, or with geometry=sphere at 180°E on the equator of a planet 120 times smaller.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import RegularGridInterpolator

from equipoise import Air, Box, Case, Planet, Points, Settings, Sphere, main, parameter
from equipoise.constants import EARTH_RADIUS

RADIUS = EARTH_RADIUS / 120
LID, TROPOPAUSE = 20e3, 12e3  # m

QUICK = Settings(
    cells=13,
    levels=20,
    dt=15,
    end_time=7200,
    output_interval=600,
    stepper="semi-implicit",
    viscosity=0.02,
    upwind=True,
    diffusivity=500,
    scalar_diffusivity=1500,
    diffuse_departures=True,
)


def storm_air(z: np.ndarray, planet: Planet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weisman and Klemp's (1982) Exner pressure, without c_p, and their θ and vapour."""
    exner = _exner_profile(planet)(np.ravel(z)).reshape(np.shape(z))
    return exner, *_theta_and_vapour(z, exner, planet)


def _theta_and_vapour(
    z: np.ndarray, exner: np.ndarray, planet: Planet
) -> tuple[np.ndarray, np.ndarray]:
    rise = np.clip(z / TROPOPAUSE, 0, 1) ** 1.25
    above = planet.gravity * np.maximum(z - TROPOPAUSE, 0) / (213 * planet.cp)
    theta = (300 + 43 * rise) * np.exp(above)
    pressure, temperature = pressure_of(exner, planet), theta * exner
    saturation = 380 / pressure * np.exp(17.27 * (temperature - 273) / (temperature - 36))
    return theta, (1 - 0.75 * rise) * np.minimum(saturation, 0.014)


@cache
def _exner_profile(planet: Planet) -> Callable[[np.ndarray], np.ndarray]:
    def slope(z: np.ndarray, exner: np.ndarray) -> np.ndarray:
        theta, vapour = _theta_and_vapour(z, exner, planet)
        return -planet.gravity / (planet.cp * theta * (1 + 0.61 * vapour))

    return solve_ivp(slope, (0, 30e3), [1.0], dense_output=True, rtol=1e-13, atol=1e-14).sol


def pressure_of(exner: np.ndarray, planet: Planet) -> np.ndarray:
    return planet.reference_pressure * exner ** (planet.cp / planet.gas_constant)


def bubble(distance: np.ndarray, height: np.ndarray) -> np.ndarray:
    """From 1 at its centre to 0, by the distances across and up from there."""
    return np.cos(np.pi / 2 * np.minimum(np.hypot(distance / 10e3, height / 1500), 1)) ** 2


@dataclass(frozen=True)
class Supercell(Case):
    amplitude: float = parameter(3.0, "K", "of the warm bubble")
    shear: float = parameter(30.0, "m/s", "over the lowest 6 km; the frame moves with half of it")
    geometry: str = parameter("box", "", "a box, or the small planet", choices=("box", "sphere"))

    figures = "supercell"

    @property
    def presets(self) -> dict[str, Settings]:  # type: ignore[override]
        """The nodes are about 4, 2 and 1 km apart."""
        (quick, medium, paper), base = (13, 25, 51), QUICK
        if self.geometry == "sphere":  # where substeps are the faster way with sound
            (quick, medium, paper), base = (7, 13, 27), replace(QUICK, stepper="split")
        return {
            "quick": replace(base, cells=quick).adaptive(),
            "medium": replace(base, cells=medium, levels=40, dt=7.5).adaptive(),
            "paper": replace(base, cells=paper, levels=40, dt=4).adaptive(),
        }

    def domain(self) -> Box | Sphere:
        if self.geometry == "box":
            return Box(length=150e3, width=150e3, height=LID)
        return Sphere(radius=RADIUS, height=LID)

    def wind(self, z: np.ndarray) -> np.ndarray:
        height = np.minimum(z / 5000, 1.2)
        return self.shear * (height - 1.25 * np.maximum(height - 0.8, 0) ** 2 - 0.5)

    def background(self, at: Points) -> Air:
        exner, theta, vapour = storm_air(at.z, self.planet)
        wind = self.wind(at.z)
        if self.geometry == "sphere":
            lowering, warming = self._toward_the_poles(at)
            exner, theta = exner - lowering, theta + warming / (1 + 0.61 * vapour)
            wind = wind * np.cos(at.lat)
        return Air.from_pressure(pressure_of(exner, self.planet), theta, u=wind, vapour=vapour)

    def _toward_the_poles(self, at: Points) -> list[np.ndarray]:
        """The changes of Exner pressure and of virtual θ that hold the wind on its circles."""
        planet, lat, z = self.planet, np.linspace(0, np.pi / 2, 181), np.linspace(0, LID, 201)
        _, theta, vapour = storm_air(z, planet)
        equator, squared = theta * (1 + 0.61 * vapour), self.wind(z) ** 2
        virtual, turning = np.tile(equator, (len(lat), 1)), np.sin(2 * lat)[:, None] / 2
        for _ in range(10):
            twist = squared * np.gradient(virtual, z, axis=1) - virtual * np.gradient(squared, z)
            slope = turning * twist / planet.gravity
            virtual = equator + cumulative_trapezoid(slope, lat, axis=0, initial=0)
        lowering = (
            cumulative_trapezoid(turning * squared / virtual, lat, axis=0, initial=0) / planet.cp
        )
        return [
            RegularGridInterpolator((lat, z), table, bounds_error=False, fill_value=None)(
                (abs(at.lat), at.z)
            )
            for table in (lowering, virtual - equator)
        ]

    def perturbed(self, air: Air, at: Points) -> Air:
        if isinstance(domain := self.domain(), Box):
            distance = np.hypot(at.x - domain.length / 2, at.y - (domain.width or 0) / 2)
        else:
            distance = RADIUS * np.arccos(-np.cos(at.lat) * np.cos(at.lon))
        return air.warmed(self.amplitude * bubble(distance, self.height_above_ground(at) - 1500))


if __name__ == "__main__":
    main(Supercell())
