"""The stepper and the step that a preset chooses."""

import json
import re
from typing import ClassVar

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
from experiments import Channel
from support import equipoise_here

DRY_AND_FLAT = [
    *("baroclinic_wave", "density_current", "gravity_wave"),
    *("held_suarez", "rising_bubble", "slice_gravity_wave"),
]
CASES = list(built_in_scripts("testcases"))


@pytest.mark.parametrize("name", CASES)
def test_a_preset_names_its_stepper_and_another_one_takes_an_adaptive_step(name):
    case = built_in_case(name)
    assert not (case.step_multiples or case.fastest_stepper or case.spare_viscosity)
    for preset, base in case.presets.items():
        assert settings_of(case, preset, {}) == base
        for stepper in {"hevi", "split", "implicit"} - {base.stepper}:
            settings = settings_of(case, preset, {"stepper": stepper})
            is_alike = (base.stepper, stepper) == ("semi-implicit", "split")
            assert (settings.stepper, settings.dt) == (stepper, base.dt if is_alike else "auto")
            assert settings_of(case, preset, {"stepper": stepper, "dt": 2}).dt == 2


@given(steps=st.integers(0, 5000), interval=st.integers(1, 500))
def test_a_run_ends_and_records_when_it_did_with_hevi(steps, interval):
    times = {"end_time": 0.25 * steps, "output_interval": 0.25 * interval}
    settings = settings_of(DensityCurrent(), "quick", times)
    assert 0.25 <= settings.dt <= 3.125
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
    ("case", "changes", "options", "chosen"),
    [
        (DensityCurrent(), {"integrator": "balanced"}, [], ("hevi", "auto")),
        (DensityCurrent(), {"vertical_only": True}, [], ("hevi", "auto")),
        (DensityCurrent(), {}, ["-vertical_snes_monitor"], ("hevi", "auto")),
        (DensityCurrent(), {"viscosity": 0.5}, [], ("split", 3.125)),
        (DensityCurrent(amplitude=15.1), {}, [], ("split", "auto")),
        (Colder(), {}, [], ("split", "auto")),
        (GravityWave(amplitude=2), {}, [], ("hevi", 3)),
    ],
)
def test_only_an_option_of_hevis_changes_the_stepper(case, changes, options, chosen):
    settings = settings_of(case, "quick", changes, options)
    assert (settings.stepper, settings.dt) == chosen


class Released(Channel):
    step_multiples: ClassVar = {"split": 2}
    fastest_stepper = "split"


@pytest.mark.parametrize(
    ("case", "changes", "chosen"),
    [
        (Released(), {}, ("split", 2)),
        (Released(wind=1), {}, ("hevi", 1)),
        (Released(), {"stepper": "implicit"}, ("implicit", 1)),
        (Channel(), {"stepper": "split", "output_interval": 30, "end_time": 30}, ("split", 3)),
    ],
)
def test_a_users_case_keeps_its_multiples_and_its_fastest_stepper(case, changes, chosen):
    settings = settings_of(case, "quick", changes)
    assert (settings.stepper, settings.dt) == chosen


def test_a_presets_step_that_a_flag_makes_unstable_gives_way():
    assert Model(DensityCurrent(), cells=6, levels=32, diffusivity=1e5).settings.dt == "auto"


def test_thinner_layers_shorten_the_long_step_in_a_box():
    assert settings_of(DensityCurrent(), "quick", {"levels": 128}).dt == 3.125 / 4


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
    note = equipoise_here("run", *flags, (low + high) / 2).stdout
    assert 0.002 < float(re.search(r"a viscosity of ([\d.]+),", note)[1]) < 0.144
    equipoise_here("run", *flags, (low + high) / 2, "--viscosity", 0.002, status=2)
    equipoise_here("run", *flags, 1.5 * high, status=2)

    class Spare(GravityWave):
        spare_viscosity = 0.144

    assert Model(Spare(), dt=(low + high) / 2, **grid).settings.viscosity == 0.144
