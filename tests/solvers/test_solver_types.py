"""The manual's table of solver types, and that none of them converges falsely."""

import re
import warnings
from functools import cache

import pytest

from equipoise import RunError, UsageError
from equipoise._model.model import core_of
from support import ROOT, add_noise, mostly_long, relative_difference, small_model

ROWS = re.findall(
    r"^\| `-(\w+_type)` \|([\w, ]*)\|([\w, ]*)\|([\w, ]*)\|$",
    (ROOT / "docs" / "solvers.md").read_text("utf-8"),
    re.M,
)
WORKING, DOUBTED, REFUSED = (
    [f"{row[0]} {kind}" for row in ROWS for kind in re.findall(r"\w+", row[column])]
    for column in (1, 2, 3)
)
WORKING += [
    "vertical_snes_fd_color true",
    "vertical_snes_fd_color true vertical_pc_type lu",
    "vertical_snes_mf_operator true vertical_ksp_type gmres",
    "vertical_snes_type ngmres vertical_npc_pc_type lu",
    "vertical_snes_convergence_test default",
    "vertical_ksp_type bicg vertical_pc_type lu",
]
REFUSED += [
    "vertical_snes_mf true",
    "implicit_snes_fd_color true",
    "implicit_ksp_type gmres implicit_snes_type python",
]
QUICK = [
    *(f"vertical_snes_type {kind}" for kind in ("newtontr", "ngmres")),
    "vertical_snes_fd_color true vertical_pc_type lu",
    "vertical_pc_type ilu",
    "mass_ksp_type minres",
    "implicit_snes_type ngmres",
    "implicit_helmholtz_ksp_type gmres",
    "vertical_ksp_type cg",
    "vertical_snes_type fas",
    "implicit_pc_type lu",
]


def rough_model(options, is_implicit=False):
    words = options.split()
    stepper = "implicit" if is_implicit or "implicit_" in options else "hevi"
    given = dict(zip(words[::2], words[1::2], strict=True))
    model = small_model("sphere", stepper=stepper, dt=1440, tolerance=1e-11, petsc_options=given)
    return add_noise(model, wind=1.0, relative=1e-3)


@cache
def default_state(is_implicit):
    model = rough_model("", is_implicit)
    model.step()
    return core_of(model).state


def assert_step_is_the_defaults(model):
    model.step()
    expected = default_state(model.settings.stepper == "implicit")
    # The winds are small remainders of large forces.
    for name, bound in {"rho": 1e-10, "rho_theta": 1e-10, "u": 1e-8, "w": 1e-8}.items():
        actual = getattr(core_of(model).state, name)
        assert relative_difference(actual, getattr(expected, name)) < bound, name


def test_the_table_has_a_row_for_each_kind_of_object():
    assert len(ROWS) == 12
    assert set(QUICK) <= {*WORKING, *DOUBTED, *REFUSED}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("options", mostly_long(WORKING, short=QUICK))
def test_a_working_type_gives_the_default_step(options):
    model = rough_model(options)
    mass = model.diagnostics["mass"]
    assert_step_is_the_defaults(model)
    if options.startswith("vertical_snes_type"):
        assert model.diagnostics["mass"] == pytest.approx(mass, rel=2e-15)


@pytest.mark.parametrize("options", mostly_long(DOUBTED, short=QUICK))
def test_a_doubted_type_is_named_and_is_right_or_stops(options):
    with pytest.warns(UserWarning, match=f"-{options} "):
        try:
            assert_step_is_the_defaults(rough_model(options))
        except RunError as error:
            assert f"with -{options}" in str(error)


@pytest.mark.parametrize("options", mostly_long(REFUSED, short=QUICK))
def test_a_refused_type_is_named(options):
    with pytest.raises(UsageError, match=f"-{options.split()[0]} "):
        rough_model(options)


@pytest.mark.parametrize(
    "options",
    [
        "vertical_snes_linesearch_damping 1e-12 vertical_snes_convergence_test default",
        "vertical_ksp_type richardson vertical_ksp_richardson_scale 1e-12 "
        "vertical_ksp_max_it 1 vertical_ksp_convergence_test skip",
        "implicit_snes_convergence_test default implicit_snes_rtol 0.5",
        "mass_ksp_type preonly mass_pc_type jacobi",
        "mass_ksp_type minres mass_ksp_minres_radius 1",
    ],
)
def test_a_solver_that_claims_success_too_soon_stops_the_run(options):
    with pytest.raises(RunError, match=f"with -{options.split()[0]}"):
        rough_model(options).step()


def test_a_single_iteration_that_is_too_few_gets_one_warning():
    model = rough_model("vertical_snes_type ksponly")
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.step(2)
    (message,) = (str(warning.message) for warning in caught if "ksponly" in str(warning.message))
    assert re.search(r"relative error of \S+e-0[4-6], which is above 1e-11", message)


class FaultyPC:
    def apply(self, pc, x, y):
        raise KeyError("my slip")


@pytest.mark.parametrize(
    "prefix", mostly_long(["vertical", "mass", "implicit"], short=["vertical"])
)
def test_an_error_in_a_callback_comes_out_as_itself(prefix):
    with pytest.raises(KeyError, match="my slip"):
        rough_model(f"{prefix}_pc_python_type {__name__}.FaultyPC").step()
