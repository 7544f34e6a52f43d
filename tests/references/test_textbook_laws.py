"""Single terms against the textbook's formulas, in states where each of their factors counts."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest

from equipoise import Air, Box, Model, Planet, Sphere, Tracer, constants, run
from experiments import LENGTH, LID, Asteroid, Channel, isothermal

EARTH = Planet()


def watch(model, steps):
    """The columns as physics sees them after each step."""
    seen = []

    def note(air, dt):
        names = ("temperature", "u", "v", "dry_density", "thickness")
        arrays = {name: getattr(air, name) for name in names} | dict(air.tracers)
        seen.append(SimpleNamespace(at=air.at, **{n: np.array(a) for n, a in arrays.items()}))

    model.add_physics(note)
    model.step(steps)
    return seen


@dataclass(frozen=True)
class Wet(Channel):
    """The same water at every height, in a wind that converges."""

    cloud: float = 0.0
    rain: float = 0.0
    vapour: float = 1e-3

    def background(self, at):
        return isothermal(at, self.planet, vapour=self.vapour, cloud=self.cloud, rain=self.rain)

    def perturbed(self, air, at):
        return replace(air, u=self.wind * np.sin(2 * np.pi * at.x / LENGTH))


def test_rain_falls_faster_in_thin_air_as_klemp_and_wilhelmson_have_it():
    dt = 0.01
    before, after = watch(Model(Wet(rain=2e-3), dt=dt), 2)
    water = [a.dry_density * a.thickness * (a.vapour + a.cloud + a.rain) for a in (before, after)]
    through_the_floor = np.cumsum((water[0] - water[1])[:, ::-1], axis=1)[:, ::-1] / dt
    rho, content = before.dry_density, before.dry_density * before.rain
    in_cgs = 3634 * (content / 1000) ** 0.1364 * np.sqrt(rho[:, :1] / rho)  # g/cm³ and cm/s
    assert rho[0, 0] > 2 * rho[0, -1]
    # The implicit fall errs by its Courant number, which is 1e-4.
    assert through_the_floor / content == pytest.approx(in_cgs / 100, rel=1e-3)


@pytest.mark.parametrize("kind", ["vapour", "cloud", "rain"])
def test_each_kind_of_water_slows_the_warming_of_compressed_air_by_its_heat_capacity(kind):
    """The first law: c_v dT = R T d ln ρ, with the mixture's c_v and R."""
    case = Wet(wind=5, **{kind: 0.02})
    before, after = watch(Model(case, dt=0.01, microphysics="none", balance=False), 2)
    gas_constant = EARTH.gas_constant + constants.VAPOUR_GAS_CONSTANT * case.vapour
    capacity = EARTH.cv + (constants.VAPOUR_CP - constants.VAPOUR_GAS_CONSTANT) * case.vapour
    capacity += constants.LIQUID_CAPACITY * (case.cloud + case.rain)
    warming = np.log(after.temperature / before.temperature)
    compression = np.log(after.dry_density / before.dry_density)
    exponent = np.vdot(warming, compression) / np.vdot(compression, compression)
    # Leaving out this water's heat capacity would change it by 4 % or more.
    assert exponent == pytest.approx(gas_constant / capacity, rel=1e-3)


@dataclass(frozen=True)
class Rolls(Channel):
    """Neutral air, whose shear ∂u/∂z + ∂w/∂x is made of parts that cancel, or that add up."""

    updraught: float = 0.0

    def domain(self):
        return Box(length=2 * LID, height=LID)

    def background(self, at):
        exner = 1 - self.planet.gravity * at.z / (self.planet.cp * 300)
        return Air.from_pressure(1e5 * exner**3.5, 300)

    def perturbed(self, air, at):
        x, z = np.pi * at.x / LID, np.pi * at.z / LID
        u, w = self.wind * np.sin(x) * np.cos(z), self.updraught * np.cos(x) * np.sin(z)
        return replace(air, u=u, w=w)

    def tracers(self):
        return [Tracer("dye", "1", lambda at: np.cos(np.pi * at.z / LID))]


