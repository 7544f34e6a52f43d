"""Other planets, against formulas that are written out here with the constants of Mars."""

import json
from dataclasses import dataclass, replace

import netCDF4
import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Planet, Settings, Sphere, UsageError, constants, run
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._kernels import columns
from equipoise._model.model import core_of
from equipoise.plots._runs import Run
from support import add_noise, largest_drift

G, R, CP, P0 = 3.71, 188.9, 735.0, 610.0
MARS = Planet(G, R, CP, P0)
T, LENGTH, HEIGHT = 210.0, 60e3, 10e3
SMALL = Settings(cells=3, levels=8, dt=2, end_time=4, output_interval=2, means_interval=2)


@dataclass(frozen=True)
class Isothermal(Case):
    planet = MARS

    def domain(self):
        return Box(length=LENGTH, height=HEIGHT)

    def background(self, at):
        pressure = P0 * np.exp(-G * at.z / (R * T))
        return Air.from_pressure(pressure, theta=T * (P0 / pressure) ** (R / CP))


class Globe(Isothermal):
    def domain(self):
        return Sphere(radius=3389.5e3, rotation=7.088e-5, height=40e3)


def largest_wind(model):
    return max(abs(model.field(name).dat.data_ro).max() for name in "uvw")


@pytest.mark.parametrize(
    "changes",
    [{}, {"stepper": "implicit"}, pytest.param({"kernels": "ufl"}, marks=pytest.mark.long)],
)
def test_air_at_rest_stays_so(changes):
    model = Model(Globe(), SMALL, cells=2, levels=10, dt=300, tolerance=1e-12, **changes)
    model.step(3 if "kernels" in changes else 30)
    assert largest_wind(model) < 1e-9


def test_hydrostatic_formulas_are_in_balance_without_being_made_so():
    class EarthsGravity(Globe):  # the control
        planet = replace(MARS, gravity=9.81)

    winds = []
    for case in Globe(), EarthsGravity():
        model = Model(case, SMALL, cells=2, levels=80, dt=5, balance=False)
        model.step(4)
        winds.append(largest_wind(model))
    assert winds[0] < 0.01 < 10 < winds[1]  # second order on 80 levels


@pytest.mark.parametrize(("branch", "dt"), [("gravity", 2.0), ("sound", 0.25)])
def test_the_channels_waves_have_the_exact_frequencies(branch, dt):
    """One standing mode, started from its vertical wind. Then w's amplitude goes as cos ωt."""
    sound2, buoyancy2, depth = CP / (CP - R) * R * T, G**2 / (CP * T), R * T / G
    k, m = 2 * np.pi / LENGTH, np.pi / HEIGHT
    roots = np.roots([1, -sound2 * (k**2 + m**2 + 1 / (4 * depth**2)), sound2 * buoyancy2 * k**2])
    frequency = np.sqrt(roots.min() if branch == "gravity" else roots.max())

    class Wave(Isothermal):
        def perturbed(self, air, at):
            growth, sine = 1e-3 * np.exp(at.z / (2 * depth)), np.sin(m * at.z)
            slope = m * np.cos(m * at.z) + (1 / (2 * depth) - G / sound2) * sine
            u = k * sound2 / (frequency**2 - k**2 * sound2) * growth * slope * np.sin(k * at.x)
            return replace(air, u=u, w=growth * sine * np.cos(k * at.x))

    model = Model(Wave(), SMALL, cells=8, levels=40, dt=dt, tolerance=1e-12)
    first, amplitudes = core_of(model).state.w.copy(), [1.0]
    while amplitudes[-1] > 0:
        model.step()
        amplitudes.append(np.vdot(core_of(model).state.w, first) / np.vdot(first, first))
    quarter_period = model.time - dt * amplitudes[-1] / (amplitudes[-1] - amplitudes[-2])
    assert np.pi / 2 / quarter_period == pytest.approx(frequency, rel=1e-3)  # second order


def test_the_vertical_step_conserves_energy_and_converges_as_fast(monkeypatch):
    def drift(integrator):
        settings = {"integrator": integrator, "vertical_only": True, "tolerance": 1e-12}
        model = add_noise(Model(Globe(), SMALL, cells=2, dt=60, **settings), wind=1, relative=0)
        return largest_drift(model, 30, "energy"), model.diagnostics["newton_iterations"]

    exact, iterations = drift("exact")
    assert exact < 1e-14 < 1e-11 < drift("crank-nicolson")[0]
    monkeypatch.setattr(columns, "kappa_of", lambda planet: 0.4)  # the Earth's, in the solve alone
    assert drift("exact")[1] > 1.5 * iterations


