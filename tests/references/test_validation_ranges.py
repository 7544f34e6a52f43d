"""`make validate` keeps its data and its pages in step, and fails when it should. No model runs."""

import csv
import json
import math
import re
import shutil
import threading
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import assume, given, seed
from hypothesis import strategies as st

from support import ROOT, python
from validation import digests, runner, validate
from validation.entries import ENTRIES
from validation.measures.readings import diagnostics
from validation.pages import PAGES, made_pages
from validation.ranges import DATA, Check, DataError, parse_range, read_checks

FIGURES = {"first": ["depth (m)", "drift"], "second": ["order"]}
TABLE = """table,entry,figure,value,range,kind,reference,miss
one,first,depth (m),-2.5,-3 to -2,regression,,
one,first,drift,under 1e-15,below 1e-13,reference,0,
two,second,order,1.2,1.9 to 2.3,reference,2,"too coarse, by far"
"""
# Firedrake's own kernels, once loaded, make the processor flush subnormal numbers to zero.
FINITE = st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False)


def test_the_pages_are_up_to_date():
    for page, text in made_pages(validate.stored_checks(), PAGES).items():
        assert page.read_text("utf-8") == text, "run python scripts/validate.py --pages"


def test_the_pages_show_every_check_and_no_blank():
    checks, text = validate.stored_checks(), "".join(page.read_text("utf-8") for page in PAGES)
    assert len(checks) == len(re.findall(r"\((?:\S+ to|below) \S+\)", text))
    assert text.count(", expected failure**") == sum(bool(check.miss) for check in checks)
    assert not re.search(r"\| *\|", text)


def test_documented_values_are_as_expected_and_others_are_not():
    for check in validate.stored_checks():
        low, high = check.bounds
        assert not check.value or validate.Result(check, check.recorded).is_as_expected, check
        beyond = low - 1e-6 * (high - low or 1), high + 1e-6 * (high - low or 1)
        for wrong in (*((low, high) if check.miss else beyond), math.nan, math.inf):
            assert not validate.Result(check, wrong).is_as_expected, (check, wrong)


def test_the_quick_preset_covers_every_case():
    cases = ROOT.glob("testcases/[a-z]*.py")
    quick = [name.partition("-")[0] for name, entry in ENTRIES.items() if entry.preset == "quick"]
    assert sorted(quick) == sorted(path.stem for path in cases)


@pytest.mark.parametrize("script", ["validate.py", "gallery.py"])
def test_the_scripts_start_from_any_folder(script, tmp_path):
    listing = python(ROOT / "scripts" / script, "study-time", "--list", cwd=tmp_path).stdout
    assert "equipoise converge time" in listing


@pytest.mark.parametrize("preset", validate.PRESETS)
def test_a_preset_picks_its_own_runs_besides_the_named_entries(preset, capsys):
    assert validate.main(["study-time", "--preset", preset, "--list"]) == 0
    listing = capsys.readouterr().out
    assert set(re.findall(r"--preset (\w+)", listing)) == {preset}
    assert "converge time" in listing


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n")])
def test_the_checks_are_read_however_they_were_saved(tmp_path, encoding, newline):
    (tmp_path / "checks.csv").write_text(TABLE + "\n", encoding, newline=newline)
    checks = read_checks(tmp_path / "checks.csv", FIGURES)
    assert [(check.figure, check.recorded, *check.bounds, check.miss) for check in checks] == [
        ("depth (m)", -2.5, -3, -2, ""),
        ("drift", 1e-15, 0, 1e-13, ""),
        ("order", 1.2, 1.9, 2.3, "too coarse, by far"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-3 to -2", "", "line 2: .* neither 'A to B'"),
        ("-3 to -2", "-2 to -3", "line 2: .* is empty"),
        ("-3 to -2", "-1e999 to -2", "line 2: .* too large"),
        ("-2.5", "nan", "line 2: .* not a number"),
        ("depth (m)", "depth (km)", "line 2: first has no measure"),
        ("regression,,", "regression,", "line 2: it has 7 cells"),
        ("regression,,", "theory,,", "line 2: the kind"),
        ("regression,,", "regression,,unlucky", "line 2: only a check against a reference"),
        ("regression,,", "regression,-2,", "line 2: .* a regression must not"),
        ("reference,0", "reference,", "line 3: .* must give it"),
        ("two,second,order", "two,first,drift", "line 4: .* stands twice"),
        ("second", "third", "line 4: there is no entry 'third'"),
        ('far"', "far", "line 4"),
        ("value,range", "range,value", "line 1: the heading"),
        (TABLE[TABLE.index("two") :], "", "no check of second"),
    ],
)
def test_damaged_checks_are_refused(tmp_path, old, new, message):
    (tmp_path / "checks.csv").write_text(TABLE.replace(old, new), "utf-8")
    with pytest.raises(DataError, match=message):
        read_checks(tmp_path / "checks.csv", FIGURES)


