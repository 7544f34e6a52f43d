"""A run that is stopped, killed or damaged goes on as if nothing had happened."""

import json
import resource
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from equipoise import RunError, UsageError, run
from equipoise._experiment.settings import CHOICES
from equipoise._files.table import Table
from stored_runs import bytes_in, contents, differences
from support import (
    ENVIRONMENT,
    command,
    equipoise,
    equipoise_here,
    mostly_long,
    read_table,
    relative_difference,
    small_model,
)

SETTINGS = {"levels": 5, "dt": 0.1, "output_interval": 0.3}
FLAGS = ["rising_bubble", "--cells", 2, "--levels", 5, "--dt", 0.1, "--output-interval", 5]


def run_until(folder, end_time, *, settings=None, **options):
    model = small_model("box", end_time=end_time, **SETTINGS | (settings or {}))
    return run(model, folder, **options)


def assert_identical(folder, reference):
    assert differences(folder, reference) == []


def start(*arguments, ranks=1):
    return subprocess.Popen(
        command("-m", "equipoise", "run", *arguments, ranks=ranks),
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def wait_for_rows(process, folder, count):
    path = folder / "diagnostics.csv"
    while not path.exists() or path.read_bytes().count(b"\n") <= count:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.002)


@pytest.mark.parametrize(
    "settings",
    [
        *({"integrator": name} for name in CHOICES["integrator"]),
        {"predictor": "paper"},
        {"vertical_only": True},
        {"stepper": "implicit"},
        {"stepper": "split"},
        {"means_interval": 0.2, "means_start": 0.3, "diffusivity": 50},
    ],
    ids=str,
)
def test_resume_of_a_resume_equals_the_unbroken_run(tmp_path, settings):
    run_until(tmp_path / "whole", 1.5, settings=settings)
    for end_time in (0.4, 0.9, 0.9, 1.5):  # between records, on one, with nothing to do, the end
        run_until(tmp_path / "pieces", end_time, settings=settings, resume=True)
    assert_identical(tmp_path / "pieces", tmp_path / "whole")
    assert len(list((tmp_path / "pieces" / "checkpoints").iterdir())) == 2


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    equipoise_here("run", *FLAGS, "--end-time", 60, "--output", folder)
    return folder


@pytest.mark.parametrize(
    "moments", [(1, 120), pytest.param((1, 50, 120, 201, 333), marks=pytest.mark.long)]
)
def test_kill_at_any_moment(tmp_path, unbroken, moments):
    # With a checkpoint at every step, most of these kills land in the middle of a write.
    arguments = [*FLAGS, "--end-time", 60, "--checkpoint-interval", 0]
    for rows in moments:
        process = start(*arguments, "--output", tmp_path, "--resume")
        wait_for_rows(process, tmp_path, rows)
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    equipoise_here("run", "rising_bubble", "--resume", "--output", tmp_path)
    assert_identical(tmp_path, unbroken)
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    "number", mostly_long([signal.SIGINT, signal.SIGTERM], short=[signal.SIGTERM])
)
def test_signal_stops_the_run_with_a_checkpoint(tmp_path, unbroken, number):
    process = start(*FLAGS, "--end-time", "1h", "--output", tmp_path)
    wait_for_rows(process, tmp_path, 20)
    process.send_signal(number)
    output, _ = process.communicate(timeout=60)
    assert process.returncode == 0
    assert "--resume" in output
    assert "Traceback" not in output
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "interrupted"
    equipoise_here("run", "rising_bubble", "--resume", "--end-time", 60, "--output", tmp_path)
    assert_identical(tmp_path, unbroken)


def test_a_schedulers_warning_stops_the_run_with_a_checkpoint(tmp_path):
    model = small_model("box", end_time=1, **SETTINGS)
    numbers = signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP, signal.SIGXCPU
    model.add_callback(lambda _: raise_if_handled(numbers[model.step_count - 1]))
    for step, number in enumerate(numbers, start=1):
        with handled_by(number, signal.SIG_DFL):
            assert not run(model, tmp_path, resume=True, quiet=True)
            after = signal.SIG_IGN if number == signal.SIGXCPU else signal.SIG_DFL
            assert signal.getsignal(number) == after
        assert contents(tmp_path)["last step"] == step


