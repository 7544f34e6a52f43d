"""The Helmholtz problem's solvers, and the implicit stepper's."""

from dataclasses import replace

import numpy as np
import pytest

from equipoise import Model, RunError, UsageError
from equipoise._model.model import core_of
from equipoise._solvers import box_modes, modes
from equipoise._solvers.helmholtz import Helmholtz
from equipoise._solvers.helmholtz_solver import HelmholtzSolver, helmholtz_options
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from support import ENVIRONMENT, ROOT, add_noise, noise, python, relative_difference, small_model


class Oblong(RisingBubble):
    def domain(self):
        return replace(super().domain(), width=700.0)


CASES = {"sphere": GravityWave(), "box": Oblong(), "slice": SliceGravityWave()}


class Problem:
    """Air whose density falls with height, and varies by `unevenness` from column to column."""

    def __init__(self, geometry, courant=20, unevenness=0.0, cells=3, levels=6, **settings):
        core = core_of(Model(CASES[geometry], cells=cells, levels=levels, **settings))
        self.grid, self.unevenness = core.grid, unevenness
        self.helmholtz = Helmholtz(core.grid, core.generated, core.mass, core.wavenumber)
        self.x, self.right = core.grid.new("rho"), core.grid.new("rho")
        self.x[:, :levels] = self.noise(0)
        self.set_courant(courant)

    def noise(self, seed):
        count = self.grid.levels.count
        return noise(self.grid, seed, (*self.grid.cell_shape, count)).reshape(-1, count)

    def set_courant(self, courant):
        rho = np.linspace(1, 0.3, self.grid.levels.count) * (1 + self.unevenness * self.noise(1))
        reach = courant * self.grid.spacing
        self.helmholtz.set_coefficients(
            rho, reach**2 * rho * self.grid.levels.is_interior, reach * rho**0.5
        )
        self.helmholtz.keep_profiles()
        self.helmholtz.multiply(self.x, self.right)

    def error_of(self, solve):
        solve(self.right, result := self.grid.new("rho"))
        return self.grid.comm.allreduce(abs(result - self.x).max(), max)

    def solver(self, operator=None, **options):
        own = {f"semi_implicit_helmholtz_{name}": value for name, value in options.items()}
        options = helmholtz_options("semi_implicit_", own, 1e-10, operator is not None)
        solver = HelmholtzSolver(self.helmholtz, options, operator)

        def solve(right, out):
            with options.inserted_options():
                solver.solve(right, out)

        return solver, solve


@pytest.mark.parametrize("geometry", CASES)
def test_the_modes_invert_the_operator_of_uniform_air_at_each_step(geometry, monkeypatch):
    monkeypatch.setattr(modes, "_ACCURACY", 0)
    monkeypatch.setattr(modes, "_SLOW", 0)
    problem = Problem(geometry)
    solve = problem.solver(pc_double=True)[1]
    for courant in (20, 3, 20):
        problem.set_courant(courant)
        assert problem.error_of(solve) < 1e-8


@pytest.mark.parametrize("most_dense", [0, 200], ids=["fourier", "dense"])
@pytest.mark.parametrize(
    ("geometry", "cells", "degree"),
    [
        *[("box", 2, 3), ("box", 5, 3), ("slice", 4, 3)],
        *(pytest.param("box", 4, degree, marks=pytest.mark.long) for degree in (1, 2, 4)),
    ],
)
def test_single_precision_is_enough_in_a_box(geometry, cells, degree, most_dense, monkeypatch):
    monkeypatch.setattr(box_modes, "_MOST_DENSE", most_dense)
    problem = Problem(geometry, cells=cells, degree=degree)
    right, single, double = (problem.grid.new("rho") for _ in range(3))
    # The mean leads the solution, and that of noise alone is a sum that loses digits.
    right[:, : problem.grid.levels.count] = 1 + problem.noise(0)
    problem.helmholtz.solve_modes(right, single)
    problem.helmholtz.use_doubles()
    problem.helmholtz.solve_modes(right, double)
    assert 1e-9 < relative_difference(single, double) < 1e-6
    assert problem.error_of(problem.helmholtz.solve_modes) < 1e-8


