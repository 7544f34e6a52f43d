"""Components on sub-cells: what they see, and that the nodes get just what they add."""

from dataclasses import dataclass

import numpy as np
import pytest
from mpi4py import MPI

from climates import act, columns, contents
from equipoise import Box, Component, Model, RunError, Sphere, Stored, UsageError, run
from equipoise._components.subcells import Subcells
from equipoise._files.description import stored_settings
from equipoise._geometry.grid import Grid
from equipoise._model.model import core_of
from equipoise.physics import BettsMiller, Condensation, Friction, GrayRadiation, Kessler
from equipoise.testcases.aquaplanet import Aquaplanet
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.held_suarez import HeldSuarez
from support import add_noise, equipoise, mostly_long, noise

DOMAINS = {
    "sphere": Sphere(height=1e4),
    "box": Box(length=1e4, width=2e4, height=1e4),
    "slice": Box(length=1e4, height=1e4),
}
COMPONENTS = {
    "condensation": [Condensation()],
    "reevaporation": [Condensation(reevaporation=True)],
    "convection": [BettsMiller()],
    "radiation": [GrayRadiation(surface_temperature=290)],
    "friction": [Friction({0: 0, 2e4: 1e-3})],
    "kessler": [Kessler(anticipated=True)],
    "all": [GrayRadiation(surface_temperature=290), BettsMiller(), Condensation(True)],
}


def rough_model(*components, ridges=0.0, **settings):
    """Its vapour is nothing at some nodes, and far beyond saturation at their neighbours."""
    settings = {"cells": 2, "levels": 10, **settings}
    if not any(isinstance(component, Condensation | Kessler) for component in components):
        settings["microphysics"] = "none"
    model = Model(BaroclinicWave(moist=True, ridges=ridges), **settings)
    for component in components:
        model.add_component(component)
    core = core_of(add_noise(model, wind=5.0, relative=0.003))
    vapour = core.grid.scalar_by_cell(core.state.tracers["vapour"])
    vapour *= np.maximum(1.2 + 1.5 * noise(core.grid, 9, vapour.shape[1:]), 0)
    return model


@dataclass(frozen=True)
class Watcher(Component):
    function: object
    on_subcells: bool = True

    def stored(self):
        return [Stored("mark", "1", surface=True)]

    def adjust(self, air, dt):
        self.function(air)


@pytest.mark.parametrize(("domain", "degree"), [("sphere", 3), ("box", 4), ("slice", 5)])
def test_spreading_is_undone_by_gathering_and_keeps_totals_and_constants(domain, degree):
    to = Subcells(Grid(DOMAINS[domain], 3, 2, degree, MPI.COMM_SELF))
    random = np.random.default_rng(0)
    values, nodal = (
        random.normal(size=(len(to.area), 2)),
        random.uniform(1, 2, (len(to.node_area), 2)),
    )
    weights = to.gather(nodal), nodal
    for spread in (to.spread(values), to.spread_amounts(values, weights)):
        assert to.gather(spread) == pytest.approx(values, abs=1e-12)
    for spread in (to.spread(values), to.spread_evenly(values)):
        assert to.node_area @ spread == pytest.approx(to.area @ values, rel=1e-11)
    assert to.spread(1 + 0 * values) == pytest.approx(1, abs=1e-13)
    assert to.spread_amounts(3 * weights[0], weights) == pytest.approx(3 * nodal, rel=1e-13)
    if domain != "sphere":
        assert to.area == pytest.approx(to.area.mean(), rel=1e-13)


