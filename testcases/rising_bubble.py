"""A warm bubble rises through a neutral atmosphere at rest, and rolls up into a cap.

Section 6.3 of Lee (2021). The paper misprints the bubble's centre: it is in the middle of the box.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, main, parameter

WIDTH = 1000.0  # m

QUICK = Settings(
    cells=7, levels=40, dt=0.0625, end_time=400, output_interval=50, viscosity=0.012, upwind=True
)


@dataclass(frozen=True)
class RisingBubble(Case):
    amplitude: float = parameter(0.5, "K", "how much warmer the bubble's centre is")
    radius: float = parameter(250.0, "m", "of the bubble")
    centre_height: float = parameter(350.0, "m", "of the bubble, above the ground")
    background_theta: float = parameter(300.0, "K", "potential temperature of the surroundings")
    shape: str = parameter(
        "ball",
        "",
        "a ball, or the layer with its axial profile that the paper's vertical-only test uses",
        choices=("ball", "layer"),
    )

    figures = "rising_bubble"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=12, levels=72, dt=0.03125),
        "paper": replace(
            QUICK,
            cells=24,
            levels=150,
            dt=0.02,
            output_interval=100,
            viscosity=0.144,
            transport="paper",
            upwind=False,
            integrator="balanced",
            predictor="paper",
        ),
    }

    def domain(self) -> Box:
        return Box(length=WIDTH, width=WIDTH, height=1500.0)

    def background(self, at: Points) -> Air:
        planet = self.planet
        exner = 1 - planet.gravity * at.z / (planet.cp * self.background_theta)
        pressure = planet.reference_pressure * exner ** (planet.cp / planet.gas_constant)
        return Air.from_pressure(pressure, theta=self.background_theta)

    def perturbed(self, air: Air, at: Points) -> Air:
        length, width = (getattr(self.domain(), n, None) or WIDTH for n in ("length", "width"))
        x, y = at.x - length / 2, at.y - width / 2
        from_axis = np.hypot(x, y) if self.shape == "ball" else 0
        distance = np.hypot(from_axis, self.height_above_ground(at) - self.centre_height)
        phase = np.pi * np.minimum(distance / self.radius, 1)
        return air.warmed(self.amplitude * (1 + np.cos(phase)) / 2)


if __name__ == "__main__":
    main(RisingBubble())
