"""A run that fails leaves a good state, and says how to go on from it."""

import shlex

import numpy as np
import pytest

from equipoise import Model, RunError, run
from equipoise._restart.fallback import Health
from experiments import Smoky, values
from stored_runs import contents, differences
from support import equipoise_here, read_table


def steps_in(folder, ending="npz"):
    return sorted(int(path.stem[5:]) for path in folder.glob(f"checkpoints/*.{ending}"))


def poisoned(time, **settings):
    def poison(air, dt):
        if air.time >= time:
            air.temperature[:] = np.nan

    model = Model(Smoky(), **settings)
    model.add_physics(poison)
    return model


def test_a_sudden_failure_keeps_the_state_before_it_and_the_earlier_checkpoints(tmp_path):
    folder, settings = tmp_path / "run", {"dt": 0.5, "means_interval": 1, "means_start": 0}
    for end in (1, 2):
        run(poisoned(99, end_time=end, **settings), folder, resume=True, quiet=True)
    with pytest.raises(RunError, match=r"step 8 \(t = 4 s\), has a checkpoint") as failure:
        run(poisoned(4.5, **settings), folder, resume=True, quiet=True)
    assert steps_in(folder) == [2, 4, 8]
    assert f"run(model, {str(folder)!r}, resume=True)" in str(failure.value)
    assert "dt=0.25" in str(failure.value)

    run(poisoned(99, **settings), folder, resume=True, quiet=True)
    run(poisoned(99, **settings), tmp_path / "whole", quiet=True)
    assert not differences(folder, tmp_path / "whole")


def test_a_runaway_goes_back_to_before_it_began(tmp_path):
    def runaway(air, dt):
        air.temperature[:, 0] -= 0.01 * 3 ** (2 * air.time - 45) * (air.time > 22)

    settings = {"dt": 0.5, "end_time": 40, "means_interval": 1, "means_start": 0}
    (model := poisoned(99, **settings)).add_physics(runaway)
    with pytest.raises(RunError):
        run(model, tmp_path / "run", checkpoint_interval=0, quiet=True)
    assert steps_in(tmp_path / "run") == [30]
    assert steps_in(tmp_path / "run", "doubtful") == [model.step_count - 1, model.step_count]
    assert values(model, "temperature").min() < 250  # the model itself is left as it was

    run(poisoned(99, **settings), tmp_path / "run", resume=True, quiet=True)
    run(poisoned(99, **settings), tmp_path / "whole", quiet=True)
    assert not differences(tmp_path / "run", tmp_path / "whole")


def test_a_callbacks_error_is_left_as_it_is(tmp_path, capsys):
    (model := Model(Smoky())).add_callback(lambda model: 1 / (model.step_count - 3))
    with pytest.raises(ZeroDivisionError):
        run(model, tmp_path, quiet=True)
    assert "resume=True goes on" in capsys.readouterr().err
    assert steps_in(tmp_path) == [0]


def test_the_command_that_a_blow_up_prints_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ["rising_bubble", "--cells", 2, "--levels", 10, "--end-time", 24, "--output"]
    unstable = ["--dt", 0.5, "--allow-unstable"]
    message = equipoise_here("run", *flags, "it's; here", *unstable, status=1).stderr
    program, *words = shlex.split(message.splitlines()[-1])
    assert (program, words[:2]) == ("equipoise", ["run", "rising_bubble"])
    equipoise_here(*words)

    times = read_table(tmp_path / "it's; here" / "diagnostics.csv")["time"]
    assert (times[0], times[-1]) == (0, 24)
    equipoise_here("run", *flags, "sound", "--dt", 0.125)
    after, sound = (contents(tmp_path / name)["w"][-1] for name in (words[-1], "sound"))
    assert abs(after - sound).max() < 0.05 * abs(sound).max()


@pytest.mark.parametrize(("growth", "is_good"), [(1.0, True), (1.02, True), (1.5, False)])
@pytest.mark.parametrize(("name", "size"), [("energy_remainder", -1e-7), ("courant_vertical", 0.3)])
def test_health_tells_a_blow_up_from_a_growing_storm(name, size, growth, is_good):
    health = Health({"energy": 1.0})
    for step in range(60):
        health.judge({"energy": 1.0, name: size * growth ** max(step - 45, 0)})
    assert health.is_good == is_good