@pytest.mark.parametrize("name", mostly_long(COMPONENTS, short=["all", "friction", "kessler"]))
@pytest.mark.parametrize(
    "settings",
    [
        {},
        pytest.param({"physics_grid": "nodes"}, marks=pytest.mark.ci),
        pytest.param({"ridges": 2000, "deep": True}, marks=pytest.mark.ci),
        pytest.param({"deep": True, "kernels": "ufl"}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_the_true_energy_and_the_water_change_by_what_is_declared(name, settings):
    model = rough_model(*COMPONENTS[name], **settings)
    before, old = contents(model), columns(model).temperature.copy()
    declared, air = act(model, 1800.0), columns(model)
    assert abs((contents(model) - before - declared) / before).max() < 3e-15
    assert abs(air.temperature - old).max() > 0.1
    assert air.tracers["vapour"].min() >= 0 <= air.precipitation.min()
    assert air.area @ air.precipitation == pytest.approx(-declared[1], rel=1e-12)


def test_heat_that_is_not_declared_shows():
    def warm(air):
        air.temperature += 0.001
        air.declare_inflow(lid=0.0005 * air.heat_capacity.sum(axis=1))

    model = rough_model(Watcher(warm))
    before, old = contents(model), columns(model).temperature.copy()
    declared = act(model, 1.0)
    assert (contents(model) - before)[0] == pytest.approx(2 * declared[0], rel=1e-8)
    assert columns(model).temperature - old == pytest.approx(0.001, rel=1e-8)


def test_a_component_sees_four_columns_in_a_cell_and_its_changes_reach_the_nodes():
    seen = {}

    def change(air):
        seen.update(at=air.at, area=air.area)
        air.u += 2 * np.cos(air.at.lat)
        air.stored["mark"] = np.sin(air.at.lat[:, 0])
        air.tracers["vapour"] = 0

    model = rough_model(Watcher(change), cells=4)
    old = columns(model).u.copy()
    act(model, 1.0)
    air = columns(model)
    assert seen["at"].lon.shape == (6 * 16 * 4, 10)
    assert seen["area"].sum() == pytest.approx(air.area.sum(), rel=1e-14)
    assert abs(seen["at"].lon - air.at.lon.mean()).max() < 3.2
    assert air.stored["mark"] == pytest.approx(np.sin(air.at.lat[:, 0]), abs=0.02)
    assert abs(air.u - old - 2 * np.cos(air.at.lat)).mean() < 0.02
    assert air.tracers["vapour"].max() < 1e-15


@pytest.mark.parametrize(
    ("choice", "asks", "count"),
    [("auto", False, 9), ("auto", True, 4), ("subcells", False, 4), ("nodes", True, 9)],
)
def test_the_setting_decides_who_gets_subcells(choice, asks, count):
    counts = []
    act(
        rough_model(Watcher(lambda air: counts.append(len(air.area)), asks), physics_grid=choice),
        1.0,
    )
    assert counts == [24 * count]


def test_an_earlier_run_keeps_its_nodes():
    assert stored_settings({"settings": {}})["physics_grid"] == "nodes"


@pytest.mark.parametrize(
    ("slip", "error", "words"),
    [
        (lambda air: air.tracers["vapour"].__isub__(1), RunError, "vapour negative"),
        (lambda air: air.declare_inflow(ground=air.temperature), UsageError, "each column"),
        (lambda air: air.declare_inflow(water="none"), UsageError, "a number"),
    ],
)
def test_slips_are_refused(slip, error, words):
    with pytest.raises(error, match=words):
        act(rough_model(Watcher(slip)), 1.0)


@pytest.mark.ci
def test_the_budget_splits_a_group_as_if_each_had_run_alone():
    rows = []
    for listed in (COMPONENTS["all"], COMPONENTS["radiation"]):
        (model := rough_model(*listed, dt=10)).step()
        rows.append(model.diagnostics)
    assert rows[0]["radiation_energy"] == pytest.approx(rows[1]["radiation_energy"], rel=1e-4)
    assert rows[0]["condensation_energy"] > 0


@pytest.mark.ci
def test_an_aquaplanet_resumed_on_two_ranks_is_the_same(tmp_path):
    flags = "run", "aquaplanet", "--cells", 2, "--dt", 3600, "--output"
    equipoise(*flags, tmp_path / "parts", "--end-time", "12h")
    equipoise(*flags, tmp_path / "parts", "--end-time", "1d", "--resume", ranks=2)
    run(whole := Model(Aquaplanet(), cells=2, dt=3600, end_time=86400), tmp_path / "whole")
    last = np.genfromtxt(tmp_path / "parts" / "diagnostics.csv", delimiter=",", names=True)[-1]
    for name in ("energy", "water", "sea_temperature", "outgoing_longwave", "betts_miller_energy"):
        assert last[name] == pytest.approx(
            whole.diagnostics[name], rel=1e-5, abs=1e10 * ("_e" in name)
        )


@pytest.mark.long
def test_rain_and_ascent_do_not_print_the_grid():
    """Tropical means, on a cell's outer nodes over its middle ones. w is that near 6 km."""
    model, w = Model(HeldSuarez(moist=True), "medium", cells=4), 0.0
    while model.time < 15 * 86400:
        model.step()
    air, core = columns(model), core_of(model)
    first = air.precipitation.copy()
    while model.time < 40 * 86400:
        model.step()
        w = w + core.clock.dt * np.array(core.state.w[:, 5])
    lon, lat = np.degrees(air.at.lon[:, 0]), np.degrees(air.at.lat[:, 0])
    is_middle = abs((lon + 45) % 22.5 / 22.5 - 0.5) < 0.1
    outer, middle = (air.area * (abs(lat) < 12) * (is_middle == side) for side in (False, True))
    for mean in (core.state.precipitation - first, w):
        ratio = np.average(mean, weights=outer) / np.average(mean, weights=middle)
        assert ratio == pytest.approx(1, abs=0.15)
