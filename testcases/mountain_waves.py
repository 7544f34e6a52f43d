"""A steady wind over a ridge sets up standing gravity waves, in a vertical slice.

The hydrostatic and non-hydrostatic ridges of Melvin and others (2010), and the rippled one of Schär
and others (2002). The summit is in the middle. A ridge with Nh/U over a half gets an adaptive step
and Smagorinsky's mixing, since its waves may break.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, main, parameter


class Ridge(NamedTuple):
    height: float
    half_width: float
    wind: float
    ground_theta: float
    buoyancy_frequency: float | None  # None for isothermal air
    box: Box
    quick: Settings


def _quick(cells: int, levels: int, dt: float, end: float, depth: float, rate: float) -> Settings:
    return Settings(
        cells=cells,
        levels=levels,
        dt=dt,
        end_time=end,
        output_interval=end / 10,
        stepper="split",
        viscosity=0.005,
        upwind=True,
        sponge_depth=depth,
        sponge_rate=rate,
    )


RIDGES = {
    "hydrostatic": Ridge(
        1,
        10e3,
        20,
        250,
        None,
        Box(length=240e3, height=50e3),
        _quick(40, 100, 30, 15000, 20e3, 0.024),
    ),
    "nonhydrostatic": Ridge(
        1, 1e3, 10, 300, 0.01, Box(length=144e3, height=35e3), _quick(60, 70, 25, 9000, 10e3, 0.03)
    ),
    "schaer": Ridge(
        250,
        5e3,
        10,
        288,
        0.01,
        Box(length=100e3, height=30e3),
        _quick(60, 75, 18, 18000, 10e3, 0.15),
    ),
}


@dataclass(frozen=True)
class MountainWaves(Case):
    mountain: str = parameter("hydrostatic", "", "with its air and box", choices=tuple(RIDGES))
    height: float | None = parameter(None, "m", "of the summit; by default 1, 1 and 250")

    figures = "mountain_waves"

    @property
    def ridge(self) -> Ridge:
        ridge = RIDGES[self.mountain]
        return ridge if self.height is None else ridge._replace(height=self.height)

    @property
    def buoyancy_frequency(self) -> float:
        isothermal = self.planet.gravity / np.sqrt(self.planet.cp * self.ridge.ground_theta)
        return self.ridge.buoyancy_frequency or isothermal

    @property
    def may_break(self) -> bool:
        return self.buoyancy_frequency * abs(self.ridge.height) > self.ridge.wind / 2

    @property
    def presets(self) -> dict[str, Settings]:  # type: ignore[override]
        quick = self.ridge.quick
        if self.may_break:
            quick = replace(quick, dt=quick.dt / 5, smagorinsky=0.2, viscosity=0.1)
        presets = {
            name: replace(quick, cells=n * quick.cells, levels=n * quick.levels, dt=quick.dt / n)
            for name, n in (("quick", 1), ("medium", 2), ("paper", 3))
        }
        return {name: s.adaptive() for name, s in presets.items()} if self.may_break else presets

    def domain(self) -> Box:
        return self.ridge.box

    def ground(self, at: Points) -> np.ndarray:
        x = at.x - self.domain().length / 2
        distance = x / self.ridge.half_width
        if self.mountain == "schaer":
            return self.ridge.height * np.exp(-(distance**2)) * np.cos(np.pi * x / 4000) ** 2
        return self.ridge.height / (1 + distance**2)

    def background(self, at: Points) -> Air:
        planet, theta = self.planet, self.ridge.ground_theta
        growth = self.buoyancy_frequency**2 / planet.gravity  # of log θ with height
        exner = 1 + planet.gravity / (planet.cp * theta * growth) * np.expm1(-growth * at.z)
        pressure = planet.reference_pressure * exner ** (planet.cp / planet.gas_constant)
        return Air.from_pressure(pressure, theta=theta * np.exp(growth * at.z), u=self.ridge.wind)


if __name__ == "__main__":
    main(MountainWaves())
