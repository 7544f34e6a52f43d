"""Other programs understand the files of runs over terrain."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from equipoise import Model, run
from experiments import Asteroid, Cloudy
from support import ENVIRONMENT

FILES = ("fields.nc", "pressure_levels.nc", "means.nc")


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("terrain")
    for name, case in ("sphere", Asteroid(900)), ("slice", Cloudy(800, 10)):
        model = Model(case, dt=0.5, end_time=0, means_interval=1, means_start=0)
        run(model, root / name, pressure_levels=[800, 500], quiet=True)
    return root / "sphere", root / "slice"


def test_they_pass_a_cf_checker(folders):
    checker = [Path(sys.executable).with_name("compliance-checker"), "--test", "cf:1.8"]
    paths = [folder / name for folder in folders for name in FILES]
    result = subprocess.run([*checker, *paths], env=ENVIRONMENT, capture_output=True, text=True)
    assert result.stdout.count("All tests passed") == len(paths), result.stdout + result.stderr


@pytest.mark.parametrize("name", FILES)
def test_metpy_finds_the_planet(folders, name):
    import metpy.xarray  # noqa: F401

    with xarray.open_dataset(folders[0] / name) as data:
        crs = data.metpy.parse_cf().u.metpy.pyproj_crs
    assert crs.ellipsoid.semi_major_metre == 15e3


def test_the_means_give_their_true_heights(folders):
    for folder in folders:
        fields, means = (xarray.load_dataset(folder / name) for name in FILES[::2])
        assert means.z.standard_name == "atmosphere_hybrid_height_coordinate"
        a, b, ground = (means[name] for name in means.z.formula_terms.split()[1::2])
        true = fields.altitude.values.mean(axis=-1)
        assert np.allclose(a + b * ground, true, rtol=1e-13)
        assert np.allclose(means.altitude, true, rtol=1e-13)
        assert abs(true - means.z.values[:, None]).max() > 100
