"""A line of storms rains out a cold pool, which lifts new cells at its edge, in a vertical slice.

After Gaberšek, Giraldo and Doyle (2012), with periodic sides and the supercell's air. The bubble is
in the middle.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, main, parameter
from equipoise.testcases.supercell import bubble, pressure_of, storm_air

QUICK = Settings(
    cells=51,
    levels=48,
    dt=6,
    end_time=3600,
    output_interval=60,
    stepper="semi-implicit",
    viscosity=0.02,
    upwind=True,
    diffusivity=200,
    diffuse_departures=True,
    sponge_depth=6e3,
    sponge_rate=0.03,
)


@dataclass(frozen=True)
class SquallLine(Case):
    amplitude: float = parameter(3.0, "K", "of the warm bubble")
    shear: float = parameter(12.0, "m/s", "over the lowest 2.5 km; above that the air is calm")

    figures = "squall_line"
    presets: ClassVar = {
        "quick": QUICK.adaptive(),
        "medium": replace(QUICK, cells=101, levels=96, dt=3).adaptive(),
        "paper": replace(QUICK, cells=201, levels=96, dt=1.5).adaptive(),
    }

    def domain(self) -> Box:
        return Box(length=150e3, height=24e3)

    def background(self, at: Points) -> Air:
        exner, theta, vapour = storm_air(at.z, self.planet)
        wind = -self.shear * np.maximum(1 - at.z / 2500, 0)
        return Air.from_pressure(pressure_of(exner, self.planet), theta, u=wind, vapour=vapour)

    def perturbed(self, air: Air, at: Points) -> Air:
        across, up = at.x - self.domain().length / 2, self.height_above_ground(at) - 2000
        return air.warmed(self.amplitude * bubble(across, up))


if __name__ == "__main__":
    main(SquallLine())