def test_two_planets_share_a_process():
    def models():
        earth = built_in_case("rising_bubble")
        return [add_noise(Model(case, SMALL, dt=0.01), wind=1) for case in (Isothermal(), earth)]

    apart, together = models(), models()
    for model in apart:
        model.step(3)
    for model in 3 * together:
        model.step()
    for first, second in zip(apart, together, strict=True):
        assert np.array_equal(core_of(first).state.values, core_of(second).state.values)
    assert Air.from_pressure(1e5, 300.0).rho == pytest.approx(1e5 / (287 * 300), rel=1e-14)


def test_output_flow_and_plots_follow_the_planet(tmp_path):
    model = Model(Isothermal(), SMALL, balance=False, dt=1e-3, end_time=1e-3, means_interval=1e-3)
    run(model, tmp_path, quiet=True)
    stored = json.loads((tmp_path / "run.json").read_text())["planet"]
    assert stored == {"gravity": G, "gas_constant": R, "cp": CP, "reference_pressure": P0}
    assert Run(tmp_path).planet == MARS
    with netCDF4.Dataset(tmp_path / "fields.nc") as data:
        pressure = P0 * np.exp(-G * data["z"][:].data / (R * T))
        assert data["pressure"][0, :, 0, 0].data == pytest.approx(pressure, rel=1e-12)
        exner = CP * (pressure / P0) ** (R / CP)
        assert data["exner"][0, :, 0, 0].data == pytest.approx(exner, rel=1e-12)
        assert data["surface_pressure"][0].data == pytest.approx(P0, rel=1e-12)
    with netCDF4.Dataset(tmp_path / "means.nc") as data:
        assert data["temperature"][:].data == pytest.approx(T, rel=1e-9)
    mass = model.diagnostics["mass"]
    assert model.integrate(lambda flow, at: flow.pressure) == pytest.approx(R * T * mass, rel=1e-9)
    assert model.diagnostics["internal"] == pytest.approx((CP - R) * T * mass, rel=1e-9)


def test_a_run_does_not_resume_on_another_planet(tmp_path):
    class Movable(Isothermal):
        pass

    run(Model(Movable(), SMALL), tmp_path, quiet=True)
    Movable.planet = replace(MARS, gravity=3.7)
    with pytest.raises(UsageError, match=r"gravity was 3\.71 and is now 3\.7"):
        run(Model(Movable(), SMALL, end_time=8), tmp_path, resume=True)


# Their water would boil on Mars.
MOIST = {"moist_bubble", "shallow_cumulus", "squall_line", "supercell"}
MOIST |= {"aquaplanet", "single_column", "tropical_cyclone"}


@pytest.mark.parametrize("name", sorted(set(built_in_scripts("testcases")) - MOIST))
def test_built_in_cases_are_hydrostatic_on_another_planet(name):
    from equipoise import Points

    class OnMars(type(built_in_case(name))):
        planet = MARS

    z = np.array([499.5, 500.0, 500.5])
    air = OnMars().background(Points(0.3 + 0 * z, 0.4 + 0 * z, z))
    assert air.pressure[0] - air.pressure[2] == pytest.approx(G * air.rho[1], rel=1e-6)
    assert air.pressure[1] == pytest.approx(P0, rel=0.1)


def test_air_of_another_planet_is_refused():
    earths = Air.from_pressure(1e5, 300.0)

    class Mixed(Isothermal):
        def background(self, at):
            return earths

    with pytest.raises(UsageError, match=r"planet=self\.planet"):
        Model(Mixed(), SMALL)


@pytest.mark.parametrize(
    "values", [{"gravity": 0}, {"gravity": "3.7"}, {"cp": np.nan}, {"cp": 0.735, "gas_constant": R}]
)
def test_impossible_planets_are_refused(values):
    with pytest.raises(UsageError, match=next(iter(values))):
        Planet(**values)


def test_the_constants_cannot_be_changed():
    with pytest.raises(UsageError, match="Planet"):
        constants.GRAVITY = 3.71
    assert constants.GRAVITY == 9.80616
