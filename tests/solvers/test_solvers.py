"""The vertical SNES with its preconditioner, and the mass solves."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy.sparse.linalg import splu

from equipoise import RunError, UsageError
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._model.model import core_of
from support import GEOMETRIES, add_noise, equipoise, relative_difference, small_model

PAPER_DT = {"sphere": 120, "box": 1}  # those of the paper's vertical-only tests
TINY = ["--cells", 2, "--levels", 6, "--dt", 600, "--end-time", 600]


def stepped(geometry, options=None, **settings):
    model = small_model(geometry, petsc_options=options, **settings)
    add_noise(model, wind=1.0, relative=1e-3).step()
    return model


def random_vector(model):
    """Each unknown is a millionth of its usual size."""
    shape = core_of(model).columns.shape
    sizes = np.array([1, 1, 300, 1000])[:, None, None] * 1e-6
    return (sizes * np.random.default_rng(0).standard_normal(shape)).ravel()


def worst_unknown(model, actual, expected):
    a, b = (np.reshape(v, core_of(model).columns.shape) for v in (actual, expected))
    return max(relative_difference(a[:, n], b[:, n]) for n in range(4))


def precondition(model, right):
    ksp = core_of(model).vertical.snes.getKSP()
    x, y = ksp.getOperators()[0].createVecs()
    x.array[:] = right
    ksp.getPC().apply(x, y)
    return y.array.copy()


@pytest.mark.parametrize("levels", [2, 3, 30])
@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("name", ["paper", "stratified"])
def test_preconditioner_equals_a_direct_solve(name, geometry, levels):
    # One iteration gives a state to linearise about. The paper's diverges on layers 10 km thick.
    once = {"vertical_only": True, "balance": True, "tolerance": 0.5, "dt": PAPER_DT[geometry]}
    model = stepped(geometry, {"vertical_pc_theta_schur_jacobian": name}, levels=levels, **once)
    matrix, right = (
        core_of(model).vertical.problem.jacobian.assemble_rows(name),
        random_vector(model),
    )
    direct = splu(matrix.tocsc()).solve(right)
    assert worst_unknown(model, precondition(model, right), direct) < 1e-10


def test_sweeps_converge_to_the_full_jacobian():
    errors = []
    for sweeps in (1, 2, 40):
        model = stepped("sphere", {"vertical_pc_theta_schur_sweeps": sweeps})
        matrix = core_of(model).vertical.problem.jacobian.assemble_rows("full")
        right = random_vector(model)
        direct = splu(matrix.tocsc()).solve(right)
        errors.append(worst_unknown(model, precondition(model, right), direct))
    assert errors[0] > errors[1] > 1e-10 > errors[2]


@pytest.mark.parametrize("transport", ["upwind", "paper"])
def test_full_jacobian_is_the_derivative_of_the_residual_at_rest(transport):
    model = small_model("sphere", transport=transport, upwind=False)
    model.diagnostics  # noqa: B018 (this takes the state as the old level and the iterate)
    problem, direction = core_of(model).vertical.problem, random_vector(model)
    shell = core_of(model).vertical.snes.getJacobian()[0]
    x, y = shell.createVecs()
    x.array[:] = direction
    shell.mult(x, y)
    assert worst_unknown(model, y.array, problem.jacobian.assemble_rows("full") @ direction) < 1e-13

    ahead, behind = np.empty((2, direction.size))
    for out, sign in (ahead, 1), (behind, -1):
        problem.terms.residual(
            problem.old, problem.old, problem.old.ravel() + sign * direction, out
        )
    assert worst_unknown(model, (ahead - behind) / 2, y.array) < 1e-7  # a difference quotient


@pytest.mark.parametrize(
    "options",
    [
        {"vertical_pc_type": "lu"},
        {"vertical_ksp_type": "gmres"},
        {"vertical_pc_theta_schur_jacobian": "paper"},
        {"vertical_pc_theta_schur_jacobian": "stratified"},
        {"mass_ksp_type": "cg", "mass_pc_type": "jacobi"},
        {"mass_pc_type": "jacobi", "mass_mat_type": "aij"},
        {"mass_pc_type": "lu"},
        {"mass_ksp_type": "gmres", "mass_pc_type": "ilu"},
    ],
    ids=str,
)
def test_step_does_not_depend_on_the_linear_solvers(options):
    default, other = (stepped("sphere", given, tolerance=1e-13) for given in (None, options))
    for name in DYNAMICS:
        # w is outside the stopping test, and lags the others by a few digits.
        bound = 1e-8 if name == "w" else 1e-11
        assert (
            relative_difference(
                getattr(core_of(other).state, name), getattr(core_of(default).state, name)
            )
            < bound
        )


def test_a_single_iteration_is_counted_and_suffices_for_the_papers_bubble():
    settings = {"levels": 30, "dt": 0.02, "integrator": "balanced", "predictor": "paper"}
    converged = small_model("box", tolerance=1e-13, **settings)
    single = small_model("box", petsc_options={"vertical_snes_type": "ksponly"}, **settings)
    for _ in range(20):
        converged.step()
        single.step()
    assert single.diagnostics["newton_iterations"] == 1 < converged.diagnostics["newton_iterations"]
    assert relative_difference(core_of(single).state.w, core_of(converged).state.w) < 1e-6


def test_our_jacobians_need_fewer_iterations_than_the_papers():
    counts = [
        small_model(
            "sphere",
            levels=30,
            dt=120,
            vertical_only=True,
            petsc_options={"vertical_pc_theta_schur_jacobian": name},
        )
        for name in ("full", "stratified", "paper")
    ]
    for model in counts:
        model.step()
    full, stratified, paper = (model.diagnostics["newton_iterations"] for model in counts)
    assert full <= 4
    assert full < stratified < paper


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_default_solve_is_the_snes_to_the_last_bit(geometry):
    options = None, {"vertical_snes_type": "newtonls"}
    direct, by_snes = (stepped(geometry, o, viscosity=0) for o in options)  # so none is thrifty
    assert [core_of(m).vertical.snes.getIterationNumber() > 0 for m in (direct, by_snes)] == [0, 1]
    assert np.array_equal(core_of(direct).state.values, core_of(by_snes).state.values)
    for name in ("newton_iterations", "linear_iterations"):
        assert direct.diagnostics[name] == by_snes.diagnostics[name]


def test_the_default_solve_gives_up_on_a_tolerance_below_round_off():
    with pytest.raises(RunError, match=r"DIVERGED_MAX_IT after 40 .* at .*°E"):
        stepped("sphere", tolerance=1e-19)


def test_stopping_test_looks_at_the_worst_column():
    model = small_model("box", vertical_only=True, balance=True, dt=5)
    core_of(model).state.w[7, 1:10] = 20.0
    model.step()
    worst = core_of(model).vertical.statistics.history[:, 1:].max(axis=1)
    assert worst[-1] < 1e-8 <= worst[-2]
    assert core_of(model).vertical.problem.updates[1:].max(axis=0).argmax() == 7


def test_w_joins_the_stopping_test_on_request():
    default, strict = (stepped("sphere", o) for o in (None, {"vertical_snes_test_w": None}))
    assert (
        core_of(strict).vertical.statistics.history[-1, 0]
        < 1e-8
        < core_of(default).vertical.statistics.history[-1, 0]
    )


def test_a_stalled_solve_names_step_field_and_place_and_keeps_the_state():
    model = add_noise(
        small_model("sphere", petsc_options={"vertical_snes_max_it": 1}), relative=1e-3
    )
    before = core_of(model).state.values.copy()
    with pytest.raises(RunError, match=r"step 1 .*DIVERGED_MAX_IT.*(rho|exner).* at .*°E"):
        model.step()
    assert model.step_count == 0
    assert np.array_equal(core_of(model).state.values, before)


def test_a_failed_mass_solve_is_an_error():
    model = small_model("sphere", petsc_options={"mass_pc_type": "jacobi", "mass_ksp_max_it": 2})
    with pytest.raises(RunError, match="mass solve"):
        model.step()


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"vertical_pc_theta_schur_jacobian": "papre"}, "paper"),
        ({"vertical_ksp_type": "gmers"}, "gmers"),
        ({"ksp_type": "cg"}, "vertical_"),
    ],
)
def test_bad_solver_options_are_refused(options, hint):
    with pytest.raises(UsageError, match=hint):
        small_model("box", petsc_options=options)


def test_command_line_wins_over_a_models_own_options():
    database = PETSc.Options()
    database["vertical_ksp_type"] = "bcgs"
    try:
        model = small_model("box", petsc_options={"vertical_ksp_type": "gmres"})
    finally:
        del database["vertical_ksp_type"]
    assert core_of(model).vertical.snes.getKSP().getType() == "bcgs"


def test_options_reach_the_live_solvers(tmp_path):
    options = "-vertical_snes_monitor -vertical_ksp_type gmres -vertical_snes_view -mass_ksp_view"
    options += " -vertical_pc_theta_schur_jacobian paper -mass_ksp_type cg -mass_pc_type jacobi"
    result = equipoise(
        "run", "baroclinic_wave", *options.split(), "-log_view", *TINY, "--output", tmp_path
    )
    shown = ["SNES Function norm", "type: gmres", "equipoise.ThetaSchurPC", "'paper' Jacobian"]
    shown += ["type: cg", "type: jacobi", "EquipoiseVertical", "EquipoiseMass", "EquipoiseExplicit"]
    assert [text for text in shown if text not in result.stdout] == []
    assert "warning" not in result.stdout.lower() + result.stderr.lower()
