"""A dry climate: temperature relaxes toward a fixed profile, and friction slows the low winds.

The benchmark of Held and Suarez (1994). It starts from the baroclinic wave, and gathers time and
zonal means in means.nc once it has forgotten that start. Their model ends near 25 hPa. Ours goes on
to a rigid lid, under which only w is damped, unless `sponge_rate` asks for more.

With `moist` it is the test of Thatcher and Jablonowski (2016): a warm sea evaporates, rain falls
where the air saturates, and the profile is 21 K cooler on the equator and 26 K at the poles.
On 4 cells per edge its storms grow without bound after two months.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import Air, Case, Component, Flow, Forcing, Points, Settings, Sphere, main, parameter
from equipoise.constants import DAY
from equipoise.testcases.baroclinic_wave import BaroclinicWave

START = BaroclinicWave()
FRICTION_TOP = 0.7  # as a fraction of the surface pressure
SPONGE_BASE = 22e3  # m

QUICK = Settings(
    cells=4,
    levels=8,
    dt=DAY / 22,
    end_time=40 * DAY,
    output_interval=10 * DAY,
    stepper="split",
    viscosity=0.01,
    upwind=True,
    means_start=20 * DAY,
    means_interval=DAY / 2,
)
MEDIUM = replace(QUICK, cells=6, levels=16, dt=2400, end_time=300 * DAY, means_start=100 * DAY)


@dataclass(frozen=True)
class HeldSuarez(Case):
    equator_to_pole: float = parameter(60.0, "K", "difference of the equilibrium temperature")
    stability: float = parameter(10.0, "K", "rise of the tropics' θ over one scale height")
    friction_time: float = parameter(DAY, "s", "at the ground")
    air_time: float = parameter(40 * DAY, "s", "of the relaxation, in the free atmosphere")
    ground_time: float = parameter(4 * DAY, "s", "of the relaxation, at the equator's ground")
    sponge_rate: float = parameter(0.0, "1/s", "of extra friction and relaxation, at the lid")
    moist: bool = parameter(False, "", "with a warm sea and rain, and a cooler equilibrium")
    moist_viscosity: float = parameter(0.06, "", "takes the place of --viscosity in moist air")

    damping_rates = BaroclinicWave.damping_rates
    presets: ClassVar = {
        "quick": QUICK,
        "medium": MEDIUM,
        "paper": replace(  # their length of run, at about their resolution
            MEDIUM,
            cells=16,
            levels=24,
            dt=800,
            end_time=1200 * DAY,
            output_interval=100 * DAY,
            means_start=200 * DAY,
        ),
    }

    def domain(self) -> Sphere:
        return START.domain()

    def background(self, at: Points) -> Air:
        class Start(BaroclinicWave):
            planet = self.planet

        return Start(moist=self.moist).background(at)

    def perturbed(self, air: Air, at: Points) -> Air:
        return START.perturbed(air, at)

    def sea_temperature(self, at: Points, time: float) -> np.ndarray:
        return 271 + 29 * np.exp(-((at.lat / np.radians(26)) ** 2) / 2)

    def components(self) -> list[Component]:
        if not self.moist:
            return []
        from equipoise.physics import Condensation, ReedJablonowski, Sponge, Viscosity

        # With no convection scheme the storms are as wide as the cells, with a fierce outflow.
        damping = Viscosity(self.moist_viscosity), Sponge(depth=14e3, rate=0.3)
        return [*damping, ReedJablonowski(self.sea_temperature, 0.0044, drag=False), Condensation()]

    def forcing(self, flow: Flow, at: Points) -> Forcing:
        from ufl import cos, ln, max_value  # here, so that --help works without Firedrake

        sigma = flow.pressure / flow.surface_pressure
        exner = flow.exner / self.planet.cp
        cos2 = cos(at.lat) ** 2
        near_ground = max_value(0, (sigma - FRICTION_TOP) / (1 - FRICTION_TOP))
        near_lid = max_value(0, (at.z - SPONGE_BASE) / (self.domain().height - SPONGE_BASE))
        sponge = self.sponge_rate * near_lid**2
        friction = near_ground / self.friction_time + sponge
        slow, fast = 1 / self.air_time, 1 / self.ground_time
        relaxation = slow + (fast - slow) * near_ground * cos2**2 + sponge

        log_pressure = self.planet.cp / self.planet.gas_constant * ln(exner)
        equator, contrast = (
            (294, self.equator_to_pole + 5) if self.moist else (315, self.equator_to_pole)
        )
        profile = equator - contrast * (1 - cos2) - self.stability * log_pressure * cos2
        equilibrium_theta = max_value(200 / exner, profile)
        return Forcing(
            u=-friction * flow.u,
            v=-friction * flow.v,
            rho_theta=-relaxation * flow.rho * (flow.theta - equilibrium_theta),
        )


if __name__ == "__main__":
    main(HeldSuarez())
