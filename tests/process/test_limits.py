"""Memory, the stack, and the version of Firedrake."""

import configparser
import importlib.metadata
import os
import re
import resource
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement

from equipoise import Box, Settings, Sphere, UsageError
from equipoise._model import memory
from equipoise._model.memory import check_memory
from equipoise._process import limits, versions
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.supercell import Supercell
from support import ENVIRONMENT, ROOT, command

BOX = Box(length=1000, width=1000, height=1000)


def check(cells=2, levels=8, ranks=(1, 1), domain=BOX, stepper="hevi", **keywords):
    times = {"dt": 1, "end_time": 1, "output_interval": 1}
    settings = Settings(cells=cells, levels=levels, stepper=stepper, **times)
    check_memory(domain, settings, *ranks, **keywords)


def limit_to(monkeypatch, kind, size):
    monkeypatch.setattr(resource, "getrlimit", lambda asked: (size if asked == kind else -1, -1))


@pytest.mark.parametrize(
    ("groups", "mount", "files"),
    [
        (
            "0::/slurm/job/step",
            "/ {} rw - cgroup2 cgroup2 rw",
            {"slurm/job/step": "max", "slurm/job": 5000, "slurm": 9000, "other": 1},
        ),
        ("0::/", "/ {} rw shared:9 - cgroup2 cgroup2 rw", {"": 5000}),
        (
            "5:cpu:/other\n4:memory:/docker/a/job/step\n0::/",
            "/docker/a {} rw - cgroup cgroup rw,memory",
            {"job/step": 2**63 - 4096, "job": 5000, "": 9000, "other": 1},
        ),
    ],
)
def test_the_least_limit_of_nested_groups_holds(tmp_path, monkeypatch, groups, mount, files):
    tree = tmp_path / "control groups"
    for group, limit in files.items():
        (tree / group).mkdir(parents=True, exist_ok=True)
        name = "memory.max" if "cgroup2" in mount else "memory.limit_in_bytes"
        (tree / group / name).write_text(f"{limit}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    assert limits.memory_limit() == psutil.virtual_memory().total
    (tmp_path / "cgroup").write_text(groups)
    mounted = mount.format(str(tree).replace(" ", "\\040"))
    (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 sda rw\n2 1 0:9 {mounted}\n")
    assert limits.memory_limit() == 5000


def test_vtk_and_tracers_add_to_the_estimate(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 0)

    def gigabytes(**keywords):
        with pytest.raises(UsageError) as refusal:
            check(100, 1000, **keywords)
        return float(re.search(r"about (\S+) GB", str(refusal.value))[1])

    assert gigabytes(vtk=True) == pytest.approx(2 * gigabytes(), rel=0.01)
    assert gigabytes(tracers=3) - gigabytes() == pytest.approx(3 * 120 * 300**2 * 1000 / 1e9)


@pytest.mark.parametrize(("flag", "kind"), [("-v", "RLIMIT_AS"), ("-d", "RLIMIT_DATA")])
def test_a_limit_on_a_process_holds_for_each_rank(monkeypatch, flag, kind):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**12)
    monkeypatch.setattr(memory, "_held_at_first", lambda name: 10**9)
    limit_to(monkeypatch, getattr(resource, kind), 2 * 10**9)
    check(90, 24, ranks=(2, 2))  # 0.9 GB of arrays on each
    with pytest.raises(UsageError, match=f"`ulimit {flag}` allows 2.00 GB"):
        check(90, 24)


@given(st.integers(5, 5000), st.booleans(), st.sampled_from([BOX, Sphere(height=1e4)]))
def test_an_absurd_count_gets_a_short_message(digits, is_cells, domain):
    with pytest.raises(UsageError) as refusal:
        check(domain=domain, **{"cells" if is_cells else "levels": 10 ** (digits + 5)})
    assert len(str(refusal.value)) < 250


def test_levels_that_overflow_the_stack_are_refused_with_the_limit_that_would_do(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**12)
    limit_to(monkeypatch, resource.RLIMIT_STACK, 2**23)
    check(levels=4000)
    with pytest.raises(UsageError, match="overflow the stack") as refusal:
        check(levels=30_000)
    advice = int(re.search(r"ulimit -s (\d+)", str(refusal.value))[1])
    limit_to(monkeypatch, resource.RLIMIT_STACK, 1024 * advice)
    check(levels=30_000)


UNCHECKED = (
    "from equipoise._model import memory; memory._check_stack = lambda settings: None\n"
    "from equipoise._cli.main import main; main()"
)


@pytest.mark.long
@pytest.mark.parametrize("stepper", ["hevi", "split", "implicit"])
def test_the_stack_holds_the_levels_that_are_allowed_and_few_more(stepper, tmp_path, monkeypatch):
    def status(levels, stack):
        flags = f"--cells 2 --dt 1e-3 --end-time 1e-3 --stepper {stepper} --levels {levels}"
        run = command("-c", UNCHECKED, "run", "rising_bubble", *flags.split(), "--overwrite")
        shell = ["sh", "-c", f'ulimit -c 0; ulimit -s {stack}; exec "$@"', "sh"]
        return subprocess.run([*shell, *run], env=ENVIRONMENT, cwd=tmp_path).returncode

    assert status(4, 8192) == 0  # the compiler needs more
    limit_to(monkeypatch, resource.RLIMIT_STACK, 2**20)
    with pytest.raises(UsageError) as refusal:
        check(levels=5000, stepper=stepper)
    most = int(re.search(r"room for (\d+)", str(refusal.value))[1])
    assert status(most, 1024) == 0
    assert status(int(1.1 * most), 1024) != 0


@pytest.mark.parametrize(
    ("version", "is_right"),
    [("2026.10.0", True), ("2026.10.3", True), ("2026.4.1", False), ("2027.4.0.dev0", False)],
)
def test_pip_the_set_up_and_a_run_agree_on_firedrake(version, is_right, tmp_path, monkeypatch):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", "utf-8")
    wanted = Requirement(setup["options.extras_require"]["model"].split()[0])
    assert wanted.specifier.contains(version, prereleases=True) == is_right

    (tmp_path / "firedrake.py").touch()
    (tmp_path / "firedrake-0.dist-info").mkdir()
    (tmp_path / "firedrake-0.dist-info/METADATA").write_text(f"Name: firedrake\nVersion: {version}")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    pinning = subprocess.run(
        ["bash", "-c", '. "$0"; equipoise_pin_firedrake', ROOT / "scripts" / "environment.sh"],
        env={**ENVIRONMENT, "PATH": path, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (pinning.returncode == 0) == is_right
    assert f"firedrake==={version}\n" in pinning.stdout if is_right else version in pinning.stderr

    monkeypatch.setattr(importlib.metadata, "version", lambda name: version)
    monkeypatch.setattr(versions, "_has_compiler", lambda: False)
    if is_right:
        versions.check_firedrake()
    else:
        with pytest.raises(UsageError, match=f"needs Firedrake 2026.10, and .* has {version}"):
            versions.check_firedrake()


def test_a_newer_firedrake_that_still_has_pyop2_gets_a_warning(monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "2027.4.0")
    with pytest.warns(UserWarning, match="has 2027.4.0"):
        versions.check_firedrake()


class Dry(RisingBubble):
    def ground(self, at):
        return 0 * at.x


class Hilly(Dry):
    def ground(self, at):
        return 20 * np.sin(2 * np.pi * at.x / 1000)


class Damp(Dry):
    def perturbed(self, air, at):
        return replace(air, vapour=1e-3)


@pytest.mark.parametrize(
    ("case", "tracers", "ground"),
    [(Dry(), 0, False), (Hilly(), 0, True), (Damp(), 3, False), (Supercell(), 3, False)],
)
def test_water_and_ground_are_found_before_the_grid_is_made(case, tracers, ground):
    assert memory.burdens_of(case) == {"tracers": tracers, "ground": ground}


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (Supercell(), {}),
        pytest.param(Hilly(), {"stepper": "split", "smagorinsky": 0.2}, marks=pytest.mark.long),
    ],
)
def test_the_estimate_covers_the_arrays_of_a_step(case, settings, monkeypatch):
    from equipoise import Model

    Model(case, cells=2, levels=8, dt=1e-3, **settings).step()  # which compiles
    settings = {"cells": 10, "levels": 80, "dt": 1e-3, **settings}
    tracemalloc.start()
    try:
        Model(case, **settings).step()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(memory, "_BYTES_PER_RANK", 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: peak)
    with pytest.raises(UsageError, match="need about"):
        Model(case, **settings)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1.5 * peak)
    Model(case, **settings)