@pytest.mark.parametrize(
    ("old", "new"), [("figures: supercell", "figures: storm"), ("<!-- end -->", "")]
)
def test_a_page_that_has_lost_a_place_for_figures_is_refused(tmp_path, old, new):
    text = "".join(page.read_text("utf-8") for page in PAGES)
    (tmp_path / "page.md").write_text(text.replace(old, new, 1), "utf-8")
    with pytest.raises(DataError, match="place"):
        made_pages(validate.stored_checks(), [tmp_path / "page.md"])


@seed(3)
@given(FINITE, st.floats(-1e-3, 1e-3, allow_subnormal=False))
def test_rounding_takes_no_value_across_an_end_of_its_range(end, offset):
    assume(1e-300 < end < 1e300)
    check, value = Check("", "", "", "", f"below {end!r}", "", "", ""), end * (1 + offset)
    recorded = check.with_value(value).recorded
    assert (recorded <= end) == (value <= end)
    assert recorded == pytest.approx(value, rel=0.05, abs=0)


@seed(1)
@given(FINITE, FINITE, st.floats(allow_subnormal=False), st.sampled_from("-−"))
def test_a_range_holds_just_what_lies_between_its_ends(low, high, value, minus):
    first, last = (repr(end).replace("-", minus, repr(end).startswith("-")) for end in (low, high))
    if low > high:
        with pytest.raises(DataError, match="empty"):
            parse_range(f"{first} to {last}")
    else:
        found = parse_range(f"{first} to {last}")
        assert found[:2] == (low, high)
        assert found.holds(value) == (low <= value <= high)


@seed(2)
@given(
    st.text(max_size=12)
    | st.lists(st.sampled_from([*"19.e-− ", "999", " to ", "below ", "nan", "inf"])).map("".join)
)
def test_any_text_is_a_finite_range_or_refused(text):
    try:
        low, high = parse_range(text)
    except DataError:
        return
    assert -math.inf < low <= high < math.inf


