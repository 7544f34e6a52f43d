"""The manual's job script, the threads, and the lanes."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from equipoise import UsageError
from equipoise._process import lanes
from support import ENVIRONMENT, ROOT, python


@pytest.mark.long
def test_the_job_script_checkpoints_on_a_signal_to_its_shell_and_goes_on(tmp_path):
    page = (ROOT / "docs/clusters.md").read_text("utf-8")
    (script,) = re.findall(r"^```bash\n(.*?)^```", page, re.M | re.S)
    assert "#SBATCH --signal=B:USR1@" in script
    (tmp_path / "job.sh").write_text(script)
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/environment.sh").write_text(f'PATH="{Path(sys.executable).parent}:$PATH"')
    job = ["bash", "job.sh", "--cells", "2", "--levels", "4", "--dt", "60", "--end-time"]
    where = {"cwd": tmp_path, "env": ENVIRONMENT | {"SLURM_NTASKS": "2"}, "text": True}
    table = tmp_path / "storms/diagnostics.csv"
    with subprocess.Popen([*job, "100d"], stdout=subprocess.PIPE, **where) as shell:
        while shell.poll() is None and not (table.exists() and table.read_text().count("\n") > 3):
            time.sleep(0.02)
        shell.send_signal(signal.SIGUSR1)
        output = shell.communicate(timeout=120)[0]
    assert shell.returncode == 0
    step = int(re.search(r"Stopped at step (\d+), with a checkpoint", output)[1])
    second = subprocess.run([*job, str(60 * (step + 2))], capture_output=True, **where)
    assert f"Resuming from step {step}," in second.stdout
    assert json.loads((tmp_path / "storms/run.json").read_text())["status"] == "finished"


THREADS = """
{first}
import equipoise._process.threads as threads, numpy, threadpoolctl
threads.adjust_threads()
print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
"""


def without_thread_settings(**variables):
    return {k: v for k, v in ENVIRONMENT.items() if not k.endswith("NUM_THREADS")} | variables


@pytest.mark.skipif(len(psutil.Process().cpu_affinity()) < 2, reason="needs two cores")
@pytest.mark.parametrize(
    ("first", "variables", "expected"),
    [
        ("", {}, 1),
        ("import numpy", {}, 1),
        ("", {"OMP_NUM_THREADS": "2"}, 2),
        ("import numpy", {"OMP_NUM_THREADS": "2"}, 2),
        ("", {"OPENBLAS_NUM_THREADS": "2"}, 2),
        ("import numpy", {"OPENBLAS_NUM_THREADS": "2"}, 2),
    ],
)
def test_there_is_one_thread_unless_the_user_chose(first, variables, expected):
    result = python("-c", THREADS.format(first=first), env=without_thread_settings(**variables))
    assert int(result.stdout) == expected


@pytest.mark.long
def test_importing_the_model_after_numpy_leaves_one_thread():
    script = THREADS.format(first="import numpy\nfrom equipoise import Model")
    script = script.replace("threads.adjust_threads()", "")
    result = python("-c", script, env=without_thread_settings())
    assert (result.stdout, result.stderr) == ("1\n", "")


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (["NEON", "ASIMD", "SVE"], 2),
        (["SSE2", "X86_V2"], 2),
        (["AVX", "AVX2"], 4),
        (["X86_V3"], 4),
        (["AVX2", "AVX512F"], 8),
        (["X86_V3", "X86_V4"], 8),
    ],
)
def test_the_lanes_fill_a_register(found, expected, monkeypatch):
    monkeypatch.setattr(lanes, "_agreed", None)
    monkeypatch.delenv(lanes.VARIABLE, raising=False)
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"found": found}})
    assert lanes.lanes() == expected
    monkeypatch.setenv(lanes.VARIABLE, "3")
    with pytest.raises(UsageError, match="must be 2, 4 or 8"):
        lanes.lanes()


def test_no_command_fixes_the_lanes_before_the_ranks_can_agree():
    commands = ", ".join(
        f"equipoise._cli.{name}" for name in ("run", "converge", "bench", "kernels")
    )
    python("-c", f"import sys, {commands}; assert 'equipoise._geometry.levels' not in sys.modules")


UNLIKE = """
import os
os.environ["EQUIPOISE_LANES"] = "48"[int(os.environ["OMPI_COMM_WORLD_RANK"])]
{first}
from equipoise import Model, UsageError
from equipoise._geometry.levels import LANES
from equipoise.testcases.rising_bubble import RisingBubble
assert LANES == 4 or {first!r}
Model(RisingBubble(), cells=2, levels=10).step()
"""


@pytest.mark.long
@pytest.mark.parametrize("first", ["", "import firedrake"])
def test_unlike_ranks_take_the_least_lanes_or_are_told_how(first):
    result = python("-c", UNLIKE.format(first=first), ranks=2, status=int(bool(first)))
    assert ("set EQUIPOISE_LANES=4" in result.stderr) == bool(first)
