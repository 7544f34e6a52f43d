"""The adaptive step, and a step that changes on resuming."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Component, Forcing, Model, RunError, Settings, UsageError, run
from equipoise._experiment.clock import Clock
from equipoise._model.model import core_of
from equipoise.physics import Kessler
from equipoise.testcases.squall_line import SquallLine
from experiments import Channel, Cloudy, Smoky, isothermal, values
from stored_runs import contents
from support import equipoise_here, largest_drift, read_table

STEPPERS = ["hevi", "split", "implicit"]
TIMES = st.integers(1, 400).map(lambda tenths: tenths / 10)


@given(TIMES, TIMES, TIMES, TIMES, st.lists(st.floats(0.3, 30), min_size=1, max_size=9))
def test_steps_end_on_every_record_sample_and_the_end(end, interval, means, start, limits):
    times = {"output_interval": interval, "means_interval": means, "means_start": start}
    settings = Settings(cells=2, levels=2, dt="auto", end_time=end, **times)
    clock, records, samples = Clock(), [], []
    while not clock.has_reached(end):
        limit, before = limits[clock.step % len(limits)], clock.time
        clock = clock.after_at_most(limit, settings)
        assert min(limit / 2, 0.099) < clock.dt <= limit * (1 + 1e-9)
        assert clock.time - before == pytest.approx(clock.dt, rel=1e-9)
        records += [clock.time] * clock.is_due(interval)
        samples += [clock.time] * clock.is_due(means, start)
    assert clock.time == end
    assert records == pytest.approx(np.arange(interval, end + 0.01, interval), rel=1e-13)
    assert samples == pytest.approx(np.arange(start, end + 0.01, means), rel=1e-13)


@given(TIMES, TIMES, st.integers(1, 50))
def test_after_a_change_a_fixed_step_returns_to_its_own_multiples(old, new, count):
    clock = Clock()
    for _ in range(count):
        clock = clock.after_fixed(old)
    assert (clock.time, clock.dt) == (round(count * old, 1), old)
    first = clock.after_fixed(new)
    assert 0 < first.dt <= new and first.time - clock.time == pytest.approx(first.dt)
    second = first.after_fixed(new)
    assert second.dt == new and second.time / new == pytest.approx(round(second.time / new))


@pytest.mark.parametrize("stepper", STEPPERS)
def test_it_follows_the_wind_and_the_courant_factor(stepper):
    def step(wind, courant=1.0):
        times = {"end_time": 1e9, "output_interval": 1e9}
        model = Model(Channel(wind=wind), stepper=stepper, dt="auto", courant=courant, **times)
        model.step(20)
        assert model.diagnostics["dt"] < model.stable_dt
        assert abs(values(model, "u") - wind).max() < 1e-6
        return model.diagnostics["dt"], model.diagnostics["courant_horizontal"]

    (slow, _), (fast, courant) = step(50), step(100)
    assert step(50, 0.5)[0] == pytest.approx(slow / 2, rel=1e-5)
    if stepper == "hevi":  # sound is carried by the wind
        assert slow / fast == pytest.approx((335 + 100) / (335 + 50), rel=0.01)
    else:
        assert slow / fast == pytest.approx(2, rel=1e-5) and 0.5 < courant < 0.61


@pytest.mark.parametrize("stepper", STEPPERS)
def test_mass_is_exact_and_so_is_the_implicit_steppers_energy(stepper):
    times = {"end_time": 1e3, "output_interval": 1e3}
    model = Model(Smoky(1000, 10), stepper=stepper, dt="auto", tolerance=1e-12, **times)
    steps = []
    model.add_callback(lambda m: steps.append(m.diagnostics["dt"]))
    mass, smoke, energy = largest_drift(model, 12, "mass", "smoke", "energy")
    assert sum(steps) == pytest.approx(model.time, rel=1e-14) and np.ptp(steps) > 1e-3
    assert max(mass, smoke) < 1e-14
    assert energy < 1e-13 if stepper == "implicit" else energy > 1e-11


def test_a_step_that_an_event_cut_short_does_not_hold_back_the_next():
    times = {"means_start": 0.01, "means_interval": 100, "output_interval": 1e3, "end_time": 1e3}
    model = Model(Channel(), stepper="split", dt="auto", **times)
    model.step()
    assert model.time == 0.01
    model.step()
    assert model.diagnostics["dt"] > 2


def test_buoyancy_limits_it_in_calm_air_and_more_so_with_clouds():
    class Damp(Channel):
        def background(self, at):
            return isothermal(at, self.planet, vapour=1e-6)

    def step(microphysics, **scheme):
        scheme |= {"end_time": 1e9, "output_interval": 1e9}
        model = Model(Damp(), stepper="split", dt="auto", microphysics=microphysics, **scheme)
        model.step(25)
        return model.diagnostics["dt"]

    clear, buoyancy = step("none"), 9.81 / np.sqrt(1004.5 * 280)
    assert 1 < clear * buoyancy < 1.5
    assert step("kessler", coupling="after") == pytest.approx(0.45 * clear, rel=1e-3)
    assert step("kessler") == pytest.approx(clear, rel=1e-3)  # whose heat is carried


@pytest.mark.parametrize(("stepper", "limit"), [("split", 1.2), ("implicit", 1)])
def test_an_updraught_through_thin_layers_limits_it(stepper, limit):
    times = {"end_time": 1e9, "output_interval": 1e9, "vertical_advection": "explicit"}
    model, seen = Model(Smoky(), cells=4, levels=160, stepper=stepper, dt="auto", **times), []
    model.add_callback(lambda m: seen.append(m.diagnostics["courant_vertical"]))
    model.step(25)
    assert 0.8 * limit < np.median(seen[12:]) < 1.1 * limit


def test_a_component_and_a_fast_forcing_limit_it():
    class Fussy(Component):
        def step_limit(self, air):
            return 0.25 + air.at.z - air.at.z.min()

    model = Model(Channel(wind=1), stepper="split", dt="auto")
    model.add_forcing(lambda flow, at: Forcing(u=-flow.u / 0.51))
    model.step(2)
    assert model.diagnostics["dt"] == pytest.approx(0.5)
    model.add_component(Fussy())
    model.step()
    assert model.diagnostics["dt"] == pytest.approx(0.25)


def test_a_step_that_fails_is_tried_again_shorter_but_not_for_ever():
    tried = []

    def fragile(air, dt):
        tried.append(dt)
        air.temperature[0, 0] *= 1 if dt < bearable else -1

    model, bearable = Model(Channel(), stepper="split", dt="auto"), 0.6
    model.add_physics(fragile)
    model.step()
    assert (tried, model.time, model.step_count) == ([2, 1, 0.5], 0.5, 1)
    bearable = 0
    with pytest.raises(RunError, match=r"step 2 .*temperature.*--courant 0\.5"):
        model.step()
    assert model.time == 0.5


@pytest.mark.parametrize("stepper", STEPPERS)
def test_an_interrupted_run_resumes_bit_for_bit(stepper, tmp_path):
    import os
    import signal

    def model():
        end = 40 if stepper == "hevi" else 240
        times = {"end_time": end, "output_interval": end / 2, "means_interval": end / 3}
        return Model(Cloudy(1000, 10), stepper=stepper, dt="auto", viscosity=0.02, **times)

    run(model(), tmp_path / "whole", quiet=True)
    (first := model()).add_callback(
        lambda m: m.step_count == 3 and os.kill(os.getpid(), signal.SIGUSR1)
    )
    assert not run(first, tmp_path / "parts", quiet=True)
    assert run(model(), tmp_path / "parts", resume=True, quiet=True)
    whole, parts = contents(tmp_path / "whole"), contents(tmp_path / "parts")
    assert list(whole["time"]) == [0, first.settings.end_time / 2, first.settings.end_time]
    assert whole["latent_heating"].any()
    for name in whole:
        assert np.array_equal(whole[name], parts[name]), name


def test_resuming_with_another_step_keeps_the_clock_the_records_and_the_rain(tmp_path):
    command = ["run", "squall_line", "--cells", 8, "--levels", 12, "--set", "amplitude=12"]
    command += ["--output-interval", 300, "--output", tmp_path]
    equipoise_here(*command, "--dt", 10, "--end-time", 1210)
    before = contents(tmp_path)
    for dt, end in (12, 1500), ("auto", 1800), (7.5, 2100):
        assert (
            "step changes"
            in equipoise_here(*command, "--resume", "--dt", dt, "--end-time", end).stdout
        )
    after, table = contents(tmp_path), read_table(tmp_path / "diagnostics.csv")
    assert list(after["time"]) == list(range(0, 2101, 300))
    assert np.array_equal(after["precipitation"][:5], before["precipitation"][:5])
    assert list(table["dt"][121:124]) == [10, 2, 12] and table["dt"][-1] == 7.5
    assert np.diff(table["time"]) == pytest.approx(table["dt"][1:])
    assert table["precipitation"][121] > 0 and np.diff(table["precipitation"]).min() >= 0
    assert np.ptp(table["water"] + table["precipitation"]) < 1e-13 * table["water"][0]
    assert "latent_heating" not in after  # it keeps the coupling with which it began
    equipoise_here(*command, "--resume", "--dt", 1000, "--end-time", 9000, status=2)


def test_anticipated_heating_keeps_a_long_steps_updraught():
    def updraught(dt, coupling):
        model = Model(SquallLine(), cells=25, levels=24, dt=dt, coupling=coupling)
        model.step(round(1200 / dt))
        return values(model, "w").max()

    exact = 2 * updraught(3, "after") - updraught(6, "after")  # whose error is first order
    early, late = (
        abs(updraught(20, coupling) / exact - 1) for coupling in ("anticipated", "after")
    )
    assert early < late / 2 and late > 0.05


def test_listed_microphysics_is_coupled_as_the_run_is():
    for dt, component, fields in ("auto", Kessler(), 1), (1, Kessler(), 0), (1, Kessler(True), 1):
        (model := Model(Cloudy(), dt=dt)).add_component(component)
        assert len(core_of(model).state.stored) == fields


def test_storms_and_files_of_terrain_take_it_and_a_script_may_still_use_a_presets_step(tmp_path):
    preset = SquallLine.presets["quick"]
    assert preset.dt == "auto" and replace(preset, dt=preset.dt / 2).dt == 3
    (path := tmp_path / "hill.txt").write_text("0 0\n20000 300\n40000 0\n")
    run(Model(Channel(), terrain=path, end_time=0), tmp_path / "run", quiet=True)
    assert json.loads((tmp_path / "run/run.json").read_text())["settings"]["dt"] == "auto"
    assert Model(Channel(), terrain=path, dt=1).settings.dt == 1
    for slip in {"courant": 0.5}, {"dt": "fast"}, {"dt": "auto", "courant": 0}:
        with pytest.raises(UsageError, match=r"auto|courant"):
            Model(Channel(), **slip)
