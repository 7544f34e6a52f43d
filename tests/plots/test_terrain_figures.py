"""Pictures of runs with terrain. Linear fields of true height must come out exactly."""

import netCDF4
import numpy as np
import pytest
from folders import DAY, Z, bump, make_run, pictures, plot, write_fields

from equipoise.plots import _framing, _means, _records, _runs, _views


def hill(x, y):
    return 2000 * bump((x - 90) / 40, (y - 30) / 30)


def fields(time, x, y, z):
    surface = 1e5 - 10 * hill(x, y) - 300 * time / DAY
    return {"w": z / 1000, "theta": 300 + z / 100, "surface_pressure": surface[0]}


@pytest.fixture
def hilly(tmp_path):
    folder = make_run(tmp_path / "run", "sphere")
    write_fields(folder, fields, [0, DAY], (8, 7, 12), hill, height=16e3)
    with _records.Records(_runs.Run(folder)) as records:
        yield records


def test_flat_runs_have_true_heights_too(tmp_path):
    with _records.Records(_runs.Run(make_run(tmp_path / "run", "sphere"))) as records:
        assert records.altitude.shape == (4, 7, 8) and (records.altitude.T == Z).all()
        assert records.ground.shape == (7, 8) and not records.ground.any()


def test_maps_lie_at_true_height_and_are_blank_under_the_ground(hilly):
    assert _views.map_view(hilly, "w", 4321).read(1) == pytest.approx(4.321)
    low, ground = _views.map_view(hilly, "w", 1500), hill(hilly.x, hilly.y[:, None])
    assert (np.isnan(low.read(1)) == (ground > 1500)).all() and (ground > 1500).any()
    # Between the ground and the lowest values, those stand in.
    expected = np.maximum(1500, 1000 + ground * 15 / 16) / 1000
    assert low.read(1)[ground < 1500] == pytest.approx(expected[ground < 1500])
    assert low.lines[0].read(1) == pytest.approx(ground)


def test_sections_pass_over_the_summit_at_true_height(hilly):
    view = pictures(hilly.run.path)["w_section"].view
    x, heights, values = _framing.mesh(view, view.read(1))
    assert values[1:-1] == pytest.approx(heights[1:-1])
    assert heights[0] == pytest.approx(hill(x[0] % 360, 30) / 1000) and (heights[-1] == 16).all()


def test_surface_pressure_is_its_change(hilly):
    assert _views.map_view(hilly, "surface_pressure").read(1) == pytest.approx(-3)


def test_stationary_waves_are_the_main_picture_of_a_climate(hilly, drawn, capsys):
    wave = np.sin(np.radians(2 * hilly.x))
    with netCDF4.Dataset(hilly.run.path / "means.nc", "w") as data:
        data.first_time, data.last_time = 0.0, 86400.0
        for name, size in zip(("z", "lat", "lon"), hilly.altitude.shape, strict=True):
            data.createDimension(name, size)
        for name in _means.TIME_MEANS:
            data.createVariable(name, "f8", ("z", "lat"))[:] = 1
        data.createVariable("v_aloft", "f8", ("lat", "lon"))[:] = hilly.y[:, None] + 10 * wave
    waves = _means.stationary_waves(hilly, _means.Means(hilly)).read(0)
    assert waves == pytest.approx(np.tile(10 * wave, (7, 1)), abs=1e-12)
    plot(hilly.run.path)
    assert capsys.readouterr().out.endswith("/stationary_waves.png\n")
    assert all("on model levels" in drawn[n].get_suptitle() for n in ("time_means", "zonal_means"))
    ground = drawn["w_section"].axes[0].collections[-1].get_paths()[0].vertices
    assert ground[ground[:, 1].argmax()] == pytest.approx([90, 2])


def test_the_baroclinic_wave_behind_ridges_is_shown_earlier(tmp_path):
    folder = make_run(tmp_path / "run", "sphere", figures="baroclinic_wave")
    write_fields(folder, fields, DAY * np.arange(11), (2, 7, 12), hill)
    assert pictures(folder)["surface_pressure"].records == [4, 5, 10]


@pytest.mark.parametrize(
    ("mountain", "across", "top", "interval"),
    [
        ("hydrostatic", (-40, 40), 12, []),
        ("nonhydrostatic", (-10, 30), 12, []),
        ("schaer", (-10, 10), 10, [0.05]),
        ("mine", (-50, 50), 30, []),
        ("schaer from a file", (-50, 50), 10, []),
    ],
)
def test_mountain_waves_are_framed_by_their_mountain(tmp_path, mountain, across, top, interval):
    parameters = {"mountain": mountain.split()[0], "height": 250.0}
    terrain = {"file": "ridge.txt"} if "file" in mountain else None
    folder = write_fields(
        make_run(
            tmp_path / "run", figures="mountain_waves", parameters=parameters, terrain=terrain
        ),
        lambda time, x, y, z: {"w": x / 1000 - 50},
        [0, 10],
        (6, 1, 50),
        lambda x, y: 240 * bump((x - 50e3) / 5e3),
        length=100e3,
        height=30e3,
    )
    view = pictures(folder)["w_section"].view
    assert view.across.limits == across and view.up.limits == pytest.approx((0, top))
    assert _framing.visible(view, view.read(1)).min() == across[0]
    assert [np.diff(lines.levels).min() for lines in view.lines] == pytest.approx(interval)
