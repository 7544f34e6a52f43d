"""`make validate` reads its ranges from the manual, and fails when it should. No model runs."""

import csv
import json
import math
import re
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import digests
import runner
import validate
from entries import ENTRIES
from ranges import PAGES, PageError, parse_range, read_checks

TEXT = "\n".join(page.read_text("utf-8") for page in PAGES)
FIGURES = {"first": ["depth (m)", "drift"], "second": ["order"]}
TABLES = """Some text.

| figure | [`first`](first.png) | reference |
|---|---|---|
| depth (m) | −2.5 (−3 to −2) | about −2 |
| drift | under 1e-15 (below 1e-13) | |

| entry | figure | ours |
|---|---|---|
| `second` | order | 2.01 (1.9 to 2.3) |
"""
# Firedrake's own kernels, once loaded, make the processor flush subnormal numbers to zero.
FINITE = st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False)


def page_checks():
    return [check for checks in validate.page_checks().values() for check in checks]


def test_every_range_on_the_page_is_read_and_has_a_measure():
    assert len(page_checks()) == len(re.findall(r"\((?:\S+ to|below) \S+\)", TEXT))
    assert {check.entry for check in page_checks()} == set(ENTRIES)
    assert all(callable(ENTRIES[check.entry].figures[check.figure]) for check in page_checks())


def test_documented_values_pass_and_others_fail():
    for check in page_checks():
        low, high, _ = check.range
        assert validate.Result(check, check.documented).passed, check
        beyond = low - 1e-6 * (high - low or 1), high + 1e-6 * (high - low or 1)
        opposite = [-check.documented] if check.documented and low * high >= 0 else []
        for wrong in (*beyond, *opposite, math.nan, math.inf):
            assert not validate.Result(check, wrong).passed, (check, wrong)


def test_the_quick_preset_covers_every_case():
    cases = Path(__file__).resolve().parents[2].glob("testcases/[a-z]*.py")
    quick = [name.partition("-")[0] for name, entry in ENTRIES.items() if entry.preset == "quick"]
    assert sorted(quick) == sorted(path.stem for path in cases)


@pytest.mark.parametrize("preset", validate.PRESETS)
def test_a_preset_picks_its_own_runs_besides_the_named_entries(preset, capsys):
    assert validate.main(["study-time", "--preset", preset, "--list"]) == 0
    listing = capsys.readouterr().out
    assert set(re.findall(r"--preset (\w+)", listing)) == {preset}
    assert "converge time" in listing


def test_both_layouts_are_read():
    checks = read_checks({"page": TABLES}, FIGURES)
    assert [(*check[:3], *check.range[:2]) for check in checks["first"] + checks["second"]] == [
        ("first", "depth (m)", -2.5, -3, -2),
        ("first", "drift", 1e-15, 0, 1e-13),
        ("second", "order", 2.01, 1.9, 2.3),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" (−3 to −2)", "", "line 5: .* not a value with its range"),
        ("−3 to −2", "−3 – −2", "line 5: .* neither 'A to B'"),
        ("−3 to −2", "−2 to −3", "line 5: .* is empty"),
        ("−3 to −2", "−1e999 to −2", "line 5: .* too large"),
        ("−2.5", "2.5", "line 5: .* outside its own range"),
        ("−2.5", "nan", "line 5: .* not a value"),
        ("−2.5 (−3 to −2)", "", "line 5: this row checks nothing"),
        ("depth (m)", "depth (km)", "line 5: first has no measure"),
        ("| about −2 |", "|", "line 5: .* number of cells"),
        ("| drift", "drift", "line 6: a row must start"),
        ("| drift", "\n| drift", "line 7: a table needs a heading"),
        ("| drift", "| depth (m)", "line 6: .* stands twice"),
        ("reference |\n|---|---|---|", "reference |", "line 3: a table needs a heading"),
        ("| reference", "| theory", "line 3: 'theory' is not the name of an entry"),
        ("| ours", "| value", "line 8: the heading is neither"),
        ("`second`", "`third`", "line 10: there is no entry 'third'"),
        ("`second`", "", "line 10: '' is not the name of an entry"),
        ("2.01 (1.9 to 2.3)", "", "line 10: .* not a value"),
        (TABLES[TABLES.index("| entry") :], "", "no table checks second"),
    ],
)
def test_a_damaged_table_is_refused(old, new, message):
    with pytest.raises(PageError, match=message):
        read_checks({"page": TABLES.replace(old, new)}, FIGURES)


@seed(1)
@given(FINITE, FINITE, st.floats(allow_subnormal=False), st.sampled_from("-−"))
def test_a_range_holds_just_what_lies_between_its_ends(low, high, value, minus):
    first, last = (repr(end).replace("-", minus, repr(end).startswith("-")) for end in (low, high))
    if low > high:
        with pytest.raises(PageError, match="empty"):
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
        low, high, _ = parse_range(text)
    except PageError:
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

    def __call__(self, *arguments, ranks):
        self.calls += 1
        folder = arguments[arguments.index("--output") + 1]
        folder.mkdir(parents=True, exist_ok=True)
        (self.write_run if arguments[0] == "run" else self.write_study)(folder)
        self.meanwhile()
        return self.exit_status

    def write_run(self, folder):
        domain = {"kind": "box", "length": 300e3, "height": 10e3}
        about = {"format": 1, "case": "", "settings": {}, "domain": domain, "status": self.status}
        (folder / "run.json").write_text(json.dumps(about | {"step": 0}))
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

    def validate(self, entry="slice_gravity_wave"):
        return validate.main([entry, "--results", str(self.results)])


@pytest.fixture
def model(tmp_path, monkeypatch):
    fake = FakeModel(tmp_path)
    monkeypatch.setattr(runner, "equipoise", fake)
    monkeypatch.setattr(digests, "source_folders", lambda: [fake.source.parent])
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


def test_a_damaged_page_stops_it_before_any_run(model, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(validate, "PAGES", [tmp_path / "page.md"])
    validate.PAGES[0].write_text(TEXT.replace("(below ", "(about ", 1), "utf-8")
    assert (model.validate(), model.calls) == (2, 0)
    assert "page.md, line" in capsys.readouterr().err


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
