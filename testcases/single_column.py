"""One column of tropical air over the sea comes to radiative–convective equilibrium.

It starts from the sounding of RCEMIP (Wing and others 2018). With no neighbours the column has no
dynamics: its air only swells or shrinks, and so stays hydrostatic. Subclass it to try any other
components, or give --set radiation=none --set convection=false and add your own.
"""

from dataclasses import dataclass, replace

import numpy as np

from equipoise import Air, Box, Case, Component, Points, Settings, main, parameter
from equipoise.constants import DAY

PRESSURE, LAPSE_RATE, TROPOPAUSE = 101480.0, 0.0067, 15e3  # in SI units
VIRTUAL = 0.608

QUICK = Settings(
    cells=3,
    degree=1,
    levels=32,
    dt=3600,
    end_time=50 * DAY,
    output_interval=5 * DAY,
    stepper="split",
    microphysics="none",
)


@dataclass(frozen=True)
class SingleColumn(Case):
    sea: float = parameter(300.0, "K", "the sea's temperature, which stays as it is")
    radiation: str = parameter("gray", "", "rrtmg needs climt", choices=("gray", "rrtmg", "none"))
    convection: bool = parameter(True, "", "with the sea's fluxes, a boundary layer and rain")
    height: float = parameter(33e3, "m", "of the lid")
    stretching: float = parameter(15.0, "", "of the layers; with 0 they are even")

    @property
    def presets(self) -> dict[str, Settings]:  # type: ignore[override]
        """As a property, they keep their steps whatever the parameters."""
        return {
            "quick": QUICK,
            "medium": replace(QUICK, levels=74, dt=1800, end_time=100 * DAY),
            "paper": replace(QUICK, levels=148, dt=900, end_time=200 * DAY),
        }

    def domain(self) -> Box:
        """The least slice. Its three columns are alike, and too far apart to limit a step."""
        return Box(length=1e10, height=self.height, stretching=self.stretching)

    def background(self, at: Points) -> Air:
        g, gas, z = self.planet.gravity, self.planet.gas_constant, np.minimum(at.z, TROPOPAUSE)
        lowest = np.interp(self.sea, (295, 300, 305), (0.012, 0.01865, 0.024))
        humidity = np.where(at.z > z, 1e-14, lowest * np.exp(-z / 4e3 - (z / 7.5e3) ** 2))
        ground = self.sea * (1 + VIRTUAL * lowest)
        virtual = ground - LAPSE_RATE * z
        pressure = PRESSURE * (virtual / ground) ** (g / (gas * LAPSE_RATE))
        pressure *= np.exp(-g * (at.z - z) / (gas * virtual))
        exner = (pressure / self.planet.reference_pressure) ** (gas / self.planet.cp)
        theta = virtual / (1 + VIRTUAL * humidity) / exner
        return Air.from_pressure(pressure, theta, vapour=humidity / (1 - humidity))

    def components(self) -> list[Component]:
        from equipoise import physics

        components: list[Component] = []
        if self.radiation != "none":
            kind = physics.GrayRadiation if self.radiation == "gray" else physics.RRTMG
            components.append(kind(surface_temperature=self.sea))
        if self.convection:
            sea = physics.Surface(temperature=self.sea, roughness=2e-4, least_wind=5)
            rain = physics.Condensation(reevaporation=True)
            components += [sea, physics.KProfile(), physics.BettsMiller(), rain]
        return components


if __name__ == "__main__":
    main(SingleColumn())
