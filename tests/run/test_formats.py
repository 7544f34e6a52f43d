"""A stored run of each format opens, and goes on with the scheme that made it."""

import json
import shutil

import numpy as np
import pytest

from equipoise import Model, UsageError, run
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from stored_runs import contents
from support import ROOT, equipoise_here, relative_difference, small_model

DATA = ROOT / "tests" / "data"
GRID = {"cells": 1, "levels": 3, "degree": 2, "dt": 900, "output_interval": 3600}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in GRID.items()]
PAPERS = ["--transport", "paper", "--no-upwind", "--viscosity", 0.008]
RECORDING = ["--pressure-levels", "5,2", "--means-interval", 1800]
FIRST_SPLIT = ["--off-centring=all", "--dissipation=stage", "--vertical-advection=explicit"]
LAYER = ["--cells=3", "--levels=8", "--dt=10", "--output-interval=60", "--statistics-interval=40"]
# By format: the case, and the flags with which a new run is the stored one.
SAMPLES = {
    1: ("baroclinic_wave", [*FLAGS, *PAPERS]),
    2: (DATA / "martian_wave.py", PAPERS),
    3: (DATA / "martian_wave.py", ["--upwind", "--stepper", "split", "--dt", 900, *FIRST_SPLIT]),
    4: (DATA / "martian_wave.py", RECORDING),
    5: (DATA / "martian_wave.py", RECORDING),
    6: (DATA / "martian_wave.py", RECORDING),
}


def copy_of(format, tmp_path):
    return shutil.copytree(DATA / f"format-{format}", tmp_path / "old")


def assert_goes_on(format, folder, new):
    case, flags = SAMPLES[format]
    equipoise_here("run", case, *flags, "--end-time", 9000, "--output", new)
    old, resumed, fresh = map(contents, (DATA / f"format-{format}", folder, new))
    # means.nc is written afresh each time, and the table gains the step, which may now change.
    anew = {"mean crs", "mean time", "mean longitude", "diagnostics.csv dt"}
    assert resumed.keys() - anew == old.keys() - anew
    for name in {"theta", "u", "isobaric temperature", "diagnostics.csv energy"} & old.keys():
        assert np.array_equal(resumed[name][: len(old[name])], old[name])
        assert relative_difference(resumed[name], fresh[name]) < 1e-9  # another machine's round-off


@pytest.mark.parametrize("format", SAMPLES)
def test_it_is_drawn_and_goes_on(format, tmp_path):
    folder = copy_of(format, tmp_path)
    assert json.loads((folder / "run.json").read_text())["format"] == format
    equipoise_here("plot", folder)
    for end in (5400, 9000):
        equipoise_here("run", SAMPLES[format][0], "--resume", "--end-time", end, "--output", folder)
    assert_goes_on(format, folder, tmp_path / "new")


def test_the_present_format_has_a_sample(tmp_path):
    run(Model(BaroclinicWave(), **GRID, end_time=900), tmp_path, quiet=True)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == max(SAMPLES)


def test_a_script_of_the_first_release_resumes_with_its_defaults(tmp_path, capsys):
    folder = copy_of(1, tmp_path)
    for end in (5400, 9000):  # the first of these writes the present format
        run(Model(BaroclinicWave(), **GRID, end_time=end), folder, resume=True)
        assert "keeps its" in capsys.readouterr().out
    assert_goes_on(1, folder, tmp_path / "new")


def test_another_transport_is_refused_by_name(tmp_path):
    folder = copy_of(1, tmp_path)
    with pytest.raises(UsageError, match="transport"):
        run(Model(BaroclinicWave(), **GRID, transport="upwind"), folder, resume=True)
    flags = ["--resume", "--transport", "upwind", "--output", folder]
    assert "transport" in equipoise_here("run", "baroclinic_wave", *flags, status=2).stderr


def test_a_run_with_terrain_a_sounding_and_rain_is_drawn_and_goes_on(tmp_path):
    """Its limiter has since been corrected, so a new run is not the stored one."""
    folder, branch = copy_of("4-rain", tmp_path), tmp_path / "branch"
    command, old = ["run", DATA / "rainy_hill.py"], contents(folder)
    equipoise_here("plot", folder)
    equipoise_here(*command, "--start-from", folder, "--output", branch)
    equipoise_here(*command, "--end-time", 600, "--output", folder, "--resume")
    resumed, branched = contents(folder), contents(branch)
    for name in ("w", "theta", "rain", "smoke"):
        assert np.array_equal(resumed[name][:2], old[name])
        assert relative_difference(resumed[name][2], branched[name][1]) < 1e-12, name
    water = resumed["diagnostics.csv water"] + resumed["diagnostics.csv precipitation"]
    assert np.ptp(water) < 1e-13 * water[0] < resumed["diagnostics.csv precipitation"][30]


def test_an_adaptive_run_with_stored_fields_is_drawn_and_goes_on(tmp_path):
    folder, new = copy_of("5-slab", tmp_path), tmp_path / "new"
    command = ["run", DATA / "warm_hill.py", "--end-time", 600, "--output"]
    equipoise_here("plot", folder)
    equipoise_here(*command, folder, "--resume")
    files = ["--terrain", DATA / "hill.csv", "--sounding", DATA / "input_sounding"]
    equipoise_here(*command, new, *files)
    resumed, fresh = contents(folder), contents(new)
    for name in ("w", "theta", "rain", "heat_given", "latent_heating", "diagnostics.csv dt"):
        assert relative_difference(resumed[name], fresh[name]) < 1e-8, name


def test_a_run_with_a_surface_and_statistics_is_drawn_and_goes_on(tmp_path):
    folder, new = copy_of("6-layer", tmp_path), tmp_path / "new"
    command = ["run", "shallow_cumulus", "--end-time", 120, "--output"]
    equipoise_here("plot", folder)
    equipoise_here(*command, folder, "--resume")
    equipoise_here(*command, new, *LAYER)
    resumed, fresh = contents(folder), contents(new)
    assert resumed.keys() == fresh.keys()
    for name in ("w", "vapour", "evaporation", "statistics theta_flux"):
        assert relative_difference(resumed[name], fresh[name]) < 1e-5, (
            name
        )  # the solve is in floats


def test_a_box_of_an_earlier_format_keeps_its_finer_grid(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("equipoise._run.loop.FORMAT", 4)
        run(small_model("box", dt=0.1, end_time=0.1, means_interval=0.1), tmp_path / "old")
    for name in ("old", "new"):
        model = small_model("box", dt=0.1, end_time=0.2, means_interval=0.1)
        run(model, tmp_path / name, resume=True)
    assert contents(tmp_path / "old")["u"].shape[2:] == (20, 20)
    assert contents(tmp_path / "new")["u"].shape[2:] == (8, 8)  # for 6 nodes
