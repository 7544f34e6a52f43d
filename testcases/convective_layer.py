"""Heated ground stirs a dry boundary layer, whose thermals eat into the inversion above it.

A large-eddy simulation after Sullivan and Patton (2011), with the lid at 2 km.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

from equipoise import Air, Box, Case, Component, Points, Settings, main, parameter

THETA = {0: 300.0, 974: 300.0, 1074: 308.0, 2000: 310.778}  # K, by height in m
QUICK = Settings(
    cells=8,
    levels=25,
    dt=10,
    end_time=9000,
    output_interval=900,
    statistics_interval=100,
    stepper="semi-implicit",
    viscosity=0.0002,  # next to none: it is there for its penalty on the jumps of w
    upwind=True,
)


@dataclass(frozen=True)
class ConvectiveLayer(Case):
    heat_flux: float = parameter(0.24, "K m/s", "from the ground")
    wind: float = parameter(1.0, "m/s", "geostrophic, along x")
    closure: str = parameter(
        "deardorff", "", "for small eddies", choices=("deardorff", "smagorinsky")
    )
    seed: int = parameter(0, "", "of the initial noise")

    figures = "convective_layer"
    presets: ClassVar = {
        "quick": QUICK.adaptive(),
        "medium": replace(QUICK, cells=16, levels=50, dt=5).adaptive(),
        "paper": replace(QUICK, cells=32, levels=100, dt=2.5).adaptive(),
    }

    def domain(self) -> Box:
        return Box(length=5120, width=5120, height=2000, coriolis=1e-4)

    def background(self, at: Points) -> Air:
        return Air.from_theta(at.z, THETA, u=self.wind)

    def perturbed(self, air: Air, at: Points) -> Air:
        is_low = self.height_above_ground(at) < 300
        return air.warmed(0.1 * self.white_noise(at, self.seed) * is_low)

    def components(self) -> list[Component]:
        from equipoise import physics  # which starts Firedrake, as --help need not

        ground = Air.from_theta(0, THETA)
        is_deardorff = self.closure == "deardorff"
        return [
            physics.Surface(heat_flux=ground.rho * self.planet.cp * self.heat_flux, roughness=0.1),
            physics.Deardorff() if is_deardorff else physics.Smagorinsky(0.2, isotropic=True),
            physics.GeostrophicWind(u=self.wind),
            physics.FullSponge(depth=500, rate=1 / 300),
        ]


if __name__ == "__main__":
    main(ConvectiveLayer())
