"""A small version of each refinement study, and the command around them."""

import csv
import signal
import subprocess
import time

import numpy as np
import pytest

from equipoise import Points
from equipoise.studies.channel import Channel
from support import ENVIRONMENT, command, equipoise, equipoise_here

OWN_STUDY = '''"""My study."""
from equipoise import Settings, Study, converge
from equipoise.testcases.rising_bubble import RisingBubble

converge(Study(
    case=RisingBubble(),
    settings=Settings(cells=2, levels=8, dt=0.04, end_time=0.8, output_interval=1),
    refined=["dt"], factors=[1, 2, 4], reference_factor=16, order=2,
    measure=lambda trial: {"w": trial.error("w")},
))
'''


def study(name, flags, folder):
    equipoise_here("converge", name, *flags.split(), "--output", folder)
    assert (folder / "convergence.png").stat().st_size > 10_000
    with (folder / "convergence.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "flags", "lines"),
    [
        pytest.param(
            "time",
            "--cells 2 --levels 8 --dt 0.04 --end-time 0.16 --factors 2,4",
            7 * 3,
            marks=pytest.mark.long,
        ),
        ("vertical", "--factors 1,2", 2),
        ("horizontal", "--end-time 40 --factors 1,2 --degree 3", 2),
        pytest.param("horizontal", "--end-time 40 --factors 1,2", 3 * 2, marks=pytest.mark.long),
        pytest.param("channel", "--end-time 200 --factors 1,2", 2, marks=pytest.mark.long),
        ("channel", "--end-time 200 --factors 1,2 --upwind", 2),
    ],
)
def test_study_reaches_its_order(tmp_path, name, flags, lines):
    rows = [row for row in study(name, flags, tmp_path) if row["order"]]
    assert len(rows) == lines
    # These grids are too coarse for the last tenths.
    assert [r for r in rows if float(r["order"]) < float(r["expected_order"]) - 0.25] == []


@pytest.mark.long
def test_tolerance_study(tmp_path):
    rows = study("tolerance", "--end-time 1h --factors 1,1e8", tmp_path)
    value = {
        (r["variant"], r["quantity"][:4], float(r["tolerance"]) < 1e-9): float(r["value"])
        for r in rows
    }
    assert len(value) == 9 * 2 * 2
    for jacobian in ("paper", "stratified", "full"):
        exact, control = (f"{name}, {jacobian} Jacobian" for name in ("exact", "crank-nicolson"))
        assert value[exact, "larg", True] < 1e-14 < value[exact, "larg", False]
        assert value[control, "larg", True] > 1e-9
        assert value[exact, "iter", True] > value[exact, "iter", False]


def test_channel_solution_matches_independently_computed_values():
    at = Points(np.array([80e3, 136e3, 190e3]), 0, np.array([5000.0, 2500.0, 7500.0]))
    expected = [2.02949976e-03, -2.14700455e-04, 2.45281137e-03]
    assert Channel(amplitude=0.01).exact(at, 1800)["w"] == pytest.approx(expected, rel=1e-7)


def test_studies_are_listed():
    listing = equipoise("converge").stdout
    assert all(
        f"  {n} " in listing for n in ("time", "vertical", "horizontal", "channel", "tolerance")
    )


@pytest.mark.long
def test_own_study_on_two_ranks_keeps_finished_runs_when_interrupted(tmp_path):
    script, folder = tmp_path / "mine.py", tmp_path / "out"
    script.write_text(OWN_STUDY)
    longer = command(
        "-m", "equipoise", "converge", script, "--output", folder, "--factors", "1,2,15"
    )
    with subprocess.Popen(longer, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        while len(list(folder.glob("trials/*.json"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
    assert "--resume" in equipoise_here("converge", script, "--output", folder, status=2).stderr

    output = equipoise("converge", script, "--output", folder, "--resume", ranks=2).stdout
    assert [line for line in output.splitlines() if line.startswith("running")] == [
        "running dt 0.01",
        "running dt 0.0025",
    ]
    orders = [float(row["order"]) for row in study(script, "--resume", folder)[1:]]
    assert orders == pytest.approx([2, 2], abs=0.25)