def test_nohup_and_a_scripts_own_handler_keep_their_signals(tmp_path):
    model, seen = small_model("box", end_time=0.2, **SETTINGS), []
    model.add_callback(lambda _: [*map(signal.raise_signal, (signal.SIGHUP, signal.SIGUSR1))])
    with (
        handled_by(signal.SIGHUP, signal.SIG_IGN),
        handled_by(signal.SIGUSR1, lambda *_: seen.append(model.step_count)),
    ):
        assert run(model, tmp_path, quiet=True)
    assert seen == [1, 2]


def raise_if_handled(number):
    assert signal.getsignal(number) != signal.SIG_DFL  # which would end the tests
    signal.raise_signal(number)


@contextmanager
def handled_by(number, handler):
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


@pytest.mark.long
def test_signal_to_mpiexec_and_resume_on_the_same_or_another_rank_count(tmp_path):
    flags = ["baroclinic_wave", "--cells", 2, "--levels", 5, "--dt", 600, "--tolerance", 1e-12]
    flags += ["--pressure-levels", "1000,500", "--single-precision", "--output-interval", "10d"]
    stopped, serial, whole = (tmp_path / name for name in ("stopped", "serial", "whole"))
    process = start(*flags, "--end-time", "1000d", "--output", stopped, ranks=2)
    wait_for_rows(process, stopped, 5)
    process.send_signal(signal.SIGUSR1)  # which mpiexec passes on, and then waits
    process.communicate(timeout=60)
    assert process.returncode == 0
    description = json.loads((stopped / "run.json").read_text())
    assert description["status"] == "interrupted"

    end = ["--end-time", description["time"] + 6000]
    shutil.copytree(stopped, serial)
    equipoise("run", *flags, *end, "--output", whole, ranks=2)
    for folder, ranks in (stopped, 2), (serial, 1):
        equipoise("run", "baroclinic_wave", "--resume", *end, "--output", folder, ranks=ranks)
    assert_identical(stopped, whole)
    for name in ("last u", "last rho", "last rho_theta", "diagnostics.csv energy"):
        assert relative_difference(contents(serial)[name], contents(whole)[name]) < 1e-11


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, capsys, damage):
    run_until(tmp_path / "whole", 1.2)
    run_until(tmp_path / "run", 0.8, checkpoint_interval=0)
    newest = max((tmp_path / "run" / "checkpoints").iterdir())
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes({"cut": content[:-100], "flipped": content, "empty": b""}[damage])
    run_until(tmp_path / "run", 1.2, resume=True)
    assert f"warning: {newest} is damaged" in capsys.readouterr().err
    assert_identical(tmp_path / "run", tmp_path / "whole")


def test_results_outlive_the_loss_of_every_checkpoint(tmp_path, capsys):
    run_until(tmp_path, 0.5)
    before = (tmp_path / "fields.nc").read_bytes()
    (checkpoint,) = (tmp_path / "checkpoints").iterdir()
    checkpoint.write_bytes(b"rubbish")
    with pytest.raises(UsageError, match="damaged"):
        run_until(tmp_path, 0.2, resume=True)
    assert (tmp_path / "fields.nc").read_bytes() == before

    checkpoint.unlink()
    run_until(tmp_path, 0.2, resume=True)
    assert "starts afresh" in capsys.readouterr().out
    assert (tmp_path / "earlier-1" / "fields.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["rising_bubble", "--stepper", "split"], "stepper was hevi"),
        (["rising_bubble", "--viscosity", 0.123], "--start-from DIR"),
        (["rising_bubble", "--integrator", "balanced"], "integrator was exact"),
        (["rising_bubble", "--set", "amplitude=1"], "amplitude was 0.5"),
        (["rising_bubble", "--preset", "paper"], "cells was 2"),
        (["gravity_wave"], "the case was rising_bubble"),
        (["rising_bubble", "--end-time", 1], "past the end time"),
    ],
)
def test_a_change_of_the_solution_is_refused_by_name(unbroken, arguments, named):
    before = bytes_in(unbroken)
    assert (
        named
        in equipoise_here("run", *arguments, "--resume", "--output", unbroken, status=2).stderr
    )
    assert bytes_in(unbroken) == before


