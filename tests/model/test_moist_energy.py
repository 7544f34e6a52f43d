"""The true energy of moist air, the heat of friction, and the budgets' remainders."""

import json
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

from equipoise import Air, Component, Model, physics
from equipoise._components.mixer import Mixer
from equipoise._model.model import core_of
from equipoise._stepping.split import SplitExplicit
from equipoise.testcases.aquaplanet import Aquaplanet
from equipoise.testcases.moist_bubble import MoistBubble
from experiments import LENGTH, LID, Asteroid, Channel, Cloudy, Smoky, isothermal, nodes, values
from support import ROOT, equipoise_here, relative_difference

EXACT = {"stepper": "implicit", "tolerance": 1e-12, "dt": 20}
HEATED = EXACT | {"dissipative_heating": True}
CV, CVV, CL, LATENT = 717.5, 1870 - 461.5, 4190.0, 2.501e6 + 273.15 * (4190 - 1870)


class Sums(dict):
    """Of each column over some steps, and the relative change of the energy that none declared."""

    def __init__(self, model, steps=3, components=()):
        for component in components:
            model.add_component(component)
        self.first, rows = model.diagnostics, []
        for _ in range(steps):
            model.step()
            rows.append(model.diagnostics)
        super().__init__({name: sum(row[name] for row in rows) for name in rows[0]})
        self.last = rows[-1]
        total = "moist_energy" if "moist_energy" in self else "energy"
        self.change = self.last[total] - self.first[total]
        declared = self.get("ground_inflow", 0) + self.get("lid_inflow", 0)
        self.leak = abs(self.change - declared) / self.first[total]


def test_the_column_is_the_textbook_sum():
    model = Model(Cloudy(wind=10))
    vapour, cloud, rain, rho, temperature = (
        values(model, name) for name in ("vapour", "cloud", "rain", "rho", "temperature")
    )
    per_kg = (CV + CVV * vapour + CL * (cloud + rain)) * temperature + LATENT * vapour
    density = rho * (per_kg / (1 + vapour + cloud + rain) + 9.80616 * nodes(model).z + 10**2 / 2)
    expected = core_of(model).grid.column_area @ density.sum(axis=1) * LID / 10
    assert model.diagnostics["moist_energy"] == pytest.approx(expected, rel=1e-12)


def test_a_shower_over_a_ridge_keeps_it_but_for_the_rain_that_lands():
    kept = Sums(Model(Cloudy(500, 15), **EXACT))
    assert kept.leak < 1e-14 and abs(kept["water_remainder"]) < 1e-14 * kept.first["water"]
    assert kept["physics_water_inflow"] == pytest.approx(-kept.last["precipitation"], rel=1e-12)
    assert 270 < kept["ground_inflow"] / kept["physics_water_inflow"] / CL < 285  # its temperature
    control = Sums(Model(Cloudy(500, 15), water_heat="approximate", **EXACT))
    assert control.leak > 1e-6
    assert abs(control["moist_energy_remainder"]) == pytest.approx(
        control.leak * control.first["moist_energy"]
    )


def test_anticipated_heat_is_taken_out_again_to_the_joule():
    model = Model(Cloudy(500, 15), **EXACT | {"dt": "auto"})
    sums = Sums(model, 4)
    assert abs(values(model, "latent_heating")).max() > 1e-6 and sums.leak < 1e-14


@pytest.mark.parametrize("rising", ["explicit", "blended"])
def test_transport_keeps_it_in_cycles_and_implicitly(rising):
    """What is left is the stepper's own error, which `energy_remainder` finds in another way."""
    settings = {"stepper": "split", "vertical_advection": rising, "water_heat": "carried"}
    model = Model(Cloudy(0, 5), levels=64, dt=40, **settings)
    sums, plan = Sums(model), core_of(model).transport._plan
    assert plan.implicit if rising == "blended" else plan.cycles > 1
    gap = sums["moist_energy_remainder"] - sums["energy_remainder"]
    assert abs(gap) < 1e-14 * sums.first["moist_energy"]