class FakeModel:
    """Stands for the `equipoise` command, and writes the least output that can be measured."""

    def __init__(self, tmp_path):
        self.source, self.results = tmp_path / "package" / "kernel.c", tmp_path / "results"
        self.source.parent.mkdir()
        self.source.write_text("one")
        self.calls, self.exit_status, self.status = 0, 0, "finished"
        self.theta = np.zeros((2, 1, 300))
        self.theta[:, 0, [76, 244]] = [[2.8e-3], [-1.5e-3]]
        self.orders = {"even levels": 2.0, "stretched levels": 2.0}
        self.meanwhile = lambda: None

    def __call__(self, *arguments, ranks, log):
        self.calls += 1
        folder = arguments[arguments.index("--output") + 1]
        folder.mkdir(parents=True, exist_ok=True)
        (self.write_run if arguments[0] == "run" else self.write_study)(folder)
        self.meanwhile()
        return self.exit_status

    def write_run(self, folder):
        domain = {"kind": "box", "length": 300e3, "height": 10e3}
        about = {"format": 1, "case": "", "settings": {}, "domain": domain, "status": self.status}
        (folder / "run.json").write_text(json.dumps(about | {"step": 0, "time": 0}))
        (folder / "diagnostics.csv").write_text(
            "step,time,mass,rho_theta,potential,internal,kinetic_horizontal,kinetic_vertical,energy\n"
            "0,0,1,1,1,1,1,1,4\n"
        )
        axes = {"time": [3000], "z": [1, 2], "y": [0], "x": np.arange(300) * 1e3}
        with netCDF4.Dataset(folder / "fields.nc", "w") as data:
            for name, values in axes.items():
                data.createDimension(name, len(values))
                data.createVariable(name, "f8", (name,))[:] = values
            data.createVariable("theta", "f8", tuple(axes))[0] = 300 + self.theta
            data.createVariable("theta_background", "f8", tuple(axes)[1:])[:] = 300

    def write_study(self, folder):
        with (folder / "convergence.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["variant", "quantity", "order"])
            for variant, finest in self.orders.items():
                writer.writerows([variant, "error of w", order] for order in ("", 2.0, finest))

    def validate(self, entry="slice_gravity_wave", *flags):
        return validate.main([entry, *flags, "--results", str(self.results)])


@pytest.fixture
def model(tmp_path, monkeypatch):
    fake = FakeModel(tmp_path)
    monkeypatch.setattr(runner, "equipoise", fake)
    monkeypatch.setattr(digests, "source_folders", lambda: [fake.source.parent])
    monkeypatch.setattr(validate, "PAGES", [Path(shutil.copy(page, tmp_path)) for page in PAGES])
    monkeypatch.setattr(validate, "DATA", Path(shutil.copy(DATA, tmp_path)))
    return fake


@pytest.mark.parametrize(
    ("factor", "message"),
    [(1, "in their ranges"), (2, "too high"), (-1, "too low"), (math.nan, "not finite")],
)
def test_only_the_right_result_passes(model, capsys, factor, message):
    model.theta *= factor
    assert model.validate() == (factor != 1)
    assert message in capsys.readouterr().out


@pytest.mark.parametrize(
    ("order", "message"), [(2.0, "in their ranges"), (1.0, "too low"), ("", "not a number")]
)
def test_the_finest_order_of_a_study_counts(model, capsys, order, message):
    model.orders["even levels"] = order
    assert model.validate("study-vertical") == (order != 2)
    assert message in capsys.readouterr().out


@pytest.mark.parametrize(
    ("exit_status", "status", "message"),
    [(1, "failed", "exit status 1"), (0, "interrupted", "before its end")],
)
def test_an_unfinished_run_fails_and_is_resumed(model, capsys, exit_status, status, message):
    model.exit_status, model.status = exit_status, status
    assert model.validate() == 1
    assert message in capsys.readouterr().out
    model.exit_status, model.status = 0, "finished"
    assert (model.validate(), model.calls) == (0, 2)


def test_missing_output_fails(model, capsys):
    assert model.validate() == 0
    next(model.results.rglob("fields.nc")).unlink()
    assert model.validate() == 1
    assert "cannot be measured" in capsys.readouterr().out


def test_damaged_checks_stop_it_before_any_run(model, capsys):
    validate.DATA.write_text(DATA.read_text("utf-8").replace("below ", "about ", 1), "utf-8")
    assert (model.validate(), model.calls) == (2, 0)
    assert "figures.csv, line" in capsys.readouterr().err


def test_an_expected_failure_is_printed_with_its_value_and_so_is_its_end(model, capsys):
    ranges = [check.range for check in validate.stored_checks()]
    model.orders["even levels"] = 1.2345
    assert model.validate("study-vertical", "--update") == 1
    assert "**1.234 (1.9 to 2.3), FAILS**" in pages_text()
    assert model.validate("study-vertical", "--update", "--expect", "too few levels") == 0
    assert "**1.234 (1.9 to 2.3), expected failure**" in pages_text()
    assert "`study-vertical`: too few levels." in pages_text()
    capsys.readouterr()
    assert model.validate("study-vertical") == 0
    assert re.search(r"1.2345 .* reference 2 .* expected failure", capsys.readouterr().out)

    model.orders["even levels"] = ""
    assert model.validate("study-vertical", "--update") == 1
    assert "1.234 (" in pages_text()
    model.orders["even levels"] = 2.125
    assert model.validate("study-vertical") == 1
    assert "UNEXPECTED PASS" in capsys.readouterr().out
    assert model.validate("study-vertical", "--update") == 0
    assert "| 2.125 (1.9 to 2.3) |" in pages_text() and "too few levels" not in pages_text()
    assert [check.range for check in validate.stored_checks()] == ranges


def pages_text():
    return "".join(page.read_text("utf-8") for page in validate.PAGES)


def test_a_regression_cannot_be_excused():
    check = Check("", "", "", "1", "0 to 2", "regression", "", "")
    assert not validate.Result(check, 3.0).recorded("unlucky").is_as_expected


def test_two_jobs_run_at_once(model):
    model.meanwhile = threading.Barrier(2, timeout=60).wait
    assert model.validate("slice_gravity_wave", "study-vertical", "--jobs", "2") == 0


def test_only_the_models_own_source_decides_whether_a_run_is_kept():
    folders = [folder.resolve() for folder in digests.source_folders()]
    for name in ("docs", "tests", "validation", "scripts", "plots"):
        assert not any((ROOT / name).is_relative_to(folder) for folder in folders)


def write_storm(folder, times, speeds, has_dt):
    """Its layers are 500 m thick."""
    domain = {"kind": "box", "length": 1e5, "height": 1e4}
    about = {"format": 1, "case": "", "domain": domain, "status": "finished", "time": times[-1]}
    settings = {"dt": "auto" if has_dt else times[1], "levels": 20}
    (folder / "run.json").write_text(json.dumps(about | {"settings": settings}))
    dt = np.diff(times, prepend=0)
    table = {"step": range(len(times)), "time": times, "precipitation": np.multiply(times, 1e7)}
    table |= {"courant_vertical": dt * speeds / 500} | ({"dt": dt} if has_dt else {})
    for name in [
        "mass",
        "rho_theta",
        "potential",
        "internal",
        "kinetic_horizontal",
        "kinetic_vertical",
    ]:
        table[name] = table["energy"] = np.ones(len(times))
    with (folder / "diagnostics.csv").open("w", newline="") as file:
        csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])


