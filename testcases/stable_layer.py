"""A steady wind blows over ground that cools, and a shallow layer with a low jet forms: GABLS1.

The set-up is that of Beare and others (2006). With `--set closure=k_profile` it is a single column.
"""

from dataclasses import dataclass, replace

from equipoise import Air, Box, Case, Component, Points, Settings, main, parameter

SIDE, CORIOLIS, HOUR = 400.0, 1.39e-4, 3600.0  # m, 1/s and s
THETA = {0: 265.0, 100: 265.0, SIDE: 268.0}  # K, by height

EDDIES = Settings(
    cells=6,
    levels=24,
    dt=1,
    end_time=9 * HOUR,
    output_interval=HOUR,
    statistics_interval=600,
    stepper="semi-implicit",
    viscosity=0.01,
    upwind=False,  # with it, the turbulence is twice as strong, and the layer far too deep
).adaptive()
COLUMN = replace(EDDIES, cells=3, degree=1, levels=32, dt=30)


@dataclass(frozen=True)
class StableLayer(Case):
    closure: str = parameter(
        "smagorinsky",
        "",
        "of a large-eddy simulation, or k_profile for a single column",
        choices=("smagorinsky", "deardorff", "k_profile"),
    )
    wind: float = parameter(8.0, "m/s", "geostrophic")
    cooling: float = parameter(0.25, "K/h", "of the ground")
    roughness: float = parameter(0.1, "m", "for wind and heat")

    @property
    def is_column(self) -> bool:
        return self.closure == "k_profile"

    @property
    def presets(self) -> dict[str, Settings]:  # type: ignore[override]
        if self.is_column:
            factors = {"quick": 1, "medium": 2, "paper": 4}
            return {name: replace(COLUMN, levels=32 * n, dt=30 / n) for name, n in factors.items()}
        grids = {"quick": (6, 24), "medium": (16, 64), "paper": (43, 128)}
        return {
            name: replace(EDDIES, cells=cells, levels=levels, dt=6 / cells).adaptive()
            for name, (cells, levels) in grids.items()
        }

    def domain(self) -> Box:
        if self.is_column:  # a slice whose columns are all alike, and too far apart to limit a step
            return Box(length=1e6, height=SIDE, coriolis=CORIOLIS)
        return Box(length=SIDE, width=SIDE, height=SIDE, coriolis=CORIOLIS)

    def background(self, at: Points) -> Air:
        return Air.from_theta(at.z, THETA, u=self.wind)

    def perturbed(self, air: Air, at: Points) -> Air:
        noise = self.white_noise(replace(at, x=0 * at.x, y=0 * at.y) if self.is_column else at)
        return air.warmed(0.1 * noise * (self.height_above_ground(at) < 50))

    def ground_temperature(self, at: Points, time: float) -> float:
        return THETA[0] - self.cooling * time / HOUR

    def components(self) -> list[Component]:
        from equipoise import physics

        closures = {
            "deardorff": physics.Deardorff(),
            "smagorinsky": physics.Smagorinsky(0.1, isotropic=True),
            "k_profile": physics.KProfile(),
        }
        ground = physics.Surface(
            temperature=self.ground_temperature, roughness=self.roughness, stable_slopes=(4.8, 7.8)
        )
        forcings = physics.GeostrophicWind(self.wind), physics.FullSponge(depth=100, rate=0.01)
        return [ground, closures[self.closure], *forcings]


if __name__ == "__main__":
    main(StableLayer())
