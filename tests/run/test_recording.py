"""What the user chooses to record, and what `run` makes of odd input."""

import csv
import os
import shutil
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Model, Points, UsageError, run
from equipoise._experiment.clock import Clock
from equipoise._experiment.times import time_at
from equipoise._files.netcdf import open_dataset
from equipoise._files.table import Table
from equipoise._model.model import core_of
from equipoise._output.pressure_levels import Isobars
from equipoise.constants import GAS_CONSTANT, GRAVITY
from known_flow import GRID, HEIGHT, RESOLVED, OnASphere, misfit
from stored_runs import bytes_in, contents
from support import equipoise_here, mostly_long, small_model

SETTINGS = {"levels": 3, "dt": 0.1, "output_interval": 0.2}
FLAGS = ["rising_bubble", "--cells", 2, "--levels", 3, "--dt", 0.1, "--output-interval", 0.2]


def is_due(step, dt, *schedule):
    return Clock(step, time_at(step, dt), dt).is_due(*schedule)


def box(end_time, **settings):
    return small_model("box", end_time=end_time, **SETTINGS | settings)


def load(path):
    return xarray.load_dataset(path, decode_times=False)


def test_pressure_levels_match_their_formulas_and_are_missing_outside_the_air(tmp_path, capsys):
    case, levels = OnASphere(), [700, 900, 430, 85000]  # the ground and the lid each cut one
    run(Model(case, GRID, levels=12), tmp_path, pressure_levels=levels, quiet=True)
    assert "85000 hPa" in (said := capsys.readouterr().err) and said.count("warning") == 1
    data = load(tmp_path / "pressure_levels.nc").isel(time=0)
    assert (data.plev.values.tolist(), data.plev.units) == ([85e5, 9e4, 7e4, 43e3], "Pa")
    p, lat, lon = np.meshgrid(data.plev, np.radians(data.lat), np.radians(data.lon), indexing="ij")
    ground = case.exact(Points(lon, lat, 0 * p))
    z = GAS_CONSTANT * ground["temperature"] / GRAVITY * np.log(ground["pressure"] / p)
    is_inside, is_clear = (z > 0) & (z < HEIGHT), np.minimum(abs(z), abs(z - HEIGHT)) > 1
    assert 0.1 < is_inside[1].mean() < 0.9 and 0.1 < is_inside[3].mean() < 0.9
    assert np.nanmax(abs(data.geopotential_height - z)) < 1  # m; exact but for the finite elements
    exact = case.exact(Points(lon[2], lat[2], z[2]))
    for name in ("u", "v", "w", "temperature", "vorticity", "geopotential_height"):
        assert np.array_equal(data[name].notnull().values[is_clear], is_inside[is_clear]), name
    for name in ("u", "v", "temperature", "vorticity"):
        assert misfit(data[name][2], exact[name]) < RESOLVED, name
    assert misfit(data.w[2], exact["w"]) < 0.04  # a sine, averaged and interpolated over 500 m


@given(st.integers(0, 2**32), st.lists(st.floats(100, 2e5), min_size=1, max_size=4))
def test_isobars_are_exact_in_isothermal_columns_of_any_heights(seed, levels):
    heights = np.cumsum(np.random.default_rng(seed).uniform(1, 4e3, (5, 7)), axis=0)
    scale = np.linspace(6e3, 9e3, 7)
    exact = scale * np.log(1.1e5 / np.array(levels))[:, None]
    exact[(exact < heights[0]) | (exact > heights[-1])] = np.nan
    found = Isobars(np.array(levels), 1.1e5 * np.exp(-heights / scale)).of(heights)
    np.testing.assert_allclose(found, exact, atol=1e-8)


