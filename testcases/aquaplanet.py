"""A moist climate over a shallow sea, with gray radiation and simple convection.

The aquaplanet of Frierson, Held and Zurita-Gotor (2006), with the parameters of Isca's test case.
It starts at rest and dry, and gathers time and zonal means in means.nc after it has spun up.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Component, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY, EARTH_ROTATION

# In m. The boundary layer needs thin layers, and the stratosphere only a few.
INTERFACES = (
    *(0, 150, 450, 900, 1550, 2400, 3450, 4700, 6100),
    *(7700, 9400, 11200, 13200, 15500, 18500, 22500, 28000),
)
START = 264.0  # K
DRAG_BASE, SCALE_HEIGHT = 20e3, 6e3  # m: where the pressure is near 50 hPa, and how it falls there

QUICK = Settings(
    cells=4,
    levels=16,
    dt=3600,
    end_time=100 * DAY,
    output_interval=10 * DAY,
    stepper="split",
    viscosity=0.01,
    upwind=True,
    dissipative_heating=True,
    means_start=60 * DAY,
    means_interval=DAY / 2,
).adaptive()
MEDIUM = replace(QUICK, cells=8, dt=1800, end_time=300 * DAY, means_start=100 * DAY).adaptive()


@dataclass(frozen=True)
class Aquaplanet(Case):
    depth: float = parameter(2.5, "m", "of the sea")
    albedo: float = parameter(0.31, "", "of the sea, which stands for that of clouds too")
    opacity: float = parameter(1.0, "", "multiplies the optical depth for long waves")
    convection: bool = parameter(True, "", "by the simplified Betts–Miller scheme")

    damping_rates = (1 / 30, 1 / 60, 1 / 120)
    presets: ClassVar = {
        "quick": QUICK,
        "medium": MEDIUM,
        # About the T42 of Isca's runs.
        "paper": replace(MEDIUM, cells=12, levels=32, dt=1200, end_time=1200 * DAY).adaptive(),
    }

    def domain(self) -> Sphere:
        return Sphere(interfaces=INTERFACES, rotation=EARTH_ROTATION)

    def background(self, at: Points) -> Air:
        planet = self.planet
        ratio = np.exp(-planet.gravity * at.z / (planet.gas_constant * START))
        theta = START * ratio ** (-planet.gas_constant / planet.cp)
        return Air.from_pressure(ratio * planet.reference_pressure, theta, vapour=2e-6)

    def perturbed(self, air: Air, at: Points) -> Air:
        return air.warmed(0.1 * self.white_noise(at))

    def first_sea(self, at: Points) -> np.ndarray:
        return 285 - 40 * (np.sin(at.lat) ** 2 - 1 / 3)

    def drag(self, z: np.ndarray) -> np.ndarray:
        return 4 / DAY * np.expm1(-np.maximum(z - DRAG_BASE, 0) / SCALE_HEIGHT) ** 2

    def components(self) -> list[Component]:
        from equipoise import physics

        depths = {"equator_depth": 6 * self.opacity, "pole_depth": 1.5 * self.opacity}
        return [
            physics.Slab(self.depth, self.first_sea),
            physics.Surface(temperature="sea_temperature", roughness=3.21e-5),
            physics.KProfile(critical_richardson=1),
            physics.Friction(self.drag),
            physics.GrayRadiation(albedo=self.albedo, **depths),
            *[physics.BettsMiller()] * self.convection,
            physics.Condensation(reevaporation=True),
        ]


if __name__ == "__main__":
    main(Aquaplanet())
