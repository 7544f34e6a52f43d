"""Whatever has been done to a run's files, resuming leaves its earlier records as they were."""

import json
import shutil
from dataclasses import replace
from functools import cache

import netCDF4
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Forcing, Model, UsageError, run
from equipoise._files.inspection import stored_times
from equipoise._files.table import Table
from equipoise._model.model import core_of
from equipoise.testcases.rising_bubble import RisingBubble
from stored_runs import bytes_in, differences
from support import equipoise_here, mostly_long, small_model

SETTINGS = {"levels": 3, "dt": 0.1, "output_interval": 0.2, "means_interval": 0.2}
NEWEST = "checkpoints/step-000000005.npz"


@cache
def model_until(end_time):
    """Resuming replaces its state, so one serves many tests."""
    return small_model("box", end_time=end_time, **SETTINGS)


def go_on(folder, end_time=0.8, **options):
    run(model_until(end_time), folder, resume=True, quiet=True, **options)
    return folder


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """Its last record is off the interval, and it has two checkpoints."""
    model_until.cache_clear()
    folder = tmp_path_factory.mktemp("stopped")
    return go_on(folder, 0.5, vtk=True, pressure_levels=[950], checkpoint_interval=0)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    model_until.cache_clear()
    return go_on(tmp_path_factory.mktemp("unbroken"), pressure_levels=[950])


@pytest.fixture(scope="module")
def model():
    """A refusal leaves it as it was, so one serves them all."""
    return small_model("box", end_time=0.8, **SETTINGS)


@pytest.fixture
def folder(stopped, unbroken, tmp_path):
    return shutil.copytree(stopped, tmp_path / "run")