@pytest.mark.ci
def test_both_ways_of_warming_cloudy_air_agree():
    """They share no formula."""
    found = {}
    for way in ("carried", "approximate"):
        model = Model(MoistBubble(), cells=12, degree=3, levels=30, dt=4, water_heat=way)
        first = values(model, "temperature")
        Sums(model, 25)
        found[way] = values(model, "temperature") - first
    assert relative_difference(*found.values()) < 0.03


def test_falling_rain_warms_the_air_by_its_potential_energy():
    @dataclass(frozen=True)
    class Downpour(Channel):
        def background(self, at):
            vapour = isothermal(at, self.planet).saturation
            return isothermal(at, self.planet, vapour=vapour, rain=1e-3 * (abs(at.z - 4400) < 400))

    kept, lost = (
        Sums(Model(Downpour(), water_heat=way), 1)["moist_energy_remainder"]
        for way in ("carried", "approximate")
    )
    rain = 1e-3 * 0.73 * 800 * LENGTH**2
    assert 4 < -lost / (rain * 9.8) < 9  # its speed, in m/s
    assert abs(kept) < 1e-4 * -lost


class Sheared(Smoky):
    def perturbed(self, air, at):
        wind = 15 * np.tanh((at.z - 3000) / 300) + 3 * np.sin(12 * np.pi * at.x / LENGTH)
        theta = 300 + 4 * np.exp(-(((at.x - 15e3) / 4e3) ** 2) - ((at.z - 3e3) / 1500) ** 2)
        vapour = 2e-4 * (1.2 + np.sin(at.x / 2e3) * np.cos(at.z / 900)) if self.wind else None
        return Air.from_pressure(air.pressure, theta, u=wind, vapour=vapour)

    def background(self, at):
        return Air.from_theta(at.z, 300, vapour=2e-4 if self.wind else None)


FRICTIONS = {
    "viscosity": {"viscosity": 0.1},
    "sponge": {"sponge_depth": 6e3, "sponge_rate": 0.05},
    "diffusion": {"diffusivity": 500},
    "smagorinsky": {"smagorinsky": 0.3},
}


@pytest.mark.parametrize("kind", FRICTIONS)
def test_the_work_of_friction_becomes_heat(kind):
    case, settings = Sheared(height=300), FRICTIONS[kind]
    assert Sums(Model(case, **settings, **HEATED), 2).leak < 1e-14
    assert Sums(Model(case, **settings, **EXACT), 2).leak > 1e-10


@pytest.mark.parametrize("geometry", ["ridge", pytest.param("deep", marks=pytest.mark.ci)])
def test_a_moist_boundary_layer_follows_the_declared_fluxes(geometry):
    @dataclass(frozen=True)
    class Damp(Asteroid):
        def background(self, at):
            return isothermal(at, self.planet, u=20 * np.cos(at.lat), vapour=1e-3)

    case = Sheared(height=300, wind=1) if geometry == "ridge" else Damp(height=300)
    settings = HEATED | {"smagorinsky": 0.3, "viscosity": 0.05, "deep": geometry == "deep"}
    sums = Sums(Model(case, **settings), 2, [physics.Surface(temperature=303), physics.KProfile()])
    assert sums["surface_inflow"] > 1e-7 * sums.first["moist_energy"] and sums.leak < 1e-14
    assert sums["surface_water_inflow"] == pytest.approx(sums.last["evaporation"], rel=1e-12)
    assert abs(sums["water_remainder"]) < 1e-14 * sums.first["water"]


def test_the_heat_of_mixing_is_that_of_the_shear_and_is_where_the_shear_is():
    @dataclass(frozen=True)
    class Couette(Channel):
        def background(self, at):
            return Air.from_theta(at.z, 300, u=np.clip(at.z, 2000, 6000) / 100)

    found = {}
    for is_heated in (True, False):
        model = Model(Couette(), smagorinsky=0.2, dissipative_heating=is_heated, dt=0.1)
        model.step()
        found[is_heated] = values(model, "temperature")[0]
    warming = (found[True] - found[False]) / 0.1
    viscosity = core_of(model).shared(Mixer).applied()["viscosity"][0]
    assert warming[4] == pytest.approx(viscosity[4:6].mean() * 0.01**2 / CV, rel=0.01)
    assert abs(warming[[0, -1]]).max() < 1e-3 * warming[4] and warming.min() > -1e-3 * warming[4]


