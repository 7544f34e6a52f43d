"""The substeps' order for gravity waves, their single precision, and their messages."""

import numpy as np
import pytest

from equipoise import Box, Model, Tracer
from equipoise._model.model import core_of
from equipoise._solvers import sound
from equipoise._stepping import split
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from experiments import Ridge, values
from support import add_noise, largest_drift, python, relative_difference


class Wide(SliceGravityWave):
    """Hydrostatic waves. The steps below are far too long for vertical sound, and damp it."""

    def domain(self):
        return Box(length=3e6, height=10e3)


class Hilly(SliceGravityWave):
    """Slopes of 0.16."""

    def domain(self):
        return Box(length=30e3, height=10e3)

    def ground(self, at):
        return 1500 * np.sin(np.pi * at.x / 30e3) ** 2


def order(case, dt, steps, **scheme):
    """The least of u, w and θ, from the differences between three runs."""

    def fields(factor):
        model = Model(case, cells=4, levels=8, stepper="split", dt=dt / factor, **scheme)
        model.step(steps * factor)
        return [values(model, name) for name in ("u", "w", "theta")]

    runs = zip(*map(fields, (1, 2, 4)), strict=True)
    return min(np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) for a, b, c in runs)


@pytest.mark.parametrize(
    ("case", "dt", "steps"),
    [
        pytest.param(SliceGravityWave(width=30e3), 4, 30, id="flat"),
        pytest.param(Hilly(wind=0, amplitude=0.1), 0.5, 40, id="hilly", marks=pytest.mark.ci),
    ],
)
def test_gravity_waves_are_second_order_unless_all_is_off_centred(case, dt, steps):
    assert order(case, dt, steps) > 1.9
    assert order(case, dt, steps, off_centring="all", substeps=3) < 1.3


def test_waves_are_far_more_accurate_at_steps_that_damp_their_sound():
    def wind(dt, **scheme):
        model = Model(Wide(width=5e5), cells=4, levels=8, stepper="split", dt=dt, **scheme)
        model.step(round(6400 / dt))
        return values(model, "u") - 20

    exact = wind(400)
    centred, off_centred = (wind(1600, off_centring=kind) for kind in ("sound", "all"))
    assert relative_difference(centred, exact) < relative_difference(off_centred, exact) / 2


def test_viscosity_is_not_held_over_a_step_in_which_it_would_drive_gravity_waves(monkeypatch):
    def growth():
        scheme = {"stepper": "split", "dt": 4000, "viscosity": 0.03}
        model = Model(Wide(amplitude=0, wind=0), cells=8, levels=8, **scheme)
        add_noise(model, wind=1e-6, relative=1e-9).step(30)
        early = abs(values(model, "w")).max()
        model.step(30)
        return abs(values(model, "w")).max() / early

    assert growth() < 1.5
    monkeypatch.setattr(split, "_HELD_COURANT", np.inf)
    assert growth() > 10


class Dyed(BaroclinicWave):
    def tracers(self):
        return [Tracer("dye", initial=lambda at: 1 + np.sin(at.lat))]


# Sound's vertical Courant number is about 300 on the sphere, and 10 over the ridge.
ROUNDED = {
    "sphere": lambda **more: Model(
        Dyed(amplitude=20), cells=2, levels=30, stepper="split", dt=3600, **more
    ),
    "ridge": lambda: Model(Ridge(35, lowest=10, wind=5), cells=10, dt=2),
}


@pytest.mark.parametrize("name", ["sphere", pytest.param("ridge", marks=pytest.mark.ci)])
def test_single_precision_rounds_only_the_changes_and_keeps_the_totals(name, monkeypatch):
    double = ROUNDED[name]()
    monkeypatch.setattr(sound, "_SMALL", 0)
    single, control = ROUNDED[name](), ROUNDED[name]()
    start = core_of(single).state.values.copy()
    totals = ["mass", "rho_theta", *["dye"] * (name == "sphere")]
    core_of(control).stepper._sound._kernels.close_budget = lambda *arguments: None

    assert max(largest_drift(add_noise(single, 0, 0.01, 1e-3), 4, *totals)) < 1e-15
    assert max(largest_drift(add_noise(control, 0, 0.01, 1e-3), 4, *totals)) > 1e-13
    add_noise(double, 0, 0.01, 1e-3).step(4)
    ours, exact = core_of(single).state, core_of(double).state
    assert 0 < relative_difference(ours.values - start, exact.values - start) < 1e-5


def test_single_precision_takes_the_users_mass_solver(monkeypatch):
    monkeypatch.setattr(sound, "_SMALL", 0)
    models = ROUNDED["sphere"](), ROUNDED["sphere"](petsc_options={"mass_ksp_type": "cg"})
    for model in models:
        model.step(2)
    assert relative_difference(*(values(model, "w") for model in models)) < 1e-5


def test_old_runs_keep_double_precision(monkeypatch):
    monkeypatch.setattr(sound, "_SMALL", 0)
    assert core_of(ROUNDED["sphere"]()).stepper._sound.is_single
    assert not core_of(ROUNDED["sphere"](off_centring="all")).stepper._sound.is_single


ON_RANKS = """
import numpy as np
from equipoise import Model
from equipoise._model.model import core_of
from equipoise._solvers import sound
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from mpi4py import MPI
from petsc4py import PETSc

PETSc.Log.begin()
sound._SMALL, comm = 0, MPI.COMM_WORLD
model = Model(BaroclinicWave(), cells=4, levels=30, stepper="split", dt=3600)
first = model.diagnostics["mass"]
model.step()
with (event := PETSc.Log.Event("a step")):
    model.step()
messages = comm.allreduce(event.getPerfInfo()["numMessages"], MPI.MAX)

grid, mass = core_of(model).grid, core_of(model).mass
field = np.random.default_rng(comm.rank).uniform(-1, 1, grid.new("u").shape)
grid.vector_rows.update_ghosts(field)
mass.solve(solved := mass.matrix.local @ field, solved)
error = comm.allreduce(abs(solved - field).max(), MPI.MAX)
row = model.diagnostics
kinetic = row["kinetic_horizontal"], row["kinetic_vertical"]
if comm.rank == 0:
    print(messages, error, row["mass"] / first - 1, *kinetic)
"""


@pytest.mark.ci
def test_a_step_on_six_ranks_takes_few_messages_and_agrees_with_one():
    one, six = (
        [float(word) for word in python("-c", ON_RANKS, ranks=ranks).stdout.split()]
        for ranks in (1, 6)
    )
    messages, error, drift, horizontal, vertical = six
    assert 0 < messages < 500  # iterating on the seams took 4,368
    assert error < 1e-14 and abs(drift) < 1e-15
    assert horizontal == pytest.approx(one[3], rel=1e-9)
    assert vertical == pytest.approx(one[4], rel=1e-6)  # w is a small remainder
