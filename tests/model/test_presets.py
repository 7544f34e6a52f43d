"""The stepper and the step that a preset chooses."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Model, run
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._experiment.times import is_multiple
from equipoise._model.presets import settings_of
from equipoise.testcases.density_current import DensityCurrent
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.held_suarez import HeldSuarez
from support import equipoise_here

DRY_AND_FLAT = [
    *("baroclinic_wave", "density_current", "gravity_wave"),
    *("held_suarez", "rising_bubble", "slice_gravity_wave"),
]
CASES = list(built_in_scripts("testcases"))


@pytest.mark.parametrize("stepper", ["split", "implicit"])
@pytest.mark.parametrize("name", DRY_AND_FLAT)
def test_each_preset_has_a_long_step_that_meets_its_records(name, stepper):
    for preset, base in (case := built_in_case(name)).presets.items():
        settings = settings_of(case, preset, {"stepper": stepper})
        assert 4 * base.dt < settings.dt <= case.step_multiples[stepper] * base.dt
        times = settings.output_interval, settings.means_interval, settings.end_time
        assert all(is_multiple(time, settings.dt) for time in times)


@pytest.mark.parametrize(
    "name", [n for n in CASES if built_in_case(n).presets["quick"].stepper == "split"]
)
def test_a_split_preset_has_a_step_for_the_other_steppers(name):
    for preset, base in (case := built_in_case(name)).presets.items():
        hevi, implicit = (settings_of(case, preset, {"stepper": s}) for s in ("hevi", "implicit"))
        assert hevi.dt < base.dt and hevi.dt <= implicit.dt
        for settings in (hevi, implicit):
            assert is_multiple(settings.output_interval, settings.dt)


@given(steps=st.integers(0, 5000), interval=st.integers(1, 500))
def test_a_run_ends_and_records_when_it_did_with_hevi(steps, interval):
    times = {"end_time": 0.25 * steps, "output_interval": 0.25 * interval}
    settings = settings_of(DensityCurrent(), "quick", times)
    assert 0.25 <= settings.dt <= 2.5
    assert all(is_multiple(time, settings.dt) for time in times.values())


def test_of_the_dry_and_flat_cases_only_two_take_the_split_stepper():
    steppers = {name: settings_of(built_in_case(name), "quick", {}).stepper for name in CASES}
    assert {name for name in DRY_AND_FLAT if steppers[name] != "hevi"} == {
        "density_current",
        "held_suarez",
    }


class Colder(DensityCurrent):
    pass


@pytest.mark.parametrize(
    ("case", "changes", "options"),
    [
        (DensityCurrent(), {"stepper": "hevi"}, []),
        (DensityCurrent(), {"integrator": "balanced"}, []),
        (DensityCurrent(), {"vertical_only": True}, []),
        (DensityCurrent(), {"viscosity": 0.5}, []),
        (DensityCurrent(), {}, ["-vertical_snes_monitor"]),
        (DensityCurrent(amplitude=30), {}, []),
        (Colder(), {}, []),
    ],
)
def test_what_a_long_step_could_break_keeps_hevi_and_its_step(case, changes, options):
    settings = settings_of(case, "quick", changes, options)
    assert (settings.stepper, settings.dt) == ("hevi", 0.25)


def test_thinner_layers_shorten_the_long_step_in_a_box():
    assert settings_of(DensityCurrent(), "quick", {"levels": 128}).dt == 2.5 / 4


def test_a_script_resumes_with_the_stepper_and_step_that_it_began_with(tmp_path):
    grid = {"cells": 1, "levels": 3}
    run(Model(HeldSuarez(), stepper="hevi", end_time=7000, **grid), tmp_path, quiet=True)
    first = json.loads((tmp_path / "run.json").read_text())["settings"]
    run(model := Model(HeldSuarez(), end_time=20000, **grid), tmp_path, resume=True, quiet=True)
    assert (model.settings.stepper, model.settings.dt) == ("hevi", first["dt"])


def test_a_step_that_only_more_viscosity_allows_gets_it_with_a_note(tmp_path):
    grid = {"cells": 4, "levels": 4}
    low, high = (Model(GravityWave(), viscosity=c, **grid).stable_dt for c in (0.002, 0.144))
    flags = ["gravity_wave", "--cells", 4, "--levels", 4, "--end-time", 9, "--overwrite"]
    flags += ["--output", tmp_path, "--dt"]
    assert "needs a viscosity" not in equipoise_here("run", *flags, 0.99 * low).stdout
    assert "viscosity of 0.144" in equipoise_here("run", *flags, (low + high) / 2).stdout
    equipoise_here("run", *flags, (low + high) / 2, "--viscosity", 0.002, status=2)
    equipoise_here("run", *flags, 1.01 * high, status=2)