@dataclass(frozen=True)
class Fountain(Component):
    """It gives the lowest layer 100 W/m² and some cloud, and owns up to a share of them."""

    share: float

    def adjust(self, air, dt):
        mass = air.dry_density[:, 0] * air.thickness[:, 0]
        air.temperature[:, 0] += 100 * dt / air.heat_capacity[:, 0]
        air.tracers["cloud"][:, 0] += 1e-5 * dt / mass
        per_kg = CL * air.temperature[:, 0] + air.planet.gravity * air.at.z[:, 0]
        air.declare_inflow(ground=self.share * (100 + 1e-5 * per_kg), water=self.share * 1e-5)


@pytest.mark.parametrize("share", [1, 0.99])
def test_a_planted_leak_shows_in_the_remainders(share):
    sums = Sums(Model(Cloudy(), **EXACT), 2, [Fountain(share)])
    per_second = {name: total / (40 * LENGTH**2) for name, total in sums.items()}
    given = 100 + 1e-5 * (CL * 280 + 9.8 * 400)
    assert per_second["moist_energy_remainder"] == pytest.approx((1 - share) * given, abs=2e-3)
    assert per_second["water_remainder"] == pytest.approx((1 - share) * 1e-5, abs=1e-14)
    assert per_second["fountain_inflow"] == pytest.approx(share * given, rel=2e-3)


def test_given_forcings_count_as_inflows():
    forcings = [physics.Heating(-1e-4), physics.Drying(1e-8), physics.FullSponge(3e3, 0.01)]
    sums = Sums(Model(Cloudy(wind=5), **HEATED), 2, forcings)
    assert sums["heating_inflow"] < 0 and sums["drying_water_inflow"] < 0 and sums.leak < 1e-14


def test_a_script_keeps_its_own_column_of_that_name():
    class Own(Component):
        def diagnostics(self, air):
            return {"moist_energy": 7 + 0 * air.area}

    sums = Sums(Model(Cloudy()), 2, [Own()])
    assert sums.last["moist_energy"] == pytest.approx(7) and "water_remainder" not in sums
    model = Model(Cloudy(), **EXACT)
    model.add_diagnostic("moist_energy", lambda model: 7)
    sums = Sums(model, 2)
    assert sums.last["moist_energy"] == 7
    assert abs(sums["moist_energy_remainder"]) < 1e-14 * sums.first["energy"]


@pytest.mark.ci
def test_the_split_stepper_does_not_turn_the_ringing_of_heated_columns_into_work(monkeypatch):
    @dataclass(frozen=True)
    class Windy(Aquaplanet):
        def perturbed(self, air, at):
            wind = 40 * np.cos(at.lat) * np.minimum(at.z / 10e3, 1)
            return replace(air, u=wind)

    def remainder():
        model = Model(Windy(), cells=2, dt=900, substeps=4)
        Sums(model, 12)
        return abs(Sums(model, 8)["moist_energy_remainder"]) / (8 * 900 * 5.1e14)

    mended = remainder()
    monkeypatch.setattr(SplitExplicit, "_lift_by_mean_flux", lambda *_: None)
    assert mended < 0.2 and remainder() > 2


@pytest.mark.ci
def test_a_run_stored_by_a_release_goes_on_with_its_own_transport(tmp_path):
    data = ROOT / "tests" / "data"
    folder = shutil.copytree(data / "format-4-rain", tmp_path / "old")
    equipoise_here("run", data / "rainy_hill.py", "--end-time", 320, "--output", folder, "--resume")
    settings = json.loads((folder / "run.json").read_text())["settings"]
    assert settings["water_heat"] == "approximate" and not settings["dissipative_heating"]
    equipoise_here("plot", folder)  # whose earlier rows have no budget
    assert (folder / "figures" / "moist_budget.png").exists()
