"""Small clouds in the trade winds carry the sea's vapour up against sinking air, and do not rain.

The large-eddy simulation of BOMEX by Siebesma and others (2003), in a box half as wide as theirs.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Component, Points, Settings, main, parameter
from equipoise.constants import DAY, LATENT_HEAT

# By height in m. The humidity is per kg of the whole air.
THETA = {0: 298.7, 520: 298.7, 1480: 302.4, 2000: 308.2, 3000: 311.85}
HUMIDITY = {0: 17.0e-3, 520: 16.3e-3, 1480: 10.7e-3, 2000: 4.2e-3, 3000: 3.0e-3}
QUICK = Settings(
    cells=5,
    levels=38,
    dt=10,
    end_time=7200,
    output_interval=1800,
    statistics_interval=120,
    stepper="semi-implicit",
    viscosity=0.002,
    upwind=True,
    microphysics="saturation",
)


def mixing_ratio(z: np.ndarray) -> np.ndarray:
    humidity = np.interp(z, [*HUMIDITY], [*HUMIDITY.values()])
    return humidity / (1 - humidity)


@dataclass(frozen=True)
class ShallowCumulus(Case):
    width: float = parameter(3200.0, "m", "of the box")
    closure: str = parameter(
        "smagorinsky", "", "for small eddies", choices=("smagorinsky", "deardorff")
    )
    seed: int = parameter(0, "", "of the initial noise")

    figures = "shallow_cumulus"
    presets: ClassVar = {
        "quick": QUICK.adaptive(),
        "medium": replace(QUICK, cells=11, levels=75, dt=5, end_time=21600).adaptive(),
        "paper": replace(QUICK, cells=22, levels=150, dt=2.5, end_time=21600).adaptive(),
    }

    def domain(self) -> Box:
        return Box(length=self.width, width=self.width, height=3000, coriolis=3.76e-5)

    def background(self, at: Points) -> Air:
        wind = {700: -8.75, 3000: -4.61}
        return Air.from_theta(at.z, THETA, surface_pressure=101500, vapour=mixing_ratio, u=wind)

    def perturbed(self, air: Air, at: Points) -> Air:
        is_low = self.height_above_ground(at) < 1600
        heat, water = (self.white_noise(at, 2 * self.seed + n) * is_low for n in (0, 1))
        if air.vapour is not None:
            air = replace(air, vapour=np.maximum(air.vapour + 2.5e-5 * water, 0))
        return air.warmed(0.1 * heat)

    def components(self) -> list[Component]:
        from equipoise import physics  # which starts Firedrake, as --help need not

        sea = Air.from_theta(0, THETA, surface_pressure=101500, vapour=mixing_ratio)
        is_deardorff = self.closure == "deardorff"
        return [
            physics.Surface(
                heat_flux=sea.rho * self.planet.cp * sea.temperature / sea.theta * 8e-3,
                latent_heat_flux=sea.rho * LATENT_HEAT * 5.2e-5,
                friction_velocity=0.28,
            ),
            physics.Deardorff() if is_deardorff else physics.Smagorinsky(0.2, isotropic=True),
            physics.GeostrophicWind(u={0: -10.0, 3000: -4.6}),
            physics.Subsidence({0: 0, 1500: -0.0065, 2100: 0}),
            physics.Heating({1500: -2 / DAY, 3000: 0}),
            physics.Drying({300: 1.2e-8 * (1 + sea.vapour) ** 2, 500: 0}),  # of the mixing ratio
            physics.FullSponge(depth=500, rate=1 / 300),
        ]


if __name__ == "__main__":
    main(ShallowCumulus())