@pytest.mark.parametrize(
    ("times", "has_dt"), [([0, 900, 1800, 2700, 3600], False), ([0, 1700, 1800, 2000, 3600], True)]
)
def test_measures_follow_the_time_however_the_steps_are_spaced(tmp_path, times, has_dt):
    write_storm(tmp_path, times, np.array([0, 10, 30, 20, 5]), has_dt)
    figures = ENTRIES["squall_line-quick"].figures
    names = ["first peak of w (m/s)", "its time (s)", "rain by 2700 s (10⁵ kg/m)"]
    assert [figures[name](tmp_path) for name in names] == pytest.approx([30, 1800, 2.7])


@pytest.mark.parametrize("lost", [1, 3, -1])
def test_a_table_that_has_lost_a_row_is_not_measured(tmp_path, lost):
    write_storm(tmp_path, [0, 1, 3, 4, 7], np.ones(5), has_dt=True)
    lines = (tmp_path / "diagnostics.csv").read_text().splitlines(keepends=True)
    del lines[lost]
    (tmp_path / "diagnostics.csv").write_text("".join(lines))
    with pytest.raises(ValueError, match="lacks some"):
        diagnostics(tmp_path)


def test_results_are_reused_only_for_the_same_source_and_command(model, monkeypatch):
    assert (model.validate(), model.validate(), model.calls) == (0, 0, 1)
    model.source.write_text("two")
    assert (model.validate(), model.calls) == (0, 2)
    monkeypatch.setitem(ENTRIES["slice_gravity_wave"].runs, "slice_gravity_wave", "run other")
    assert (model.validate(), model.calls) == (0, 3)


def test_a_run_during_which_the_source_changed_is_not_kept(model):
    model.meanwhile = lambda: model.source.write_text("two")
    with pytest.raises(SystemExit, match="source code changed"):
        model.validate()
    assert not list(model.results.rglob("run.json"))
