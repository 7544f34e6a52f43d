"""The implicit stepper's solvers."""

import numpy as np
import pytest

from equipoise import Model
from equipoise._model.model import core_of
from equipoise._solvers import modes
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from support import add_noise, relative_difference, small_model


@pytest.mark.parametrize(
    "case",
    [GravityWave(amplitude=0, wind=0), RisingBubble(amplitude=0), SliceGravityWave(amplitude=0)],
    ids=["sphere", "box", "slice"],
)
def test_the_modes_invert_the_operator_of_uniform_air(case, monkeypatch):
    monkeypatch.setattr(modes, "_ACCURACY", 0)
    monkeypatch.setattr(modes, "_SLOW", 0)
    limit = Model(case, cells=3, levels=6).stable_dt
    core = core_of(Model(case, cells=3, levels=6, stepper="implicit", dt=50 * limit))
    helmholtz = core.stepper._elimination.helmholtz
    x, right, result = (core.grid.new("rho") for _ in range(3))
    x[:, :6] = np.random.default_rng(0).uniform(-1, 1, (len(x), 6))
    helmholtz._multiply(x, right)
    helmholtz.solve_modes(right, result)
    assert relative_difference(result, x) < 1e-8


def test_work_stays_level_as_sounds_courant_number_grows_where_the_columns_work_does_not():
    def work(courant, **options):
        case, grid = RisingBubble(amplitude=1e-3), {"cells": 8, "levels": 10, "tolerance": 1e-11}
        dt = courant * Model(case, **grid).stable_dt
        options["implicit_helmholtz_ksp_rtol"] = 1e-3
        model = Model(case, stepper="implicit", dt=dt, petsc_options=options, **grid)
        model.step()
        inner = core_of(model).stepper.snes.getKSP().getPC().getPythonContext()._ksp
        return model.diagnostics["linear_iterations"] * inner.getIterationNumber()

    assert work(200) <= 1.5 * work(4) <= 12
    columns = {"implicit_helmholtz_pc_columns": True}
    assert work(200, **columns) > 3 * work(4, **columns)


@pytest.mark.parametrize("geometry", ["sphere", "box"])
def test_quasi_newton_finds_newtons_solution(geometry):
    def solved(**options):
        model = small_model(
            geometry,
            stepper="implicit",
            dt=3000 if geometry == "sphere" else 2,
            tolerance=1e-12,
            petsc_options=options,
        )
        add_noise(model, wind=1.0, relative=1e-3).step()
        return core_of(model)

    ours, newton = solved(), solved(implicit_ksp_rtol=1e-4)
    assert [core.stepper.snes.getType() for core in (ours, newton)] == ["python", "newtonls"]
    assert relative_difference(ours.state.w, newton.state.w) < 1e-7
    # It needs no more solves than GMRES would, give or take its short memory.
    assert ours.row["linear_iterations"] <= 1.3 * newton.row["linear_iterations"]


@pytest.mark.parametrize("fault", ["slow", "not finite"])
def test_a_step_that_quasi_newton_fails_goes_to_newton(fault, monkeypatch):
    models = [small_model("box", stepper="implicit", dt=2, tolerance=1e-12) for _ in range(2)]
    expected, model = (add_noise(each, wind=1.0, relative=1e-3) for each in models)
    expected.step()
    if fault == "slow":
        core_of(model).stepper.snes.setTolerances(max_it=2)
    else:
        monkeypatch.setattr(np.linalg, "lstsq", lambda matrix, right, rcond: [np.nan * right])
    model.step()
    assert "_fallback" in vars(core_of(model).stepper)
    assert relative_difference(core_of(model).state.w, core_of(expected).state.w) < 1e-7