@pytest.mark.parametrize("geometry", CASES)
def test_the_entries_are_the_operators_in_a_box_and_near_them_on_the_sphere(geometry):
    problem = Problem(geometry, unevenness=0.3)
    solver, solve = problem.solver(pc_type="lu")
    for courant in (20, 3):
        problem.set_courant(courant)
        assert problem.error_of(solve) < 1e-5
        assert solver.iterations in (range(5, 19) if geometry == "sphere" else [1])


@pytest.mark.parametrize("pc_type", ["python", "gamg"])
@pytest.mark.parametrize("geometry", ["sphere", "box"])
def test_iterations_hardly_grow_from_a_courant_number_of_5_to_50(geometry, pc_type):
    problem, counts = Problem(geometry, unevenness=0.02, cells=4, levels=10), []
    solver, solve = problem.solver(pc_type=pc_type, ksp_rtol=1e-6)
    for courant in (5, 50):
        problem.set_courant(courant)
        solve(problem.x * problem.helmholtz.volume, problem.right)
        counts.append(solver.iterations)
    assert counts[1] < 1.5 * counts[0]
    assert counts[0] <= 12  # GAMG with its own defaults takes 48 on the sphere


def test_a_fuller_operator_is_solved_to_a_tolerance_that_may_change():
    problem = Problem("box")

    def lopsided(x, out):
        problem.helmholtz.multiply(x, out)
        out += 0.2 * np.roll(out, problem.grid.levels.width)

    lopsided(problem.x.ravel(), problem.right.ravel())
    solver, solve = problem.solver(lopsided)
    assert problem.error_of(solve) < 1e-7
    solver.set_rtol(0.01)
    assert 1e-4 < problem.error_of(solve) < 0.3


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"pc_type": "jacobi", "ksp_max_it": 2}, RunError, "failed with DIVERGED_"),
        ({"pc_type": "jacobi", "ksp_type": "preonly"}, RunError, "no solution"),
        ({"pc_type": "gmag"}, UsageError, "gmag"),
    ],
)
def test_a_solve_with_nothing_around_it_does_not_fail_unseen(options, error, words):
    problem = Problem("box")
    with pytest.raises(error, match=words):
        problem.error_of(problem.solver(**options)[1])


@pytest.mark.parametrize(
    "ranks", [pytest.param(3, marks=pytest.mark.ci), pytest.param(7, marks=pytest.mark.long)]
)
def test_the_solvers_are_as_exact_on_several_ranks_and_on_more_ranks_than_modes(ranks):
    python("-m", "mpi4py", __file__, ranks=ranks, env=ENVIRONMENT | {"PYTHONPATH": ROOT / "tests"})


def test_a_misspelt_type_is_refused_before_the_first_step():
    with pytest.raises(UsageError, match="gmag"):
        small_model("box", stepper="implicit", petsc_options={"implicit_helmholtz_pc_type": "gmag"})


def test_work_stays_level_as_sounds_courant_number_grows_where_the_columns_work_does_not():
    def work(courant, **options):
        case, grid = RisingBubble(amplitude=1e-3), {"cells": 8, "levels": 10, "tolerance": 1e-11}
        dt = courant * Model(case, **grid).stable_dt
        options["implicit_helmholtz_ksp_rtol"] = 1e-3
        model = Model(case, stepper="implicit", dt=dt, petsc_options=options, **grid)
        model.step()
        inner = core_of(model).stepper.snes.getKSP().getPC().getPythonContext().inner
        return model.diagnostics["linear_iterations"] * inner.iterations

    assert max(work(200), work(4)) <= 2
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


if __name__ == "__main__":
    modes._ACCURACY = modes._SLOW = 0
    for geometry in CASES:
        problem = Problem(geometry, cells=8 if geometry == "slice" else 3)
        assert problem.error_of(problem.solver(pc_double=True)[1]) < 1e-8, geometry
        solver, solve = problem.solver(pc_type="lu")
        assert problem.error_of(solve) < 1e-5, geometry
        assert solver.iterations < (19 if geometry == "sphere" else 2), geometry
