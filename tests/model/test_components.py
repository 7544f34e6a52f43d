"""Components store fields, change the air, book their energy, limit the step and are recorded."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray

from equipoise import Component, Forcing, Model, RunError, Stored, UsageError, run
from equipoise.physics import Diffusion, Kessler, Saturation, Smagorinsky, Sponge, Viscosity, Water
from experiments import LENGTH, Asteroid, Channel, Cloudy, Smoky, nodes, values
from stored_runs import contents
from support import ROOT, equipoise_here, equipoise_on, read_table, relative_difference


@dataclass(frozen=True)
class WarmGround(Component):
    """Gives the lowest layer a fixed flux out of its own store, and counts each node's rise."""

    flux: float = 200.0

    def stored(self):
        store = Stored("store", "J m-2", lambda at: 1e6 + at.z, surface=True)
        return [store, Stored("rise", "m")]

    def adjust(self, air, dt):
        air.temperature[:, 0] += dt * self.flux / air.heat_capacity[:, 0]
        air.stored["store"] -= dt * self.flux
        air.stored["rise"] += dt * air.w

    def diagnostics(self, air):
        return {"mean_store": air.stored["store"]}


class Warmed(Smoky):
    def components(self):
        return [WarmGround()]


def stepped(case, *components, steps=3, **settings):
    model = Model(case, **settings)
    for component in components:
        model.add_component(component)
    model.step(steps)
    return model


@pytest.mark.parametrize("stepper", ["hevi", "split", "implicit"])
def test_a_flux_of_heat_is_booked_in_the_components_own_column(stepper):
    model = stepped(Warmed(1000), stepper=stepper, dt=2, tolerance=1e-12)
    row = model.diagnostics
    assert row["warm_ground_energy"] == pytest.approx(200 * 2 * LENGTH**2, rel=1e-6)
    assert row["mean_store"] == pytest.approx(1e6 + 1000 * 35 / 128 - 200 * 6, rel=1e-9)
    assert "physics_energy" not in row
    if stepper == "implicit":
        assert abs(row["energy_remainder"]) < 1e-5 * row["warm_ground_energy"]


def test_each_column_has_its_own_share_beside_water_and_a_tendency():
    class Drag(Component):
        def tendency(self, flow, at):
            return Forcing(u=-flow.u / 500)

    model = stepped(Cloudy(wind=10), WarmGround(), Drag(), steps=0, dt=0.5)
    before = model.diagnostics
    model.step()
    row = model.diagnostics
    assert row["drag_energy"] == pytest.approx(-before["kinetic_horizontal"] / 500, rel=5e-3)
    # `energy` has dry air's heat capacity for its pressure, and this air holds a little more.
    assert row["warm_ground_energy"] == pytest.approx(100 * LENGTH**2, rel=0.01)
    assert row["forcing_energy"] == 0 != row["physics_energy"]
    booked = sum(row[name] for name in row.keys() - {"moist_energy"} if name.endswith("_energy"))
    change = row["energy"] - before["energy"]
    assert booked + row["energy_remainder"] == pytest.approx(change, rel=1e-9)


def test_the_columns_have_their_area_w_theta_and_heat_capacity():
    seen = {}

    def look(air, dt):
        seen.update(area=air.area, w=air.w, theta=air.theta, capacity=air.heat_capacity)

    model = Model(Cloudy(1000, 10), microphysics="none")
    model.add_physics(look)
    model.step(3)
    floors = model.field("w").dat.data_ro
    assert seen["area"].sum() == pytest.approx(LENGTH**2)
    assert relative_difference(seen["theta"], values(model, "theta")) < 1e-13
    assert relative_difference(seen["w"], values(model, "w")) < 1e-12 < abs(floors).max()

    def capacity(flow, at):
        vapour, liquid = flow.tracers["vapour"], flow.tracers["cloud"] + flow.tracers["rain"]
        return flow.rho * (717.5 + 1408.5 * vapour + 4190 * liquid) / (1 + vapour + liquid)

    total = (seen["area"][:, None] * seen["capacity"]).sum()
    assert total == pytest.approx(model.integrate(capacity), rel=1e-12)


def test_a_tendency_reads_stored_fields_of_both_kinds():
    class Push(Component):
        def stored(self):
            return [Stored("gust", "m s-2", 2.0, True), Stored("shape", "1", lambda at: at.z / 8e3)]

        def tendency(self, flow, at):
            return Forcing(v=flow.stored["gust"] * flow.stored["shape"])

    model = stepped(Channel(), Push(), steps=1)
    assert values(model, "v") == pytest.approx(nodes(model).z / 4e3, rel=1e-4)
    model.set(gust=0.0)
    model.step()
    assert values(model, "v") == pytest.approx(nodes(model).z / 4e3, rel=1e-3)