def test_a_resumed_run_keeps_its_choices_and_refuses_others(tmp_path):
    whole, folder = tmp_path / "whole", tmp_path / "pieces"
    run(box(0.6), whole, pressure_levels=[950, 900], quiet=True)
    choices = ["--variables", "theta,rho_theta", "--pressure-levels", "900,950"]
    equipoise_here(
        "run", *FLAGS, *choices, "--single-precision", "--end-time", 0.1, "--output", folder
    )
    equipoise_here("run", *FLAGS, "--resume", "--end-time", 0.3, "--output", folder)
    run(model := box(0.6), folder, resume=True, quiet=True)
    fields = load(folder / "fields.nc")
    assert [name for name in fields.data_vars if "time" in fields[name].dims] == choices[1].split(
        ","
    )
    actual, expected = contents(folder), contents(whole)
    for name in ("theta", "theta_background", "isobaric w"):
        assert actual[name].dtype == np.float32
        assert np.array_equal(actual[name], expected[name].astype(np.float32))
    assert actual["time"].tolist() == actual["isobaric time"].tolist() == [0, 0.2, 0.4, 0.6]

    before = bytes_in(folder)
    for other in {"variables": ["u"]}, {"pressure_levels": [950]}, {"single_precision": False}:
        with pytest.raises(UsageError, match="Move it away"):
            run(model, folder, resume=True, **other)
    assert bytes_in(folder) == before


def test_pressure_levels_may_begin_and_end_on_resuming(tmp_path):
    for end_time, levels in (0.2, None), (0.5, 950), (0.8, "none"):
        run(box(end_time), tmp_path, resume=True, pressure_levels=levels, quiet=True)
    assert contents(tmp_path)["isobaric time"].tolist() == [0.4]


@pytest.fixture(scope="module")
def model():
    return box(0.2)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"variables": "u,tempreature"}, "Did you mean 'temperature'"),
        ({"variables": []}, "not a list of variables"),
        ({"pressure_levels": [850, -1]}, "-1 is not a pressure level"),
        ({"pressure_levels": "850;500"}, "not a pressure level"),
        ({"pressure_levels": True}, "not a pressure level"),
        ({"pressure_levels": [1e308]}, "not a pressure level"),
        ({"checkpoint_interval": float("nan")}, "number of seconds"),
        ({"checkpoint_interval": np.timedelta64(5, "ns")}, "number of seconds"),
        ({"overwrite": "maybe"}, "True or False"),
    ],
    ids=str,
)
def test_a_bad_keyword_is_refused_before_anything_is_made(tmp_path, model, keywords, expected):
    with pytest.raises(UsageError, match=expected):
        run(model, tmp_path / "run", **keywords)
    assert not (tmp_path / "run").exists()


def test_the_word_false_turns_nothing_on(tmp_path, capsys):
    switches = ("resume", "overwrite", "vtk", "single_precision", "allow_unstable", "quiet")
    words = dict.fromkeys(switches, "False")
    run(model := box(0), tmp_path, **words)
    assert "results are in" in capsys.readouterr().out
    assert contents(tmp_path)["theta"].dtype == float and not (tmp_path / "vtk").exists()
    with pytest.raises(UsageError, match="already holds"):
        run(model, tmp_path, **words)
    with pytest.raises(UsageError, match="stable limit"):
        run(box(0, dt=100), tmp_path / "other", **words)


