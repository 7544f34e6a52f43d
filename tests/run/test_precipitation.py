"""What lands on the ground is all in the files."""

import netCDF4
import numpy as np
import pytest

from equipoise import Model, run
from equipoise._model.model import core_of
from equipoise._output.sampling import Sampler
from experiments import Channel
from stored_runs import contents, differences
from support import GEOMETRIES, small_model


@pytest.fixture(scope="module", params=GEOMETRIES)
def sampled(request):
    core = core_of(small_model(request.param, cells=3))
    return core, Sampler(core)


def on_the_grid(sampled, rain):
    core, sampler = sampled
    core.state.precipitation[:] = rain
    return sampler.field("precipitation")[0]


@pytest.mark.parametrize("seed", range(3))
def test_patchy_rain_adds_up_and_never_shrinks(sampled, seed):
    (core, sampler), random = sampled, np.random.default_rng(seed)
    first, second = 10.0 * (random.random((2, core.grid.column_count)) < 0.2)
    early, late = on_the_grid(sampled, first), on_the_grid(sampled, first + second)
    fallen = np.sum((first + second) * core.grid.column_area)
    assert np.sum(late * sampler.areas()) == pytest.approx(fallen, rel=1e-13)
    assert early.min() >= 0 and (late >= early).all()
    pointwise = sampler.scalar(core.state.precipitation[:, None] * np.ones(10))[0].clip(0, 20)
    assert abs(np.sum(pointwise * sampler.areas()) / fallen - 1) > 1e-3  # the control


def test_even_rain_is_even(sampled):
    assert on_the_grid(sampled, 2.0) == pytest.approx(2, rel=5e-3)


def test_rain_stays_in_its_place(sampled):
    core, sampler = sampled
    x, y = core.grid.gauss.x.ravel(), core.grid.gauss.y.ravel()
    lon, lat = (a.ravel() for a in np.meshgrid(sampler.x, sampler.y))
    if "lat" in sampler.axes:
        lon, lat = np.radians(lon), np.radians(lat)
    else:
        scale = 2 * np.pi / core.grid.chart.extent
        x, y, lon, lat = x * scale[0], y * scale[1], lon * scale[0], lat * scale[1]

    def rain(x, y):
        return 3 + np.sin(x) * np.cos(y) + np.sin(y)

    assert abs(on_the_grid(sampled, rain(x, y)) - rain(lon, lat)).max() < 0.5


def dusty(end_time, since=0):
    def settle(air, dt):
        air.precipitation += 0.25 * (air.time > since)

    model = Model(Channel(), end_time=end_time)
    model.add_physics(settle)
    return model


def test_what_falls_from_dry_air_is_recorded_and_resumed(tmp_path):
    run(model := dusty(6, since=2), tmp_path / "whole", quiet=True)
    found = contents(tmp_path / "whole")
    area = found["cell_area"].sum()
    assert found["diagnostics.csv precipitation"] / area == pytest.approx(
        [0, 0, 0, 0.25, 0.5, 0.75, 1]
    )
    assert model.diagnostics["precipitation"] == pytest.approx(area)
    assert found["precipitation"][-1] == pytest.approx(1)
    for end in (1, 4, 6):
        run(dusty(end, since=2), tmp_path / "parts", resume=True, quiet=True)
    assert not differences(tmp_path / "parts", tmp_path / "whole")


def test_a_file_without_it_gets_a_warning(tmp_path, capsys):
    run(Model(Channel(), end_time=1), tmp_path, quiet=True)
    run(dusty(3), tmp_path, resume=True, quiet=True)
    assert capsys.readouterr().err.count("not in fields.nc") == 1
    with netCDF4.Dataset(tmp_path / "fields.nc") as data:
        assert "precipitation" not in data.variables


def test_a_dry_script_may_have_its_own_diagnostic_of_that_name(tmp_path):
    (model := dusty(2)).add_diagnostic("precipitation", lambda model: 7.0)
    run(model, tmp_path, quiet=True)
    assert list(contents(tmp_path)["diagnostics.csv precipitation"]) == [7, 7, 7]
