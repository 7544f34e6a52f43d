"""Radiation, convection, rain and the sea in a single column, and the cases that use them."""

import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from climates import act, columns, contents
from equipoise import Component, Model, Points, UsageError
from equipoise import constants as c
from equipoise._experiment.planet import EARTH
from equipoise._experiment.water import saturation_pressure, saturation_ratio
from equipoise._model.model import core_of
from equipoise.physics import (
    RRTMG,
    BettsMiller,
    Condensation,
    Friction,
    GrayRadiation,
    ReedJablonowski,
    Slab,
    Surface,
    _rrtmg,
)
from equipoise.physics._betts_miller import lifted
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.single_column import SingleColumn
from equipoise.testcases.tropical_cyclone import TropicalCyclone

SIGMA = 5.670374e-8


@dataclass(frozen=True)
class Change(Component):
    adjust: object


def column(*components, change=None, stretching=15.0, height=33e3, **settings):
    case = SingleColumn(radiation="none", convection=False, stretching=stretching, height=height)
    model = Model(case, **settings)
    if change:
        core = core_of(model)
        core.adjuster.apply([lambda air, dt: change(air) and None], core.state, 0.0, 1.0, 0)
    for component in components:
        model.add_component(component)
    return model


def humidity(air):
    vapour = air.dry_density * air.tracers["vapour"] * c.VAPOUR_GAS_CONSTANT * air.temperature
    return vapour / saturation_pressure(air.temperature)


def gray_error(levels):
    """In K. With no sunlight absorbed aloft, σT⁴ = F (1 + τ)/2 and σT_s⁴ = F (2 + τ)/2."""
    gray = GrayRadiation(
        sunlight=240, contrast=0, albedo=0, shortwave_depth=0, equator_depth=3, well_mixed=1
    )
    model = column(Slab(0.5, 300), gray, stretching=0, height=16e3, levels=levels, dt=43200)
    model.step(700)
    air = columns(model)
    mass = (air.dry_density * air.thickness * (1 + air.tracers["vapour"]))[0]
    depth = 3 * c.GRAVITY / 101325 * (np.cumsum(mass[::-1])[::-1] - mass / 2)
    assert model.diagnostics["outgoing_longwave"] == pytest.approx(240, abs=1e-3)
    sea = (120 * (2 + 3 * c.GRAVITY / 101325 * mass.sum()) / SIGMA) ** 0.25
    errors = air.temperature[0] - (120 * (1 + depth) / SIGMA) ** 0.25
    return max(abs(errors).max(), abs(model.diagnostics["sea_temperature"] - sea))


@pytest.mark.ci
def test_gray_radiation_reaches_its_exact_equilibrium_at_second_order():
    errors = np.array([gray_error(levels) for levels in (16, 32, 64)])
    print(errors)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("latitude", [0, 60])
def test_gray_fluxes_of_isothermal_air_are_those_of_the_formulas(latitude):
    gray = GrayRadiation(surface_temperature=300, latitude=latitude)
    model = column(gray, change=lambda air: air.temperature.fill(250), height=60e3)
    air, sine2 = columns(model), np.sin(np.radians(latitude)) ** 2
    x = (
        c.GRAVITY
        * (air.dry_density * air.thickness * (1 + air.tracers["vapour"]))[0].sum()
        / 101325
    )
    act(model, 1.0)
    clear = np.exp(-(6 - 4.5 * sine2) * (0.1 * x + 0.9 * x**4))
    sun = 340 * (1 + 0.35 * (1 - 3 * sine2)) * (1 - 0.31 * np.exp(-0.2 * x**4))
    assert model.diagnostics["absorbed_sunlight"] == pytest.approx(sun, rel=1e-4)
    escaping = SIGMA * (300**4 * clear + 250**4 * (1 - clear))
    assert model.diagnostics["outgoing_longwave"] == pytest.approx(escaping, rel=1e-4)


def test_rrtmg_has_the_check_values_and_holds_its_fluxes_for_its_interval():
    rrtmg = RRTMG(surface_temperature=300, interval=7200)
    model = column(rrtmg, stretching=0, levels=74, dt=1800)
    up, down, _, sun = rrtmg.fluxes(columns(model))[:, 0]
    assert [up[-1], down[0], sun[-1], sun[0]] == pytest.approx(
        [271.7, 407.9, 409.6, 300.8], abs=0.2
    )
    before = contents(model)
    declared = act(model, 1800.0)
    assert abs((contents(model) - before - declared) / before).max() < 3e-15
    outgoing = [model.step() or model.diagnostics["outgoing_longwave"] for _ in range(8)]
    assert np.flatnonzero(np.diff(outgoing)).tolist() == [2, 6]