def test_a_later_format_is_refused(tmp_path):
    run_until(tmp_path, 0.1)
    description = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(description | {"format": 99}))
    result = equipoise_here("run", "rising_bubble", "--resume", "--output", tmp_path, status=2)
    assert "format 99" in result.stderr


def test_two_runs_cannot_share_a_folder(tmp_path):
    process = start(*FLAGS, "--end-time", "10h", "--output", tmp_path)
    try:
        wait_for_rows(process, tmp_path, 2)
        with pytest.raises(UsageError, match="another run"):
            run_until(tmp_path, 0.1, overwrite=True)
    finally:
        process.terminate()
        process.communicate(timeout=60)
    steps = read_table(tmp_path / "diagnostics.csv")["step"]
    assert np.array_equal(steps, np.arange(len(steps)))


def test_overwrite_removes_only_what_a_run_wrote(tmp_path):
    run_until(tmp_path, 0.5)
    own = [tmp_path / "notes.txt", tmp_path / "checkpoints" / "keep.npz"]
    for path in own:
        path.write_text("mine")
    with pytest.raises(UsageError, match="--overwrite"):
        run_until(tmp_path, 0.2)
    run_until(tmp_path, 0.2, overwrite=True)
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert contents(tmp_path)["last step"] == 2


@contextmanager
def disk_full_beyond(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_full_disk_leaves_the_output_readable(tmp_path):
    folder = tmp_path / "run"
    run_until(tmp_path / "whole", 1.2)
    run_until(folder, 0.3)
    model = small_model("box", end_time=1.2, **SETTINGS)
    room_for_one_more = int(1.5 * (folder / "fields.nc").stat().st_size)
    with disk_full_beyond(room_for_one_more), pytest.raises(RunError, match="cannot write"):
        run(model, folder, resume=True, quiet=True)
    kept = contents(folder)
    assert kept["time"].tolist() == [0, 0.3, 0.6]
    assert np.all(kept["theta"] > 299)
    run_until(folder, 1.2, resume=True)
    assert_identical(folder, tmp_path / "whole")


def test_full_disk_leaves_no_half_row(tmp_path):
    table = Table(tmp_path / "table.csv", ["step", "value"])
    table.keep_until(0)
    with disk_full_beyond(20), pytest.raises(OSError, match="large"):
        table.append([{"step": 0, "value": 1 / 3}])
    assert table.path.read_text() == "step,value\n"


def test_blow_up_stops_the_run_and_keeps_the_checkpoint(tmp_path):
    flags = ["--cells", 3, "--levels", 5, "--dt", 0.5, "--checkpoint-interval", 0]
    refusal = equipoise_here("run", "rising_bubble", *flags, "--output", tmp_path / "run", status=2)
    assert "Use --dt 0.1" in refusal.stderr
    assert not (tmp_path / "run").exists()

    result = equipoise(
        "run", "rising_bubble", *flags, "--allow-unstable", "--output", tmp_path, status=1
    )
    warning, message, *advice = result.stderr.splitlines()
    assert warning == "warning: the step is beyond the stable limit."
    description = json.loads((tmp_path / "run.json").read_text())
    assert description["status"] == "failed"
    assert f"step {description['step'] + 1} " in message
    assert "rho" in message and "--resume --dt" in advice[-1]
    assert "x = " in message
    assert np.all(contents(tmp_path)["last rho"] > 0)
