"""Large-scale forcings, seeded noise, and air from a profile of θ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Points, Settings, Sphere, Tracer, UsageError
from equipoise._model.model import core_of
from equipoise._state.observed import Observed
from equipoise.constants import CP, GAS_CONSTANT, GRAVITY, VAPOUR_GAS_CONSTANT
from equipoise.physics import Drying, FullSponge, GeostrophicWind, Heating, Subsidence
from support import mostly_long

SETTINGS = Settings(cells=3, levels=10, dt=10, end_time=0, output_interval=1e3, stepper="split")


@dataclass(frozen=True)
class Layer(Case):
    processes: tuple = ()
    coriolis: float = 0.0
    wind: Any = 0.0
    vapour: Any = None
    hill: float = 0.0

    def domain(self):
        return Box(length=90e3, height=2000, coriolis=self.coriolis)

    def ground(self, at):
        return self.hill * np.sin(np.pi * at.x / 90e3) ** 2

    def background(self, at):
        return Air.from_theta(at.z, {0: 300, 2000: 310}, u=self.wind, vapour=self.vapour)

    def components(self):
        return self.processes


def fields(model, *names):
    return np.array([Observed(core_of(model))[name] for name in names])


def stepped(model, steps):
    """The sum of each column of the diagnostics, and its change."""
    first, rows = model.diagnostics, []
    for _ in range(steps):
        model.step()
        rows.append(model.diagnostics)
    return ({n: sum(r[n] for r in rows) for n in first}, {n: rows[-1][n] - first[n] for n in first})


def test_air_from_theta_has_the_pressure_of_a_linear_profile_also_below_sea_level():
    z = np.linspace(-400, 9000, 30)
    air = Air.from_theta(z, lambda z: 290 + 0.004 * z, surface_pressure=101500, u={0: 1, 1e3: 3})
    exner = 1.015 ** (GAS_CONSTANT / CP) - GRAVITY / (CP * 0.004) * np.log1p(0.004 * z / 290)
    assert air.pressure == pytest.approx(1e5 * exner ** (CP / GAS_CONSTANT), rel=1e-8)
    assert air.u == pytest.approx(np.clip(1 + z / 500, 1, 3))
    assert np.array_equal(Air.from_theta(z[3:9], 300).rho, Air.from_theta(z, 300).rho[3:9])


def test_moist_air_from_theta_bears_its_own_weight():
    z = np.linspace(0, 3000, 3001)
    air = Air.from_theta(z, {0: 299, 3000: 312}, vapour={0: 0.017, 3000: 0.003}, cloud=1e-3)
    assert air.pressure[0] == pytest.approx(1e5)
    weight = GRAVITY * np.trapezoid(air.rho, z)
    assert air.pressure[0] - air.pressure[-1] == pytest.approx(weight, rel=1e-7)


@pytest.mark.parametrize("theta", [np.full(3, 300.0), [300, 310], {}, {0: "warm"}, np.nan, None])
def test_what_is_no_profile_is_refused(theta):
    with pytest.raises(UsageError, match="theta must be a number, a dict"):
        Air.from_theta(np.arange(3.0), theta)
    with pytest.raises(UsageError, match="Heating's rate must be"):
        Heating(theta)


def test_a_short_table_and_a_pressure_in_hectopascals_get_warnings():
    with pytest.warns(UserWarning, match="only up to 1000 m"):
        Air.from_theta(np.array([10, 1500]), {0: 300, 1000: 303})
    with pytest.warns(UserWarning, match="in Pa"):
        Air.from_theta(np.array([10]), 300, surface_pressure=1015)


def test_noise_is_white_and_uniform_and_depends_on_the_place_and_seed_alone():
    x, z = np.meshgrid(np.linspace(0, 90e3, 301), np.linspace(5, 1995, 200), indexing="ij")
    noise = Layer().white_noise(Points(x, 0 * x, z))
    assert np.histogram(noise, 5, (-1, 1))[0] / noise.size == pytest.approx(0.2, abs=0.006)
    other = Layer().white_noise(Points(x, 0 * x, z), seed=1)
    for pair in ((noise[1:], noise[:-1]), (noise[:, 1:], noise[:, :-1]), (noise, other)):
        assert abs(np.mean(pair[0] * pair[1])) < 0.006  # four standard errors
    part = Points(x[::-7] * (1 + 4e-16), 0 * x[::-7], z[::-7] * (1 - 4e-16))
    assert np.array_equal(Layer().white_noise(part), noise[::-7])
    assert np.array_equal(noise[0], noise[-1])


def test_noise_on_a_sphere_has_one_value_at_a_pole_and_on_the_date_line():
    class Globe(Layer):
        def domain(self):
            return Sphere(height=1e4)

    lon, lat = np.array([[0, 2 * np.pi, 1, 2], [0.3, 0.3, np.pi / 2, np.pi / 2]])
    noise = Globe().white_noise(Points(lon, lat, np.full(4, 500.0)))
    assert noise[0] == noise[1] != noise[2] == noise[3]


@pytest.mark.parametrize("stepper", mostly_long(["split", "hevi", "implicit"], short=["split"]))
def test_calm_air_circles_about_the_geostrophic_wind_which_does_the_work(stepper):
    wind = GeostrophicWind(u=lambda z: 5 + z / 1000, v=-2)
    model = Model(Layer((wind,), coriolis=2e-3), SETTINGS, stepper=stepper)
    sums, changes = stepped(model, 50)
    u, v = fields(model, "u", "v")
    geostrophic = 5 + core_of(model).grid.levels.middles / 1000 - 2j
    assert abs(u + 1j * v - geostrophic * (1 - np.exp(-1j))).max() < 1e-3
    assert sums["geostrophic_wind_energy"] == pytest.approx(changes["energy"], rel=1e-3)


def test_subsidence_lowers_each_profile_and_books_the_water():
    class Smoky(Layer):
        def tracers(self):
            return [Tracer("smoke", initial=lambda at: at.z / 1000)]

    sinking, water = Subsidence({0: -0.02, 900: -0.02, 1100: 0.01}), {0: 4e-3, 2000: 0}
    model = Model(Smoky((sinking,), wind={0: 0, 2000: 4}, vapour=water, hill=100), SETTINGS)
    still = Model(Smoky(wind={0: 0, 2000: 4}, vapour=water, hill=100), SETTINGS)
    sums, changes = stepped(model, 2)
    still.step(2)
    names, slopes = ("theta", "u", "vapour", "smoke"), np.array([5e-3, 2e-3, -2e-6, 1e-3])
    lowered = (fields(model, *names) - fields(still, *names)) / slopes[:, None, None]
    assert lowered[..., :3] == pytest.approx(0.4, rel=0.03)
    assert lowered[..., 6:] == pytest.approx(-0.2, rel=0.05)
    for total in ("mass", "water", "smoke"):
        assert sums[f"subsidence_{total}"] == pytest.approx(changes[total], rel=1e-6)
    assert changes["mass"] == pytest.approx(changes["water"], rel=1e-6)  # the dry air stays


def test_heatings_add_up_and_follow_the_time_and_drying_stops_at_no_vapour():
    processes = Heating(-1e-4), Heating(lambda z, time: 1e-6 * time), Drying({900: 1e-6, 1100: 1})
    model = Model(Layer(processes, vapour=1e-3), SETTINGS, microphysics="none")
    theta, rho = fields(model, "theta", "rho")
    model.step()
    assert fields(model, "theta")[0] - theta == pytest.approx(-1e-3 + 5e-5, rel=1e-4)
    vapour = fields(model, "vapour")[0]
    assert vapour[:, :5] == pytest.approx(0.99e-3) and not vapour[:, 5:].any()
    row, mass = model.diagnostics, rho.mean(axis=0) * 200 * 90e3**2 / 1.001
    assert row["drying_water"] == pytest.approx(-1e-5 * mass[:5].sum() - 1e-3 * mass[5:].sum())
    # At a fixed volume, T rises by c_p/c_v times as much as it would at a fixed pressure.
    exner = (fields(model, "pressure")[0][0] / 1e5) ** (GAS_CONSTANT / CP)
    heat = -9.5e-4 * CP * (1 + 1e-3 * VAPOUR_GAS_CONSTANT / GAS_CONSTANT) * mass @ exner
    assert row["heating_energy"] == pytest.approx(heat, rel=1e-3)


def test_forcings_that_cannot_work_say_so():
    with pytest.raises(UsageError, match="needs air with vapour"):
        Model(Layer((Drying(1e-8),)), SETTINGS)
    with pytest.raises(UsageError, match="rate is not finite"):
        Model(Layer((Heating(lambda z: np.log(z - 500)),)), SETTINGS)
    with pytest.warns(UserWarning, match="does not turn"):
        Model(Layer((GeostrophicWind(5),)), SETTINGS)
    with pytest.warns(UserWarning, match="subsidence needs a step under 4 s"):
        Model(Layer((Subsidence(-50),)), SETTINGS).step()


def test_the_full_sponge_draws_wind_and_theta_back_at_its_rate():
    model = Model(Layer((FullSponge(depth=800, rate=0.02),), wind=3), SETTINGS)
    background = fields(model, "u", "v", "theta")
    model.set(u=4, v=1, theta=lambda at: 300.01 + at.z / 200)
    sums, changes = stepped(model, 5)
    z = core_of(model).grid.levels.middles
    left = np.exp(-(np.sin(np.pi / 2 * np.maximum(z - 1200, 0) / 800) ** 2))
    departures = (fields(model, "u", "v", "theta") - background) / [[[1]], [[1]], [[0.01]]]
    assert abs(departures - left).max() < 0.01
    assert sums["damping_energy"] == pytest.approx(changes["energy"], rel=1e-3)