def test_rrtmg_feels_clouds_and_the_night():
    def cloud(air):
        air.tracers["cloud"][0, 8] = 3e-4

    air = columns(column(change=cloud))
    dusk = RRTMG(surface_temperature=300, zenith=lambda at, time: np.array([60, 60, 120]))
    up, _, reflected, sun = dusk.fluxes(air)[..., -1]
    assert sun == pytest.approx([551.58 / 2, 551.58 / 2, 0])
    assert reflected[0] > 3 * reflected[1] and up[0] < up[1] - 10


def test_rrtmg_says_how_to_get_climt():
    _rrtmg._schemes.cache_clear()
    with mock.patch.dict(sys.modules, climt=None), pytest.raises(UsageError, match="pip install"):
        column(RRTMG(surface_temperature=300))


def test_the_parcel_follows_the_pseudo_adiabat():
    pressure, vapour = np.geomspace(1e5, 2e4, 12), 0.015

    def slope(log, t):
        ratio = saturation_ratio(t, np.exp(log), EARTH)
        heat = c.LATENT_HEAT * ratio
        return (287 * t + heat) / (c.CP + c.LATENT_HEAT * heat / (461.5 * t**2))

    fine = np.geomspace(1e5, 2e4, 10**5)
    dry = 300 * (fine / 1e5) ** (2 / 7)
    base = np.argmax(saturation_ratio(dry, fine, EARTH) < vapour)
    path = solve_ivp(slope, np.log(fine[[base, -1]]), [dry[base]], rtol=1e-9, dense_output=True)
    parcel, is_cloudy = lifted(np.array([300.0]), np.array([vapour]), pressure[None], EARTH)
    assert is_cloudy[0].tolist() == (pressure < fine[base]).tolist()
    assert parcel[0, 1:] == pytest.approx(path.sol(np.log(pressure[1:]))[0], abs=0.15)


def test_convection_is_deep_shallow_or_absent_and_keeps_the_energy():
    def vary(air):
        air.tracers["vapour"][0] *= 0.85 / humidity(air)[0] * (air.at.z[0] < 14e3)
        air.tracers["vapour"][1, 4:] *= 0.2
        air.tracers["vapour"][2] *= 0.1

    model = column(BettsMiller(), change=vary)
    before, old = contents(model), columns(model)
    old_temperature, old_vapour = old.temperature.copy(), old.tracers["vapour"].copy()
    declared, air = act(model, 600.0), columns(model)
    assert abs((contents(model) - before - declared) / before).max() < 3e-15
    assert air.precipitation[0] > 0.01 and not air.precipitation[1:].any()
    wetter = air.tracers["vapour"] - old_vapour
    assert wetter[1, 0] < -1e-5 < 1e-5 < wetter[1, 4]
    assert air.temperature[2] == pytest.approx(old_temperature[2], abs=1e-12)
    # The vapour of a deep column relaxes toward 70 % of the parcel's, unless the heating holds it.
    parcel, _ = lifted(old_temperature[:, 0], old_vapour[:, 0], old.pressure, EARTH)
    partial = 0.7 * saturation_pressure(parcel[0, :8])
    wanted = 287 / 461.5 * partial / (old.pressure[0, :8] - partial) - old_vapour[0, :8]
    share = wetter[0, :8] / wanted
    assert share == pytest.approx(share[0], rel=1e-2) and 0 < share[0] < 1.001 * -np.expm1(-1 / 12)


@pytest.mark.parametrize("reevaporation", [False, True])
def test_condensation_saturates_the_air_and_its_rain_may_evaporate(reevaporation):
    def moisten(air):
        air.tracers["vapour"][:, 8] *= 1.05 / humidity(air)[:, 8]

    model = column(Condensation(reevaporation), change=moisten)
    old = columns(model).tracers["vapour"].copy()
    act(model, 600.0)
    air = columns(model)
    assert humidity(air)[:, 8] == pytest.approx(1, abs=1e-3)
    assert air.precipitation.any() != reevaporation
    assert (air.tracers["vapour"] - old > 1e-9)[0].tolist() == [
        reevaporation and n == 7 for n in range(32)
    ]