def content(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def lines(change):
    return content(lambda text: b"".join(change(text.splitlines(keepends=True))))


def dataset(change, unlimited=("time",)):
    def rewrite(path):
        data = change(xarray.load_dataset(path, decode_times=False))
        data.encoding = {}
        data.to_netcdf(path, format="NETCDF3_64BIT", unlimited_dims=unlimited)

    return rewrite


def attribute(variable, name, value):
    def edit(path):
        with netCDF4.Dataset(path, "a") as data:
            data[variable].setncattr(name, value)

    return edit


def member(name, change):
    def rewrite(path):
        with np.load(path) as archive:
            arrays = dict(archive)
        np.savez(path, **arrays | {name: change(arrays[name])})

    return rewrite


def shifted(data, by):
    return data.assign_coords(time=data.time.copy(data=data.time.values + by))


REFUSED = [
    ("fields.nc", "cut short", content(lambda text: text[:-8])),
    ("fields.nc", "damaged", content(lambda text: text[:100])),
    ("fields.nc", "damaged", content(lambda text: b"")),
    ("fields.nc", "float32", dataset(lambda data: data.astype("float32"))),
    ("fields.nc", "lost the variable w", dataset(lambda data: data.drop_vars("w"))),
    ("fields.nc", "along", dataset(lambda data: data.transpose("time", "z", "x", "y", ...))),
    ("fields.nc", "values of z", dataset(lambda data: data.isel(z=[0, 1]))),
    ("fields.nc", "values of y", dataset(lambda data: data.isel(y=slice(None, None, -1)))),
    ("fields.nc", "unlimited", dataset(lambda data: data, unlimited=())),
    ("fields.nc", "in order", dataset(lambda data: data.isel(time=[1, 0, 2]))),
    ("fields.nc", "run's steps", dataset(lambda data: shifted(data, 0.01))),
    ("fields.nc", "later times", dataset(lambda data: shifted(data, 86400))),
    ("fields.nc", "hPa", attribute("pressure", "units", "hPa")),
    ("fields.nc", "hours", attribute("time", "units", "hours since 2000-01-01")),
    ("fields.nc", "scale", attribute("u", "scale_factor", 2.0)),
    ("pressure_levels.nc", "cut short", content(lambda text: text[:-8])),
    ("pressure_levels.nc", "values of plev", dataset(lambda d: d.assign_coords(plev=[950.0]))),
    ("vtk/fields.pvd", "damaged", content(lambda text: text[:-30])),
    ("vtk/fields.pvd", "place of record 0", lines(lambda rows: rows[:3] + rows[4:])),
    ("vtk/fields.pvd", "does not list", lines(lambda rows: rows[:4] + rows[-2:])),
    ("vtk/fields.pvd", "does not list", lambda path: path.unlink()),
    ("diagnostics.csv", "no whole row at line 7", content(lambda text: text[:-100])),
    ("diagnostics.csv", "out of order", lines(lambda rows: rows[:1] + rows[:0:-1])),
    ("diagnostics.csv", "names of its columns", lines(lambda rows: rows[1:])),
    ("diagnostics.csv", "names of its columns", content(lambda text: text.replace(b",", b";"))),
    ("diagnostics.csv", "UTF-8", content(lambda text: text.decode().encode("utf-16"))),
    ("diagnostics.csv", "columns", content(lambda text: text.replace(b"\n", b"\r"))),
    ("newton.csv", "'omega'", content(lambda text: text.replace(b",w,", b",omega,"))),
    (NEWEST, "rho is not positive", member("rho", np.negative)),
    (NEWEST, "w is not finite", member("w", lambda w: w * np.nan)),
]


@pytest.mark.parametrize(("file", "fault", "edit"), REFUSED, ids=[" ".join(r[:2]) for r in REFUSED])
def test_a_refusal_names_the_fault_and_changes_nothing(folder, model, file, fault, edit):
    edit(folder / file)
    before, state = bytes_in(folder), core_of(model).state.values.copy()
    with pytest.raises(UsageError, match=fault) as refusal:
        run(model, folder, resume=True, vtk=True)
    assert file.rpartition("/")[2] in str(refusal.value)
    assert bytes_in(folder) == before
    assert model.step_count == 0 and np.array_equal(core_of(model).state.values, state)


MENDED = [
    ("fields.nc", "", dataset(lambda data: data[sorted(data.data_vars)])),
    ("diagnostics.csv", "last newline", content(lambda text: text[:-1])),
    ("diagnostics.csv", "", content(lambda text: text.replace(b"\n", b"\r\n") + b"6,0.6\0\0")),
    (NEWEST, "damaged", member("rho", np.float32)),
    (NEWEST, "damaged", member("u", lambda u: u[:-1])),
    (NEWEST, "damaged", member("w", np.asfortranarray)),
    (NEWEST, "damaged", member("step", lambda step: step - 2)),
    (NEWEST, "damaged", member("records", lambda _: [1, 2])),
    (NEWEST, "damaged", member("mean_sums", lambda sums: sums[1:])),
    (NEWEST, "damaged", member("description", lambda _: "[]")),
]


@pytest.mark.parametrize(("file", "warning", "edit"), MENDED)
def test_it_goes_on_where_nothing_is_lost(folder, unbroken, capsys, file, warning, edit):
    edit(folder / file)
    assert differences(go_on(folder), unbroken) == []
    said = capsys.readouterr()
    assert said.out == ""
    assert (warning in said.err and file in said.err) if warning else said.err == ""


def test_a_rewritten_collection_goes_on(folder):
    from xml.etree import ElementTree

    content(lambda text: text.replace(b"\n", b""))(path := folder / "vtk" / "fields.pvd")
    before = bytes_in(folder / "vtk" / "fields")
    go_on(folder, vtk=True)
    times = [float(entry.get("timestep")) for entry in ElementTree.parse(path).iter("DataSet")]
    assert times == [0, 0.2, 0.4, 0.6, 0.8]
    assert [p.name for p in before if p.read_bytes() != before[p]] == ["fields_3.vtu"]


def test_files_that_were_moved_away_begin_again_and_may_be_joined(folder, unbroken):
    earlier = xarray.load_dataset(path := folder / "fields.nc", decode_times=False)
    path.unlink()
    go_on(folder, 0.6)
    parts = earlier.isel(time=[0, 1, 2]), xarray.load_dataset(path, decode_times=False)
    dataset(lambda _: xarray.concat(parts, "time", data_vars="minimal"))(path)
    assert differences(go_on(folder), unbroken) == []


WRONG_ENTRIES = [
    {"parameters": {"amplitude": "warm"}},
    {"petsc_options": []},
    {"format": "4"},
    {"settings": {"dt": "0.1"}},
    {"checkpoint_interval": None},
    {"variables": "theta"},
]


@pytest.mark.parametrize(
    "entries",
    mostly_long(WRONG_ENTRIES, short=WRONG_ENTRIES[:2]),
    ids=str,
)
def test_a_wrong_run_json_gives_way_to_the_checkpoint(folder, unbroken, entries):
    path = folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))
    flags = ["--resume", "--no-vtk", "--end-time", 0.8, "--quiet", "--output", folder]
    assert "run.json is missing, damaged" in equipoise_here("run", "rising_bubble", *flags).stderr
    assert differences(folder, unbroken) == []


