"""means.nc against the records of the same run, and against formulas."""

import numpy as np
import pytest
import xarray

from equipoise import Model, run
from equipoise.constants import GAS_CONSTANT
from known_flow import GRID, KNOWN_FLOWS, RESOLVED, InABox, misfit, points_of, recorded

UNITS = {
    "u": "m s-1",
    "v": "m s-1",
    "w": "m s-1",
    "theta": "K",
    "pressure": "Pa",
    "temperature": "K",
    "temperature_variance": "K2",
}
# The flow is far from balance, so every record differs. Samples fall due at 25, 45 and 65 s.
TIMES = {"dt": 10, "output_interval": 10, "end_time": 80, "means_start": 25, "means_interval": 20}
SAMPLED = [30, 50, 70]


def fields_and_means(model, folder):
    return recorded(model, folder), xarray.load_dataset(folder / "means.nc")


@pytest.fixture(scope="module", params=KNOWN_FLOWS)
def files(request, tmp_path_factory):
    model = Model(KNOWN_FLOWS[request.param](), GRID, cells=2, **TIMES)
    return fields_and_means(model, tmp_path_factory.mktemp(request.param))


def test_samples_are_taken_at_the_first_step_after_each_is_due(files):
    _, means = files
    assert (means.samples, means.first_time, means.last_time) == (3, SAMPLED[0], SAMPLED[-1])


@pytest.mark.parametrize("name", UNITS)
def test_each_mean_is_that_of_the_sampled_records(files, name):
    fields, means = files
    zonal = "x" if "x" in fields else "lon"
    temperature = fields.pressure / (GAS_CONSTANT * fields.rho)
    eddies = temperature - temperature.mean(zonal)
    fields = fields.assign(temperature=temperature, temperature_variance=eddies**2)
    expected = fields[name].sel(time=SAMPLED).mean(["time", zonal])
    # The same numbers, summed in another order. This compares the coordinates too.
    xarray.testing.assert_allclose(
        means[name].reset_coords(drop=True), expected, rtol=1e-11, atol=1e-11
    )
    assert means[name].units == UNITS[name]
    along = "projection_x_coordinate" if zonal == "x" else "longitude"
    method = "variance" if name == "temperature_variance" else "mean"
    assert means[name].cell_methods == f"{along}: {method} time: mean"


@pytest.mark.parametrize("geometry", KNOWN_FLOWS)
def test_temperature_and_its_variance_match_their_formulas(tmp_path, geometry):
    case = KNOWN_FLOWS[geometry]()
    fields, means = fields_and_means(Model(case, GRID, means_interval=1), tmp_path)
    assert (means.samples, means.first_time, means.last_time) == (1, 0, 0)
    at = points_of(fields)
    a, b = (wave[..., 0] for wave in case.waves(at))
    # T = 280 + 20 a + 10 b, where a is a cosine along x or longitude, and b is constant along it.
    assert misfit(means.temperature, 280 + 10 * b) < RESOLVED
    assert np.abs(means.temperature_variance - (20 * a) ** 2 / 2).max() < RESOLVED * 200


def test_a_resumed_run_keeps_the_samples_from_before_its_checkpoint(tmp_path):
    _, unbroken = fields_and_means(Model(InABox(), GRID, cells=2, **TIMES), tmp_path / "unbroken")
    folder = tmp_path / "resumed"
    # The first run ends on a sample, which must not be counted twice.
    run(Model(InABox(), GRID, cells=2, **TIMES | {"end_time": SAMPLED[1]}), folder, quiet=True)
    run(Model(InABox(), GRID, cells=2, **TIMES), folder, resume=True, quiet=True)
    xarray.testing.assert_identical(xarray.load_dataset(folder / "means.nc"), unbroken)


def test_means_may_begin_change_and_end_on_resuming_and_none_is_lost(tmp_path):
    def go_on(end_time, **means):
        model = Model(InABox(), GRID, cells=2, **TIMES | {"end_time": end_time} | means)
        run(model, tmp_path, resume=True, quiet=True)
        return {path.name: xarray.load_dataset(path) for path in tmp_path.glob("means*")}

    assert go_on(20, means_interval=0) == {}
    first = go_on(50)["means.nc"]
    assert (first.samples, first.first_time, first.last_time) == (2, 30, 50)
    xarray.testing.assert_identical(go_on(60, means_interval=0)["means.nc"], first)
    found = go_on(80, means_start=0, means_interval=10)
    xarray.testing.assert_identical(found["means-earlier-1.nc"], first)
    fields = xarray.load_dataset(tmp_path / "fields.nc", decode_times=False)
    expected = fields.theta.sel(time=[60, 70, 80]).mean(["time", "x"])
    xarray.testing.assert_allclose(
        found["means.nc"].theta.reset_coords(drop=True), expected, rtol=1e-13
    )


@pytest.mark.parametrize("means", [{"means_interval": 0}, {"means_start": 81}], ids=str)
def test_without_a_sample_there_is_no_file(tmp_path, means):
    recorded(Model(InABox(), GRID, cells=2, **TIMES | means), tmp_path)
    assert not (tmp_path / "means.nc").exists()
