"""The command as a user meets it."""

import json
import os
import pty
import subprocess

import pytest

from equipoise._cli.scripts import built_in_case, built_in_scripts
from support import ENVIRONMENT, ROOT, command, equipoise, equipoise_here, python, read_table

TINY = ["--cells", 2, "--levels", 4, "--dt", 0.1, "--end-time", 0.3]


@pytest.fixture
def fails(monkeypatch, tmp_path):
    """Run the command here, expect one line and status 2 with nothing written, return the line."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        before = sorted(tmp_path.rglob("*"))
        (line,) = equipoise_here(*arguments, status=2).stderr.splitlines()
        assert sorted(tmp_path.rglob("*")) == before
        return line

    return run


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("rnu", "'run'"),
        ("run", "rising_bubble"),
        ("run rising_buble", "Did you mean 'rising_bubble'"),
        ("run missing.py", "missing.py"),
        ("run rising_bubble --cels 3", "Did you mean '--cells'"),
        ("run rising_bubble -cells 3", "Did you mean '--cells'"),
        ("run rising_bubble --cells", "expected one argument"),
        ("run rising_bubble --cells 2.5", "not a whole number"),
        ("run rising_bubble --cells 0", "cells must be"),
        ("run rising_bubble --cells 1", "at least 2 cells"),
        ("run rising_bubble --cells 100000", "GB, and this machine's limit is"),
        ("run rising_bubble --degree 40", "at most 8"),
        ("run rising_bubble --dt 0", "dt must be a positive"),
        ("run rising_bubble --dt nan", "not a time"),
        ("run rising_bubble --dt 0,1", "not a time"),
        ("run rising_bubble --end-time 1e999", "end_time must be"),
        ("run rising_bubble --end-time 5mins", "Did you mean 'min'"),
        ("run rising_bubble --viscosity -1", "viscosity must be"),
        ("run rising_bubble --preset papr", "Did you mean 'paper'"),
        ("run rising_bubble --integrator crank_nicolson", "Did you mean 'crank-nicolson'"),
        ("run rising_bubble --set amplitud=1", "Did you mean 'amplitude'"),
        ("run rising_bubble --set amplitude=warm", "not a number"),
        ("run rising_bubble --set amplitude", "NAME=VALUE"),
        ("run rising_bubble --set shape=bal", "Did you mean 'ball'"),
        ("run rising_bubble --set background_theta=-5", "not physical"),
        ("run rising_bubble --resume --overwrite", "one of"),
        ("run rising_bubble --output /dev/null/run", "not a folder"),
        ("run rising_bubble -options_file missing", "cannot read"),
        ("run rising_bubble stray", "unexpected argument"),
        ("converge tim", "Did you mean 'time'"),
        ("converge time --factors 1", "two or more"),
        ("bench --case rising_buble", "rising_bubble"),
    ],
)
def test_a_mistake_gets_one_message(fails, arguments, expected):
    assert expected in fails(*arguments.split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = (", "line 1"),
        ("\nimport missing_module", "line 2: ModuleNotFound"),
        ("", "ran no case"),
    ],
)
def test_a_mistake_in_a_script_gets_its_line(fails, tmp_path, text, expected):
    (tmp_path / "mine.py").write_text(text)
    assert expected in fails("run", "mine.py")


@pytest.mark.parametrize("name", built_in_scripts("testcases"))
def test_help_lists_presets_and_parameters_without_firedrake(name):
    result = python("-X", "importtime", "-m", "equipoise", "run", name, "--help")
    case = built_in_case(name)
    assert set(case.presets) == {"quick", "medium", "paper"}
    assert all(f"  {word}" in result.stdout for word in [*case.presets, *vars(case)])
    assert "petsc4py" not in result.stderr


def test_script_and_command_are_the_same_and_quiet_about_libraries(tmp_path):
    folder = tmp_path / "Läufe 1" / "a$b"
    flags = [*TINY, "--vertical-only"]  # which has the fewest forms to compile
    results = [
        python(ROOT / "testcases" / "rising_bubble.py", *flags, cwd=tmp_path),
        equipoise("run", "rising_bubble", *flags, "--output", folder, "--kernels", "ufl"),
    ]
    for result in results:
        assert result.stderr == ""
        assert "warn" not in result.stdout.lower()
        assert all(word in result.stdout for word in ("unknowns", "no limit", "energy drift"))
        assert "\r" not in result.stdout
    assert results[1].stdout.endswith(f"{folder}\n")
    tables = [
        read_table(f / "diagnostics.csv") for f in (tmp_path / "results/rising_bubble", folder)
    ]
    assert tables[0]["kinetic_vertical"] == pytest.approx(tables[1]["kinetic_vertical"], rel=1e-7)


def test_options_file_works_and_a_misspelt_option_is_reported_even_by_a_quiet_run(tmp_path):
    options = tmp_path / "my options.txt"
    options.write_text("-vertical_snes_monitor\r\n-vertical_ksp_tpye gmres\r\n", "utf-8-sig")
    flags = ["-options_file", options, *TINY, "--quiet", "--output", tmp_path]
    result = equipoise("run", "rising_bubble", *flags)
    warning = "-vertical_ksp_tpye was not used. Did you mean -vertical_ksp_type?"
    assert result.stderr.count("warning") == 1 and warning in result.stderr
    assert "SNES Function" in result.stdout
    assert (
        "vertical_snes_monitor" in json.loads((tmp_path / "run.json").read_text())["petsc_options"]
    )


def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, writer = pty.openpty()
    arguments = command("-m", "equipoise", "run", "rising_bubble", *TINY, "--output", tmp_path)
    subprocess.run(arguments, stdout=writer, env=ENVIRONMENT, check=True, timeout=600)
    shown = os.read(reader, 2**16).decode()
    os.close(reader)
    os.close(writer)
    assert all(part in shown for part in ("100%|", "left", "energy drift"))


BENCH = ["--cells", 2, "--levels", 6, "--steps", 2]


def test_bench_reports_consistent_figures():
    report = json.loads(equipoise_here("bench", "--json", "--no-comparisons", *BENCH).stdout)
    step = report["seconds_per_step"]
    assert report["microseconds_per_cell_step"] == pytest.approx(1e6 * step / (6 * 2 * 2 * 6))
    assert report["simulated_days_per_hour"] == pytest.approx(1440 / 86400 * 3600 / step)
    parts = {"explicit", "mass", "vertical", "sound", "tracers", "physics", "diagnostics", "other"}
    assert set(report["split_seconds"]) == parts
    assert "state copies" in equipoise_here("bench", "--no-comparisons", *BENCH).stdout


@pytest.mark.long
def test_bench_compares_paths_ranks_and_steppers():
    report = json.loads(equipoise("bench", "--json", *BENCH).stdout)
    assert {"stock_path", "theta_schur_against_lu", "state_copies_per_step"} <= report.keys()
    row = equipoise("bench", *BENCH, ranks=2).stdout.partition("against one rank")[2]
    speedup, together, alone = (float(word.strip("(")) for word in row.split() if "." in word)
    assert speedup == pytest.approx(alone / together, abs=0.01)
    small = ["--cells", 3, "--levels", 6, "--end-time", 3]
    steppers = equipoise_here("bench", "--steppers", *small).stdout.splitlines()
    assert {tuple(line.split()[:2]) for line in steppers[1:]} == {
        (case, stepper)
        for case in ("rising_bubble", "baroclinic_wave", "density_current")
        for stepper in ("hevi", "split", "semi-implicit", "implicit")
    }
    for line in steppers[1:]:
        shares = [float(word[:-1]) for word in line.split() if word.endswith("%")]
        assert min(shares) >= 0
        assert shares[0] > 0
