"""A new run begins with the state that another has reached."""

import json
from dataclasses import replace

import netCDF4
import numpy as np
import pytest

from equipoise import Box, Model, Planet, UsageError, run
from equipoise.testcases.gravity_wave import GravityWave
from experiments import LENGTH, LID, Asteroid, Channel, Cloudy, Smoky, isothermal, nodes, values
from stored_runs import bytes_in, contents
from support import equipoise_here, read_table, relative_difference


def started(model, source, output):
    assert run(model, output, start_from=source, quiet=True)
    return model


@pytest.fixture(scope="module")
def shower(tmp_path_factory):
    model, folder = Model(Cloudy(800, 10), end_time=4), tmp_path_factory.mktemp("shower")
    run(model, folder, quiet=True)
    return model, folder


def test_on_the_same_grid_it_is_the_same_air_at_time_zero(shower, tmp_path):
    (old, folder), before = shower, bytes_in(shower[1])
    new = Model(Cloudy(800, 10), stepper="split", dt=3, diffusivity=50, end_time=0)
    started(new, folder, tmp_path)
    for name in ("u", "w", "rho", "theta", "rain", "smoke"):
        assert np.array_equal(values(new, name), values(old, name))
    assert (new.time, new.diagnostics["precipitation"]) == (0, 0)
    assert new.diagnostics["energy"] == old.diagnostics["energy"]
    assert bytes_in(folder) == before


def smooth_state(case):
    if isinstance(case, Asteroid):
        along = lambda at: np.cos(at.lat) * np.sin(at.lon)  # noqa: E731
        wind = {"u": lambda at: 9 * np.cos(at.lat), "v": lambda at: 4 * np.cos(at.lat)}
    else:
        along = lambda at: np.sin(2 * np.pi * at.x / LENGTH)  # noqa: E731
        wind = {"u": lambda at: 9 + 4 * along(at) + at.z / LID}
    return wind | {"theta": lambda at: 280 + 0.01 * at.z + 3 * along(at)}


@pytest.mark.parametrize(
    ("old", "new", "grid"),
    [
        (Channel(), Channel(), {"cells": 11, "levels": 17}),
        (Channel(600), Channel(600), {"cells": 5, "degree": 4}),
        (Channel(), Channel(300), {}),
        (Asteroid(300), Asteroid(300), {"cells": 3, "levels": 8}),
    ],
    ids=["finer", "another degree", "onto a ridge", "sphere"],
)
def test_on_another_grid_it_is_that_air_interpolated(old, new, grid, tmp_path):
    source, state = Model(old, cells=8, levels=20, dt=0.5, end_time=0), smooth_state(old)
    source.set(**state, pressure=lambda at: old.background(at).pressure)
    run(source, tmp_path / "old", quiet=True)
    model = started(Model(new, **grid, dt=0.5, end_time=0), tmp_path / "old", tmp_path / "new")
    at = nodes(model)
    assert values(model, "theta") == pytest.approx(state["theta"](at), abs=0.02)
    assert values(model, "u") == pytest.approx(state["u"](at), abs=0.1)
    assert values(model, "pressure") == pytest.approx(new.background(at).pressure, rel=2e-3)


def test_balanced_air_stays_quiet_on_other_levels(tmp_path):
    run(Model(Channel(), levels=6, upwind=False, end_time=0), tmp_path / "old", quiet=True)
    model = started(Model(Channel(), levels=23, upwind=False), tmp_path / "old", tmp_path / "new")
    assert abs(values(model, "w")).max() < 1e-9


def test_tracers_come_and_go_with_a_note(shower, tmp_path, capsys):
    model = Model(Smoky(800, 10), cells=9, end_time=1)
    run(model, tmp_path, start_from=shower[1])
    assert "this case has no rain" in capsys.readouterr().out
    assert values(model, "one") == pytest.approx(1, abs=1e-12)
    assert values(model, "smoke").min() >= -1e-14 and values(model, "smoke").max() > 0.9


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"domain": lambda self: Box(length=2 * LENGTH, height=LID)}, "length"),
        ({"domain": lambda self: Box(length=LENGTH, height=2 * LID)}, "lid"),
        ({"planet": replace(Planet(), gravity=9)}, "another planet"),
    ],
)
def test_another_world_is_refused(members, cause, shower, tmp_path):
    with pytest.raises(UsageError, match=cause):
        started(Model(type("Other", (Channel,), members)()), shower[1], tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_its_own_folder_or_one_without_a_run_is_refused(shower, tmp_path):
    model, before = Model(Channel()), bytes_in(shower[1])
    with pytest.raises(UsageError, match="another --output"):
        run(model, shower[1], start_from=shower[1], overwrite=True)
    with pytest.raises(UsageError, match="no run"):
        started(model, tmp_path, tmp_path / "new")
    assert bytes_in(shower[1]) == before


def test_the_command_keeps_the_case_and_takes_a_new_step(tmp_path):
    old, new, command = tmp_path / "old", tmp_path / "new", ("run", "gravity_wave")
    flags = ["--cells", 2, "--levels", 5, "--set", "amplitude=3", "--dt", 4, "--end-time", 8]
    equipoise_here(*command, *flags, "--output", old)
    refusal = equipoise_here(*command, "--resume", "--cells", 3, "--output", old, status=2)
    assert "--start-from" in refusal.stderr

    flags = ["--start-from", old, "--dt", 2, "--output", new]
    equipoise_here(*command, *flags, "--end-time", 4)
    equipoise_here(*command, *flags, "--resume", "--end-time", 8)  # as a batch job repeats it
    table, description = read_table(new / "diagnostics.csv"), (new / "run.json").read_text()
    assert list(table["time"]) == [0, 2, 4, 6, 8]
    assert json.loads(description)["parameters"]["amplitude"] == 3
    with netCDF4.Dataset(old / "fields.nc") as before, netCDF4.Dataset(new / "fields.nc") as after:
        assert np.array_equal(after["theta"][0], before["theta"][-1])

    unbroken = Model(GravityWave(amplitude=3), cells=2, levels=5, dt=4, end_time=16)
    run(unbroken, tmp_path / "unbroken", quiet=True)
    assert (
        relative_difference(contents(new)["w"][-1], contents(tmp_path / "unbroken")["w"][-1]) < 0.05
    )


class Humid(Channel):
    def background(self, at):
        return isothermal(at, self.planet, vapour=0.003 * np.exp(-at.z / 2500))


@pytest.mark.parametrize(("old", "new"), [(Channel, Humid), (Humid, Channel)])
def test_air_that_gains_or_loses_water_stays_at_rest(old, new, tmp_path):
    run(source := Model(old(), upwind=False, end_time=0), tmp_path / "old", quiet=True)
    model = started(Model(new(), upwind=False), tmp_path / "old", tmp_path / "new")
    assert abs(values(model, "w")).max() < 1e-9
    assert values(model, "theta") == pytest.approx(values(source, "theta"), abs=1e-6)


def test_what_would_have_shaped_the_air_gets_a_warning(tmp_path, capsys):
    run(Model(Channel(), end_time=0), tmp_path / "old", quiet=True)
    started(Model(Channel(), end_time=0), tmp_path / "old", tmp_path / "same")
    assert not capsys.readouterr().err
    (sounding := tmp_path / "input_sounding").write_text(
        "990 300 0\n10 300 0 5 0\n9000 330 0 5 0\n"
    )
    model = Model(Channel(wind=3), sounding=sounding, end_time=0)
    started(model, tmp_path / "old", tmp_path / "new")
    warnings = capsys.readouterr().err
    assert "the sounding has no effect" in warnings and "wind has no effect" in warnings
