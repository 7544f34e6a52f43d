"""A warm bubble rises through cloudy air that is neutral to it, in a vertical slice.

The benchmark of Bryan and Fritsch (2002). Condensation is reversible, and nothing falls. It rises
1.5 km too little in a model that leaves out the heat capacities of water.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import newton

from equipoise import Air, Box, Case, Points, Settings, constants, main, parameter

LID = 10e3  # m

QUICK = Settings(
    cells=21,
    degree=5,  # at 3, the cells' own pattern seeds a dent or a spike in the cap
    levels=50,
    dt=4,
    end_time=1000,
    output_interval=100,
    stepper="semi-implicit",
    viscosity=0.1,
    upwind=True,
    microphysics="saturation",
    water_heat="carried",
)


@dataclass(frozen=True)
class MoistBubble(Case):
    amplitude: float = parameter(
        2.0, "K", "the bubble is as buoyant as dry air this much over 300 K"
    )
    equivalent_theta: float = parameter(320.0, "K", "of the surroundings")
    total_water: float = parameter(0.02, "kg/kg", "vapour and cloud, per dry air")

    figures = "moist_bubble"
    presets: ClassVar = {
        "quick": QUICK,
        "medium": replace(QUICK, cells=41, levels=100, dt=2),
        "paper": replace(QUICK, cells=81, levels=200, dt=1),
    }

    def domain(self) -> Box:
        return Box(length=20e3, height=LID)

    def saturated(self, pressure: np.ndarray, theta: np.ndarray) -> Air:
        vapour = Air.from_pressure(pressure, theta).saturation
        return Air.from_pressure(pressure, theta, vapour=vapour, cloud=self.total_water - vapour)

    def equivalent(self, air: Air) -> np.ndarray:
        """The equivalent potential temperature of saturated air."""
        planet, temperature = self.planet, air.temperature
        capacity = planet.cp + constants.LIQUID_CAPACITY * self.total_water
        cooling = (constants.LIQUID_CAPACITY - constants.VAPOUR_CP) * (
            temperature - constants.FREEZING
        )
        dry = air.pressure / (1 + air.vapour * constants.VAPOUR_GAS_CONSTANT / planet.gas_constant)
        latent = (constants.LATENT_HEAT - cooling) * air.vapour / (capacity * temperature)
        ratio = dry / planet.reference_pressure
        return temperature * ratio ** (-planet.gas_constant / capacity) * np.exp(latent)

    def neutral(self, pressure: np.ndarray) -> Air:
        def excess(theta: np.ndarray) -> np.ndarray:
            return self.equivalent(self.saturated(pressure, theta)) - self.equivalent_theta

        return self.saturated(
            pressure, newton(excess, np.full(np.shape(pressure), 300.0), tol=1e-10)
        )

    @cached_property
    def pressure_at(self) -> Callable[[np.ndarray], np.ndarray]:
        def slope(z: float, pressure: np.ndarray) -> np.ndarray:
            return -self.planet.gravity * self.neutral(pressure).rho

        start = [self.planet.reference_pressure]
        return solve_ivp(slope, (0, LID), start, "DOP853", dense_output=True, rtol=1e-10).sol

    def background(self, at: Points) -> Air:
        return self.neutral(self.pressure_at(np.ravel(at.z)).reshape(np.shape(at.z)))

    def perturbed(self, air: Air, at: Points) -> Air:
        """Lighter at the same pressure and water, and still saturated."""
        height = self.height_above_ground(at)
        distance = np.hypot(at.x - self.domain().length / 2, height - 2000) / 2000
        warming = self.amplitude * np.cos(np.pi / 2 * np.minimum(distance, 1)) ** 2
        if not np.any(air.cloud):  # as from a sounding
            return air.warmed(warming)
        pressure, rho = air.pressure, air.rho / (1 + warming / 300)
        theta = newton(
            lambda theta: self.saturated(pressure, theta).rho - rho, air.theta, tol=1e-10
        )
        return self.saturated(pressure, theta)


if __name__ == "__main__":
    main(MoistBubble())