@given(place=st.integers(0, 3000), value=st.integers(0, 255))
def test_any_header_gives_times_or_a_refusal(stopped, tmp_path_factory, place, value):
    text = bytearray((stopped / "pressure_levels.nc").read_bytes())
    text[place] = value
    (path := tmp_path_factory.getbasetemp() / "changed.nc").write_bytes(text)
    try:
        assert len(stored_times(path)) <= 4
    except UsageError as error:
        assert "changed.nc" in str(error)


@given(step=st.integers(0, 12), cut=st.integers(0, 60))
def test_a_crash_at_any_byte_after_the_checkpoint_is_undone(tmp_path_factory, step, cut):
    rows = [b"step,a,b\n", *(b"%d,0.5,1e-05\n" % n for n in range(20))]
    whole, path = b"".join(rows[: step + 2]), tmp_path_factory.getbasetemp() / "crash.csv"
    path.write_bytes(whole + b"".join(rows[step + 2 :])[:cut])
    Table(path, ["step", "a", "b"]).keep_until(step)
    assert path.read_bytes() == whole


def test_an_edited_added_or_dropped_forcing_is_named_even_by_a_quiet_run(tmp_path, capsys):
    def warnings(*forcings):
        model = small_model("box", end_time=0, **SETTINGS)
        for name, rate in forcings:

            def forcing(flow, at, rate=rate):
                return Forcing(u=float(rate))

            forcing.__name__ = name
            model.add_forcing(forcing)
        run(model, tmp_path, resume=True, quiet=True)
        return [line.split(" since")[0] for line in capsys.readouterr().err.splitlines()]

    assert warnings(("drag", "1"), ("heat", "2"), ("wind", "3")) == []
    assert warnings(("wind", "3"), ("heat", "2"), ("drag", "1")) == []
    assert sorted(warnings(("drag", "1"), ("heat", "4"), ("rain", "5"))) == [
        "warning: the forcing `heat` has been edited",
        "warning: the forcing `rain` has been added",
        "warning: the forcing `wind` has been dropped",
    ]


def test_an_edited_background_is_warned_of(tmp_path, capsys):
    class Edited(RisingBubble):
        def background(self, at):
            air = super().background(at)
            return replace(air, u=np.sin(2 * np.pi * (at.x - shift) / 1000))

    shift = 0
    model = Model(Edited(), cells=2, end_time=0, **SETTINGS)
    for shift in 0, 1e-12, 500:  # in m: none, round-off, and one that keeps the mean
        run(model, tmp_path, resume=True)
        warning = "background has changed since the checkpoint, in u."
        assert (warning in capsys.readouterr().err) == (shift == 500)