def test_a_second_run_of_a_model_does_not_wipe_its_results(tmp_path):
    def interrupt(model):
        if model.step_count == 2:
            raise KeyboardInterrupt

    (model := box(0.4)).add_callback(interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(model, tmp_path / "a", overwrite=True, quiet=True)
    with pytest.raises(UsageError, match="resume=True"):
        run(model, tmp_path / "a", overwrite=True)
    run(model, tmp_path / "b", overwrite=True, quiet=True)
    before = bytes_in(tmp_path)
    with pytest.raises(UsageError, match="at its end time"):
        run(model, tmp_path / "b", overwrite=True)
    assert bytes_in(tmp_path) == before
    for _ in range(2):  # as a script does that saves only its last state
        assert run(model, tmp_path / "last", overwrite=True, quiet=True)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    equipoise_here("run", *FLAGS, "--end-time", 0, "--output=~/run")
    assert list(tmp_path.rglob("run.json")) == [tmp_path / "home" / "run" / "run.json"]


def test_names_need_not_be_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9")
    (script := tmp_path / f"{name}.py").write_text(
        "from equipoise import main\n"
        "from equipoise.testcases.rising_bubble import RisingBubble\n"
        "class Mine(RisingBubble): pass\n"
        "main(Mine())\n"
    )
    flags = [*FLAGS[1:], "--means-interval", 0.1, "--vtk", "--resume", "--output", tmp_path / name]
    for end_time in (0.1, 0.2):
        said = equipoise_here("run", script, *flags, "--end-time", end_time).stdout
    assert said.encode().count(rb"caf\udce9") == 2
    with open_dataset(tmp_path / name / "fields.nc") as data:
        assert (data["time"][:].tolist(), data.title) == ([0, 0.2], r"caf\udce9")


@given(st.lists(st.text("=+-@' a,\"", min_size=1, max_size=3), unique=True, max_size=4))
def test_no_heading_is_a_formula_and_each_finds_its_column_again(tmp_path_factory, names):
    (path := tmp_path_factory.getbasetemp() / "formulas.csv").unlink(missing_ok=True)
    row = {name: number for number, name in enumerate(["step", *names])}
    for columns in (list(row), list(reversed(row))):
        (table := Table(path, columns)).keep_until(0)
        table.append([row])
    headings, *rows = csv.reader(path.read_text().splitlines())
    assert not any(heading.strip().startswith(tuple("=+-@")) for heading in headings)
    assert [heading.lstrip("'") for heading in headings] == [name.lstrip("'") for name in row]
    assert rows == [list(map(str, row.values()))] * 2


def test_an_older_file_with_a_formula_for_a_heading_goes_on(tmp_path):
    (path := tmp_path / "old.csv").write_text("step,=1+1\n0,2\n")
    (table := Table(path, ["step", "=1+1"])).keep_until(0)
    table.append([{"step": 1, "=1+1": 3}])
    assert path.read_text() == "step,=1+1\n0,2\n1,3\n"


ENDLESS = ["--dt 1e-30 --end-time 1e308", "--end-time 1e300", "--dt 1e-20", "--end-time 1e8"]


@pytest.mark.parametrize("flags", mostly_long(ENDLESS, short=ENDLESS[:1]))
def test_a_run_that_could_never_end_is_refused(tmp_path, flags):
    result = equipoise_here("run", *FLAGS, *flags.split(), "--output", tmp_path / "run", status=2)
    assert "at most 999,999,999" in result.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("interval", "count"), [(1e-30, 4), (1e308, 1)])
def test_extreme_intervals_mean_every_step_or_only_the_first(tmp_path, interval, count):
    run(box(0.3, output_interval=interval, means_interval=interval), tmp_path, quiet=True)
    assert load(tmp_path / "means.nc").samples == count
    assert len(contents(tmp_path)["time"]) == max(count, 2)


@given(*[st.fractions(Fraction(1, 20), 5, max_denominator=20)] * 3)
def test_a_step_is_due_when_it_is_the_first_at_or_after_a_time(dt, interval, start):
    times = (start + n * interval for n in range(int(20 * dt / interval) + 1))
    due = {-(-time // dt) for time in times}
    found = [is_due(step, float(dt), float(interval), float(start)) for step in range(20)]
    assert found == [step in due for step in range(20)]


def test_the_disk_is_asked_for_what_the_run_will_write(tmp_path, monkeypatch, capsys):
    model = box(2)

    def run_on(total, free, name):
        disk = SimpleNamespace(total=total, free=free)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
        core_of(model).restore(Clock())
        run(model, tmp_path / name, pressure_levels=[950], quiet=True)
        return capsys.readouterr().err

    assert run_on(0, 0, "unknown") == ""
    size = sum(map(len, bytes_in(tmp_path).values()))
    assert run_on(1.1 * size, 1.1 * size, "fits") == ""
    assert "warning: the results need" in run_on(1.1 * size, 0.9 * size, "tight")
    with pytest.raises(UsageError, match="holds only"):
        run_on(0.9 * size, 0, "never")
    assert not (tmp_path / "never").exists()