@pytest.mark.parametrize(
    ("component", "flags"),
    [
        (Viscosity(0.02), {"viscosity": 0.02}),
        (Diffusion(50, 150, True), {"diffusivity": 50, "scalar_diffusivity": 150}),
        (Smagorinsky(0.3), {"smagorinsky": 0.3}),
        (Sponge(3e3, 0.1), {"sponge_depth": 3e3, "sponge_rate": 0.1}),
        (Saturation(), {"microphysics": "saturation"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_flag_is_short_for_a_component(component, flags):
    class Sheared(Cloudy):
        def perturbed(self, air, at):
            return replace(super().perturbed(air, at), u=60.0 * (at.z > 4e3))

    case, departures = Sheared(1000), isinstance(component, Diffusion)
    by_flag = stepped(case, **flags, diffuse_departures=departures)
    assert np.array_equal(values(stepped(case, component), "w"), values(by_flag, "w"))
    assert not np.array_equal(values(stepped(case), "w"), values(by_flag, "w"))


def test_one_that_is_added_later_leaves_the_state_and_the_clock_and_names_an_idle_setting():
    model = stepped(Warmed(), viscosity=0.01)
    before = model.diagnostics, values(model, "rise")
    with pytest.warns(UserWarning, match="viscosity has no effect"):
        model.add_component(Viscosity(0.5))
    assert model.diagnostics == before[0]
    assert np.array_equal(values(model, "rise"), before[1])


@dataclass(frozen=True)
class Freezing(Component):
    heat_capacity: float = 2106.0

    def water(self):
        return [Water("snow", "solid", self.heat_capacity, 2.4e5)]

    def adjust(self, air, dt):
        air.tracers["snow"] += air.tracers["rain"]
        air.tracers["rain"] = 0


def test_a_further_kind_of_water_has_weight_and_heat_capacity_and_is_counted():
    frozen, alike, liquid = (
        stepped(Cloudy(), *more, steps=10, microphysics="none")
        for more in ([Freezing()], [Freezing(4190.0)], [])
    )
    assert values(frozen, "snow").max() > 1e-3 and not values(frozen, "rain").any()
    assert frozen.diagnostics["water"] == pytest.approx(liquid.diagnostics["water"], rel=1e-13)
    for name in ("theta", "w"):
        assert relative_difference(values(alike, name), values(liquid, name)) < 1e-10
    assert relative_difference(values(frozen, "theta"), values(liquid, "theta")) > 1e-6
    with pytest.raises(UsageError, match="needs vapour"):
        Model(Channel()).add_component(Freezing())


def test_slips_are_named():
    class Misspelt(Component):
        def adjsut(self, air, dt): ...

    class Short(Component):
        def adjust(self, air): ...

    class Clash(WarmGround):
        def stored(self):
            return [Stored("fresh", "1"), Stored("smoke", "1")]

    class Meddling(Component):
        def diagnostics(self, air):
            return {"mass": 1.0}

    model = Model(Smoky())
    with pytest.warns(UserWarning, match="Did you mean adjust"):
        model.add_component(Misspelt())
    for component, message in [
        (WarmGround, "is a class"),
        (print, "subclass of Component"),
        (Short(), r"adjust\(self, air, dt\)"),
        (Clash(), "already a tracer"),
    ]:
        with pytest.raises(UsageError, match=message):
            model.add_component(component)
    with pytest.raises(UsageError, match="unknown field"):
        model.field("fresh")
    for make in (lambda: Stored("theta", "K"), lambda: Viscosity(-1), lambda: Kessler("yes")):
        with pytest.raises(UsageError):
            make()
    with pytest.raises(UsageError, match="diagnostic named 'mass'"):
        stepped(Smoky(), Meddling())
    with pytest.raises(RunError, match="store negative, or no number"):
        model = stepped(Warmed(), steps=0)
        model.add_physics(lambda air, dt: air.stored["store"].fill(np.nan))
        model.step()


def test_a_misdeclared_method_of_a_case_is_refused_unless_the_case_itself_calls_it():
    class Slip(Channel):
        def physics(self, air): ...

    class Older(Channel):
        def physics(self):
            return 280

        def perturbed(self, air, at):
            return air.warmed(self.physics() / 280)

    class Windy(Channel):
        def components(self):
            return 3.0, 4.0

        def perturbed(self, air, at):
            return replace(air, u=self.components()[0])

    assert values(Model(Windy()), "u") == pytest.approx(3)
    with pytest.raises(UsageError, match=r"physics\(self, air, dt\)"):
        Model(Slip())
    with pytest.warns(UserWarning, match="is not used"):
        Model(Older())


class Globe(Asteroid):
    def components(self):
        return [WarmGround()]


@pytest.mark.parametrize("case", [Warmed(1000), Globe(1000)], ids=["slice", "sphere"])
def test_stored_fields_are_recorded_averaged_and_carried_to_another_grid(case, tmp_path):
    first = Model(case, dt=1, end_time=4, means_interval=2)
    run(first, tmp_path / "first", quiet=True)
    with xarray.open_dataset(tmp_path / "first/fields.nc", decode_times=False) as data:
        assert data.store.units == "J m-2" and data.rise.dims == data.w.dims
        assert abs(data.store - data.store[0] + 200 * data.time).max() < 1e-6
        # A record stays within the values of the columns, which miss the summit.
        first_record = data.store[0] - 1e6
        ground = data.surface_altitude.clip(first_record.min(), first_record.max())
        assert abs(first_record - ground).max() < 1 < ground.std()
    with xarray.open_dataset(tmp_path / "first/means.nc", decode_times=False) as data:
        assert abs(data.store - data.surface_altitude - 1e6 + 400).max() < 20
        assert data.rise.dims == data.w.dims
    (about,) = json.loads((tmp_path / "first/run.json").read_text())["components"]
    assert about == {"name": "warm_ground", "class": "WarmGround", "parameters": {"flux": 200}}

    finer = Model(case, cells=2 * first.settings.cells, dt=0.5, end_time=0)
    run(finer, tmp_path / "finer", start_from=tmp_path / "first", quiet=True)
    assert finer.diagnostics["mean_store"] == pytest.approx(first.diagnostics["mean_store"], abs=5)
    sizes = [m.integrate(lambda flow, at: flow.stored["rise"] ** 2) for m in (first, finer)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.2) and sizes[0] > 0


def test_a_run_under_way_takes_no_new_fields(tmp_path):
    (model := Model(Smoky())).add_callback(lambda m: m.add_component(WarmGround()))
    with pytest.raises(UsageError, match="before the run begins"):
        run(model, tmp_path, quiet=True)


def test_resuming_notices_physics_that_is_gone_and_keeps_stored_fields(tmp_path, capsys):
    def cooling(air, dt):
        air.temperature -= 1e-3

    def model(end_time, flux=200.0):
        return stepped(Smoky(), WarmGround(flux), steps=0, end_time=end_time)

    (first := model(2)).add_physics(cooling)
    first.add_physics(lambda air, dt: None)
    run(first, tmp_path, quiet=True)
    with pytest.raises(UsageError, match="stored fields"):
        run(Model(Smoky()), tmp_path, resume=True)
    (second := model(4, flux=100.0)).add_physics(lambda air, dt: None)
    run(second, tmp_path, resume=True, quiet=True)
    told = capsys.readouterr().err
    assert "lost PhysicsFunction(adjust=cooling)" in told and "WarmGround(flux=100.0)" in told
    assert second.diagnostics["mean_store"] == pytest.approx(1e6 - 600)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.ci)])
def test_the_tutorials_slab_is_short_keeps_the_energy_and_resumes_bit_for_bit(
    ranks, tmp_path, monkeypatch
):
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    for code, name in re.findall(
        r"```python\n(# (cold_pool|pool_on_slab)\.py\n.*?)```", page, re.S
    ):
        (tmp_path / f"{name}.py").write_text(code, "utf-8")
    assert len([line for line in code.splitlines() if line.strip()]) <= 25
    monkeypatch.chdir(tmp_path)
    command = ["run", "pool_on_slab.py", "--cells", 6, "--levels", 8, "--stepper", "split"]
    command += ["--dt", "auto", "--output-interval", 50, "--output"]
    equipoise_on(ranks, *command, "whole", "--end-time", 200)
    equipoise_on(ranks, *command, "parts", "--end-time", 100)
    equipoise_on(ranks, *command, "parts", "--end-time", 200, "--resume")
    whole, parts = contents(tmp_path / "whole"), contents(tmp_path / "parts")
    assert np.ptp(whole["ground_temperature"][-1]) > 1e-4
    for name in whole:
        assert np.array_equal(whole[name], parts[name]), name

    table = read_table(tmp_path / "whole/diagnostics.csv")
    lost = 1e5 * LENGTH**2 * (305 - table["mean_ground_temperature"][-1])
    assert table["slab_energy"].sum() == pytest.approx(lost, rel=1e-6)
    if ranks == 1:
        equipoise_here("plot", "whole")
