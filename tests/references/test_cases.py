"""The initial states against published values, and the balance of their backgrounds."""

import numpy as np
import pytest

from equipoise import Model, Points, RunError
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._experiment.times import is_multiple
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.rising_bubble import RisingBubble
from support import ROOT, add_noise, mostly_long


def at_table_rows(case, name):
    table = np.genfromtxt(ROOT / "tests" / "data" / f"{name}.csv", delimiter=",", names=True)
    at = Points(np.radians(table["lon_deg"]), np.radians(table["lat_deg"]), table["z_m"])
    background = case.background(at)
    return table, background, case.perturbed(background, at)


@pytest.mark.parametrize(
    ("case", "name", "wind_error"),
    [
        (BaroclinicWave(perturbation="exponential"), "baroclinic_exponential", 1e-12),
        # DCMIP's routine differentiates its stream function numerically.
        (BaroclinicWave(amplitude=3**1.5 * np.pi / 16), "baroclinic_streamfunction", 1e-7),
        (GravityWave(), "dcmip31_gravity_wave", 1e-12),
    ],
)
def test_formulas_match_dcmip(case, name, wind_error):
    table, background, air = at_table_rows(case, name)
    assert air.rho == pytest.approx(table["rho"], rel=1e-12)
    assert air.theta == pytest.approx(table["theta"], rel=1e-12)
    assert background.pressure == pytest.approx(table["p"], rel=1e-12)
    assert air.u == pytest.approx(table["u"], abs=wind_error)
    assert air.v + 0 * air.u == pytest.approx(table["v"], abs=wind_error)
    assert max(abs(air.u - background.u).max(), abs(air.theta - background.theta).max()) > 0.1


def test_baroclinic_energies_converge_to_their_integrals():
    # By fine quadrature of the formulas. The paper gives them to two digits.
    exact = {
        "mass": 5.16504902e18,
        "potential": 3.58971263e23,
        "internal": 9.24478616e23,
        "kinetic_horizontal": 4.00168199e20,
    }
    coarse, fine = (
        Model(BaroclinicWave(amplitude=0), cells=8, levels=levels, balance=False).diagnostics
        for levels in (30, 60)
    )
    for name, value in exact.items():
        assert coarse[name] == pytest.approx(value, rel=1e-3)  # the midpoint rule on 30 layers
        assert (4 * fine[name] - coarse[name]) / 3 == pytest.approx(value, rel=2e-5)


AT_REST = {
    "sphere": BaroclinicWave(amplitude=0, equator_temperature=280, pole_temperature=280),
    "box": RisingBubble(amplitude=0),
}


def fastest_wind(model):
    model.step(20)
    return max(abs(model.field(name).dat.data_ro).max() for name in "uvw")


@pytest.mark.parametrize("degree", mostly_long(range(1, 6), short=[3]))
@pytest.mark.parametrize("geometry", AT_REST)
def test_balanced_atmosphere_stays_at_rest(geometry, degree):
    # Round-off in a force of 10 m/s², over as much as a day, is some 1e-10 m/s.
    assert fastest_wind(Model(AT_REST[geometry], cells=3, levels=10, degree=degree)) < 1e-9


def test_unbalanced_atmosphere_rings():
    assert fastest_wind(Model(AT_REST["sphere"], cells=3, levels=10, balance=False)) > 1e-3


def test_jet_is_steady_only_with_its_coriolis_force():
    class Still(BaroclinicWave):
        def domain(self):
            return type(super().domain())(height=30e3, stretching=15)

    def meridional_wind(case):
        model = Model(case, viscosity=0)
        model.step(10)
        return abs(model.field("v").dat.data_ro).max()

    assert meridional_wind(BaroclinicWave(amplitude=0)) < 0.05 * meridional_wind(Still(amplitude=0))


def test_stable_limit_is_the_edge_of_stability():
    case, grid = AT_REST["box"], {"cells": 3, "levels": 6, "viscosity": 0}
    limit = Model(case, **grid).stable_dt
    safe, unsafe = (add_noise(Model(case, dt=f * limit, **grid), 0, 0.01, 0) for f in (0.95, 1.1))
    safe.step(200)
    assert abs(safe.field("u").dat.data_ro).max() < 0.1
    with pytest.raises(RunError, match=r"step \d+ .* at x = "):
        unsafe.step(200)


@pytest.mark.parametrize(
    "name", mostly_long(built_in_scripts("testcases"), short=["baroclinic_wave", "rising_bubble"])
)
def test_every_preset_has_a_stable_step_that_divides_its_times(name):
    case = built_in_case(name)
    for preset, settings in case.presets.items():
        # Levels hardly change the limit, but for the sound speed in the lowest one.
        model = Model(case, preset, levels=min(settings.levels, 16))
        assert settings.dt < model.stable_dt, preset
        assert is_multiple(settings.output_interval, settings.dt), preset
        assert is_multiple(settings.end_time, settings.output_interval), preset