def test_the_slab_pays_for_what_enters_the_air():
    def give(air, dt):
        air.declare_inflow(ground=100 + 1e-4 * 4190 * 290, lid=50, water=1e-4)

    act(model := column(Slab(2.5, 290), Change(give)), 1e4)
    assert 290 - model.diagnostics["sea_temperature"] == pytest.approx(1e6 / 1.032e7, rel=1e-3)


def test_the_slab_loses_the_latent_heat_of_what_evaporates():
    model = column(Slab(2.5, 300), Surface(latent_heat_flux=100), dt=600)
    model.step()
    true = c.LATENT_HEAT - (c.LIQUID_CAPACITY - c.VAPOUR_CP) * (300 - c.FREEZING)
    cooling = 100 * true / c.LATENT_HEAT * 600 / 1.032e7
    assert 300 - model.diagnostics["sea_temperature"] == pytest.approx(cooling, rel=2e-3)


@pytest.mark.parametrize(("speed", "drag"), [(10, 1.35e-3), (30, 2e-3)])
def test_reed_and_jablonowski_have_their_fluxes_and_diffusivities(speed, drag):
    from equipoise._components.mixer import Mixer

    model = column(ReedJablonowski(302), change=lambda air: air.u.fill(speed), dt=0.1)
    core = core_of(model)
    core.state.u[:, :32] = core.state.u[:, :1]
    model.step()
    air, applied = columns(model), core.shared(Mixer).applied()
    speed, z = air.u[0, 0], air.at.z[0, 0]
    assert model.diagnostics["friction_velocity"] == pytest.approx(drag**0.5 * speed, rel=1e-3)
    deficit = saturation_ratio(302, 101480, EARTH) - air.tracers["vapour"][0, 0]
    evaporation = air.dry_density[0, 0] * 0.0011 * speed * deficit
    assert model.diagnostics["latent_heat_flux"] == pytest.approx(2.5e6 * evaporation, rel=0.02)
    floors = np.interp(air.floors[0, 1:], air.at.z[0], air.pressure[0])
    fading = np.exp(-((np.maximum(850e2 - floors, 0) / 100e2) ** 2))
    for name, coefficient in (("viscosity", drag), ("diffusivity", 0.0011)):
        assert applied[name][0, 1:] / (coefficient * speed * z) == pytest.approx(fading, abs=0.05)


def test_the_cyclone_starts_with_the_check_values():
    case, r = TropicalCyclone(shrink=1), np.arange(0, 500e3, 1e3)
    air = case.background(Points(np.pi + 0 * r, np.radians(10) + r / c.EARTH_RADIUS, 0 * r))
    assert air.pressure[0] == pytest.approx(100385, abs=0.5)
    assert air.u[250] == pytest.approx(-20.00, abs=0.005) and abs(air.v).max() < 1e-6


def test_the_cyclone_is_in_hydrostatic_and_gradient_wind_balance():
    def air(r, z):
        return TropicalCyclone().background(
            Points(np.pi, np.radians(10) + 8 * r / c.EARTH_RADIUS, z)
        )

    r, z = np.meshgrid([50e3, 200e3, 400e3], [1e3, 5e3, 9e3])
    here, f = air(r, z), 2 * c.EARTH_ROTATION * np.sin(np.radians(10))
    upward = (air(r, z + 1).pressure - air(r, z - 1).pressure) / 2
    outward = (air(r + 10, z).pressure - air(r - 10, z).pressure) / 20
    assert -upward / here.rho == pytest.approx(c.GRAVITY, rel=1e-6)
    assert outward / here.rho == pytest.approx(here.u**2 / r - f * here.u, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: GrayRadiation(albedo=31), "albedo must be from 0 to 1"),
        (lambda: GrayRadiation(surface_temperature=27), "from 100"),
        (lambda: RRTMG(co2=348), "co2 must be from"),
        (lambda: BettsMiller(humidity=70), "humidity"),
        (lambda: BettsMiller(time=float("nan")), "time"),
        (lambda: Slab(depth=0), "depth"),
        (lambda: column(Slab(initial=lambda at: 27 + 0 * at.x)), "in K"),
        (lambda: Condensation("no"), "True or False"),
        (lambda: ReedJablonowski(29), "in K"),
        (lambda: column(Friction(-1e-5)), "negative"),
        (lambda: act(column(GrayRadiation()), 1.0), "Add a Slab"),
        (lambda: Model(RisingBubble(), cells=3, levels=4).add_component(BettsMiller()), "vapour"),
        (lambda: columns(column()).declare_inflow(lid=1), "only a component's `adjust`"),
    ],
)
def test_slips_are_refused(make, words):
    with pytest.raises(UsageError, match=words):
        make()
