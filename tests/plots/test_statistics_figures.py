"""Profiles, references and spectra, from files whose values are known."""

import netCDF4
import numpy as np
import pytest
from folders import Z, make_run, plot
from hypothesis import given, seed
from hypothesis import strategies as st

from equipoise import UsageError
from equipoise.plots._references import read_reference
from equipoise.plots._statistics import spectrum

TIMES = np.array([0.0, 10, 14, 20])
NAMES = ["theta", "w", "w_variance", "theta_flux", "water"]


def with_statistics(folder, domain="box", **description):
    make_run(folder, domain, **description)
    with netCDF4.Dataset(folder / "statistics.nc", "w", format="NETCDF3_64BIT_OFFSET") as data:
        for name, values in {"time": TIMES, "z": Z}.items():
            data.createDimension(name, None if name == "time" else len(values))
            data.createVariable(name, "f8", (name,))[:] = values
        for name in (*NAMES, "theta_flux_subgrid"):
            data.createVariable(name, "f8", ("time", "z"))[:] = TIMES[:, None] + Z / 1000
        data.createVariable("cloud_cover", "f8", ("time",))[:] = TIMES / 100
    return folder


def lines(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return {line.get_label(): np.array(line.get_data()) for line in axes.lines}


def test_profiles_are_means_over_the_second_half_beside_the_reference(tmp_path, drawn, capsys):
    (tmp_path / "theirs.csv").write_text("z,water,w (cm/s)\n500,0.01,1\n100,0.02,2\n")
    plot(with_statistics(tmp_path / "run"), "--reference", tmp_path / "theirs.csv")
    water, flux = (lines(drawn["profiles"], title) for title in ("total water", "heat flux"))
    assert water["this run"] == pytest.approx(np.array([1000 * 44 / 3 + Z, Z]))
    assert water["theirs"].tolist() == [[20, 10], [100, 500]]
    assert flux["subgrid"][0] == pytest.approx(0.4 * 14 + 0.6 * 20 + Z / 1000)  # from 10 s on
    assert "'w (cm/s)'" in capsys.readouterr().err
    (cover,) = lines(drawn["statistics_series"], "cloud cover").values()
    assert cover[1] == pytest.approx(TIMES[1:])
    for k, power in [*lines(drawn["spectra"], "θ").values()][:-1]:  # of n sin(2πx/L), n = 1 and 2
        assert (k[0], power[0] * k[0], power[1:].sum()) == pytest.approx((2 * np.pi / 1e3, 1.25, 0))


def test_runs_are_compared_from_the_time_that_is_given(tmp_path, drawn):
    runs = [with_statistics(tmp_path / str(n), ranks=n) for n in (1, 2)]
    plot(*runs, make_run(tmp_path / "without", "box", ranks=3), "--means-start", 15)
    curves = lines(drawn["compare_profiles"], "potential temperature").values()
    assert [curve[0].tolist() for curve in curves] == [[21, 23, 25, 27]] * 2


def test_what_cannot_be_drawn_is_refused(tmp_path):
    with pytest.raises(UsageError, match="--statistics-interval"):
        plot(make_run(tmp_path / "without"), "--means-start", 5)
    with pytest.raises(UsageError, match="ends at 20 s"):
        plot(folder := with_statistics(tmp_path / "run"), "--means-start", "1h")
    (folder / "statistics.nc").write_bytes((folder / "statistics.nc").read_bytes()[:700])
    with pytest.raises(UsageError, match=r"statistics\.nc is damaged"):
        plot(folder)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "# from a paper\nz_m,w_variance_m2_s2,total_heat_flux_K_m_s\n40,0.5,\n80,1.5,-2e-1",
            "utf-8",
        ),
        (
            '"Height (m)";"w_variance";"theta_flux [K m/s]"\r\n80;1,5;-0,2\r\n40;0,5;NA\r\n;;',
            "utf-8-sig",
        ),
        ("z\tw_variance\ttheta_flux\n40\t0.5\tnan\n\n80\t1.5\t-0.2\n", "utf-16"),
        ("  z   w_variance  theta_flux\n 40  .5  -\n 80  1.5  -0.2\n", "ascii"),
    ],
)
def test_a_reference_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    (_, columns), unused = read_reference(tmp_path / "a.csv", NAMES)
    expected = {"z": [40, 80], "w_variance": [0.5, 1.5], "theta_flux": [np.nan, -0.2]}
    np.testing.assert_equal((columns, unused), (expected, []))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a header"),
        ("z_km,theta\n1,300", "z in m"),
        ("z,theta\n1,300,5", "line 2: there are 3 values"),
        ("z,theta\n1,warm", "line 2: 'warm' is no number"),
        ("z,theta,theta_K\n1,2,3", "two columns for theta"),
    ],
)
def test_a_faulty_reference_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(UsageError, match=message):
        read_reference(tmp_path / "a.csv", NAMES)


@seed(4)
@given(st.integers(2, 40), st.integers(0, 99))
def test_a_spectrum_integrates_to_the_variance(count, number):
    planes = np.random.default_rng(number).normal(size=(3, count))
    k, power = spectrum(planes, 7.0)
    assert power.sum() * k[0] == pytest.approx(planes.var(axis=1).mean())
