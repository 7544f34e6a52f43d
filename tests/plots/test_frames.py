"""Colours that fit the values, and frames that fit the weather."""

import numpy as np
import pytest
from folders import DAY, MOIST, bump, make_run, pictures, write_fields
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from equipoise.plots import _framing, _shading
from equipoise.plots._quantities import QUANTITIES

SIZES = st.floats(1e-6, 1e6)


@pytest.mark.parametrize("values", [(-0.0015, 0.003), (-10, 0.1), (0, 0), (300, 300), (1, 1e90)])
@pytest.mark.parametrize("name", ["w", "theta", "rain"])
def test_colours_span_the_values(name, values):
    levels = _shading.colour_levels([np.array(values)], QUANTITIES[name])
    assert (np.diff(levels) > 0).all() and levels[-1] >= values[1] * (1 - 1e-12)
    assert levels[0] == 0 if name == "rain" else levels[0] <= values[0]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(SIZES, SIZES)
@example(15.0, 0.01)
def test_a_signed_bar_wastes_little_at_either_end(below, above):
    levels = _shading.colour_levels([np.array([-below, above])], QUANTITIES["w"])
    spare = np.array([-below - levels[0], levels[-1] - above]) / np.ptp(levels)
    assert (spare > -1e-6).all() and (spare < 0.07).all()


def test_a_lopsided_bar_is_white_at_its_centre(tmp_path):
    view = pictures(make_run(tmp_path / "run", "sphere", figures="baroclinic_wave"))[
        "surface_pressure"
    ].view
    plane = np.resize(np.linspace(930, 1020, 8), (7, 8))
    levels = _shading.colour_levels([plane], view.quantity)
    colours = _shading.shade(Figure().add_subplot(), view, plane, levels).get_facecolor()
    low, centre, high = colours[np.searchsorted(levels, [981, 1000, 1019]) - 1, :3]
    assert centre.min() > 0.96 and low[2] > low[0] + 0.1 and high[0] > high[2] + 0.1


@pytest.mark.parametrize("longitude", [120, 0, 350])
def test_the_baroclinic_wave_is_cropped_to_its_storms(tmp_path, longitude):
    def fields(time, x, y, z):
        storm = bump(((x - longitude + 180) % 360 - 180) / 15, (y - 50) / 8)
        return {"surface_pressure": (1e5 + time / DAY * (y - 500 * storm))[0]}

    folder = make_run(tmp_path / "run", "sphere", figures="baroclinic_wave")
    view = pictures(write_fields(folder, fields, [0, 8 * DAY], (2, 37, 72)))[
        "surface_pressure"
    ].view
    (west, east), (south, north) = view.across.limits, view.up.limits
    assert 50 < east - west < 120 and 20 < south < 40 and 60 < north < 80
    x, y, values = _framing.mesh(view, view.read(1))
    assert x[0] <= west and x[-1] >= east
    j, i = np.unravel_index(values.argmin(), values.shape)
    assert (x[i] % 360, y[j]) == (longitude, 50) and x[i] == pytest.approx((west + east) / 2)
    assert _framing.visible(view, view.read(1)).min() == pytest.approx(964)


@pytest.mark.parametrize(("end", "shown"), [(7200, [2, 4, 6, 8]), (3600, [1, 2, 3, 4])])
def test_the_supercell_is_cropped_to_both_storms(tmp_path, end, shown):
    def fields(time, x, y, z):
        storms = bump((x - 84e3) / 4e3, (abs(y - 72e3) - 24e3 * time / end) / 4e3) * z / 5e3
        return {"w": 30 * storms, "rain": 0.01 * storms}

    folder = make_run(tmp_path / "run", "box", figures="supercell", columns=MOIST)
    write_fields(folder, fields, range(0, end + 1, 900), (4, 36, 42), length=168e3, width=144e3)
    picture = pictures(folder)["storm_map"]
    assert picture.records == shown
    for view, peak in zip(picture.views, (30, 10), strict=True):
        assert view.up.limits == pytest.approx((-35, 35), abs=5)
        assert view.across.limits == pytest.approx((-26, 26), abs=5)
        assert _framing.visible(view, view.read(shown[-1])).max() == pytest.approx(peak)