@pytest.mark.parametrize("updraught", [-5.0, 5.0])
def test_smagorinskys_diffusivity_follows_the_whole_deformation(updraught):
    """The dye's centre of mass moves with its flux: d/dt ∫ρqz = −∫3ρK ∂q/∂z."""
    wind, dt, levels, k = 5.0, 1e-3, 40, np.pi / LID
    case = Rolls(wind=wind, updraught=updraught)
    # The run without the closure takes out what upwinding mixes.
    (plain,), (mixed,) = (
        watch(Model(case, levels=levels, dt=dt, smagorinsky=c), 1) for c in (0, 0.2)
    )
    x, z = k * plain.at.x, k * plain.at.z
    u_x, w_z = (speed * k * np.cos(x) * np.cos(z) for speed in (wind, updraught))
    shear = -(wind + updraught) * k * np.sin(x) * np.sin(z)
    diffusivity = (0.2 * LID / levels) ** 2 * np.sqrt(2 * u_x**2 + 2 * w_z**2 + shear**2)
    # The nodes are Gauss points, three to a cell.
    weights = np.array([5, 8, 5])[np.unique(x[:, 0].round(9), return_inverse=True)[1] % 3, None]
    moments = [np.sum(weights * a.dry_density * a.dye * a.at.z) for a in (plain, mixed)]
    flux = np.sum(weights * plain.dry_density * 3 * diffusivity * k * np.sin(z))
    assert (moments[1] - moments[0]) / dt == pytest.approx(flux, rel=0.02)


@dataclass(frozen=True)
class PolarCaps(Asteroid):
    rotation: float = 0.0

    def domain(self):
        return Sphere(radius=15e3, height=LID, rotation=self.rotation)

    def ground(self, at):
        return self.height * np.sin(at.lat) ** 2


def test_the_deep_coriolis_force_does_not_feel_the_slope_of_the_levels():
    """Northward it is −2Ωu sin(latitude). Turning the planet round changes no other force."""
    dt, rotation = 0.01, 2e-3
    cases = (PolarCaps(height=3000, wind=10, rotation=sign * rotation) for sign in (1, -1))
    (east,), (west,) = (watch(Model(c, cells=3, dt=dt, deep=True, balance=False), 1) for c in cases)
    force, exact = (east.v - west.v) / (2 * dt), -2 * rotation * east.u * np.sin(east.at.lat)
    above = np.s_[:, 1:]  # the ground turns the lowest layer's upward force along itself
    assert abs(force - exact)[above].max() < 0.03 * abs(exact).max()


class SmallPlanet(Asteroid):
    """Isothermal, at rest, and under a gravity that weakens with height."""

    def domain(self):
        return Sphere(radius=30e3, height=LID, rotation=0)

    def background(self, at):
        geopotential = self.planet.gravity * 30e3 * (1 - 30e3 / (30e3 + at.z))
        ratio = np.exp(-geopotential / (self.planet.gas_constant * 280))
        return Air.from_pressure(1e5 * ratio, 280 / ratio ** (2 / 7))


def test_geopotential_height_obeys_the_hypsometric_equation_in_a_deep_atmosphere(tmp_path):
    hectopascals = np.array([850, 500])
    model = Model(SmallPlanet(), levels=20, deep=True, end_time=0)
    run(model, tmp_path, pressure_levels=list(hectopascals), quiet=True)
    with netCDF4.Dataset(tmp_path / "pressure_levels.nc") as data:
        found = np.ma.filled(data["geopotential_height"][0], np.nan)
    exact = EARTH.gas_constant * 280 / EARTH.gravity * np.log(1000 / hectopascals)
    # The true heights are 5 and 23 % greater.
    assert abs(found / exact[:, None, None] - 1).max() < 2e-3
