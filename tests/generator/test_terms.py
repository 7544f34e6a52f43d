"""The model's generated kernels against Firedrake's assembly of the same forms."""

import importlib
import json
import pkgutil
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pytest

import compare_terms
import equipoise
from compare_terms import DEGREES, differences, term_differences, vertical_differences
from equipoise import Air, Forcing, Model, Tracer
from equipoise._dynamics import tendencies
from equipoise._equations import column, horizontal, transport, vertical, water
from equipoise._equations.terms import STATEMENTS
from equipoise._experiment.settings import CHOICES
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._geometry.field import in_space
from equipoise._model.model import core_of
from equipoise.testcases.rising_bubble import RisingBubble
from experiments import Asteroid, Cloudy, isothermal
from support import (
    ENVIRONMENT,
    GEOMETRIES,
    ROOT,
    add_noise,
    mostly_long,
    python,
    relative_difference,
    small_model,
)

AGREEMENT = 1e-12
SCHEMES = [{}, *({"integrator": name, "upwind": False} for name in CHOICES["integrator"])]
SOONER = {("box", 3): [], ("sphere", 3): [pytest.mark.ci]}


@pytest.mark.parametrize(
    ("geometry", "degree"),
    [
        pytest.param(*pair, marks=SOONER.get(pair, pytest.mark.long))
        for pair in product(GEOMETRIES, DEGREES)
    ],
)
def test_each_kernel_equals_its_form(geometry, degree):
    table = differences(geometry, degree, SCHEMES if degree == 3 else [{}])
    assert {name: error for name, error in table.items() if not error < AGREEMENT} == {}
    assert {"vortex_force", "jump_penalty", "vortex_sheet_force"} <= {n.split()[0] for n in table}


class WetAsteroid(Asteroid):
    def background(self, at):
        return isothermal(at, self.planet, u=self.wind * np.cos(at.lat), vapour=5e-3)

    def perturbed(self, air, at):
        liquid = 1e-3 * (1 + np.cos(at.lat) * np.sin(at.lon + at.z / 2000))
        return Air.from_pressure(
            air.pressure, air.theta, u=air.u, vapour=3 * liquid, cloud=liquid, rain=liquid**2
        )


def use_the_rest(model):
    """What a step alone does not."""
    model.add_forcing(lambda f, at: Forcing(u=f.v, v=f.w, w=f.u / 99, rho_theta=f.rho * f.w))
    model.add_forcing(lambda f, at: Forcing(tracers={"vapour": f.w / 1e6}))
    model.step()
    model.integrate(lambda flow, at: flow.rho * flow.u**2)
    model.field("vorticity"), model.diagnostics
    core = core_of(model)
    for space in ("u", "omega"):  # the mass solves invert these, but never evaluate them
        core.generated.set(core.grid.new(space), horizontal.mass, in_space(core.state.u, space))
    fields = core.state.rho_theta, core.state.tracers["cloud"], core.state.rho
    core.generated.set(core.grid.new("rho"), water.strayed_heat, *fields)  # a first step's is zero


class Turbulent(RisingBubble):
    def tracers(self):
        return [Tracer("tke", "m2 s-2", lambda at: 1 + np.sin(at.x + at.z))]

    def components(self):
        from equipoise.physics import Deardorff, Surface

        return [Deardorff(), Surface(heat_flux=100)]


@pytest.mark.ci
def test_every_form_of_the_package_equals_its_kernel():
    """If a new form is reported as not compared, add a run that uses it."""
    for module in pkgutil.walk_packages(equipoise.__path__, "equipoise."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    mixing, table, covered = {"smagorinsky": 0.3, "diffusivity": 50, "viscosity": 0.01}, {}, set()
    fast = {"stepper": "semi-implicit", "dt": 0.01, "degree": 2}
    deep = partial(Model, WetAsteroid(800, 10), deep=True, dt=0.01, degree=2)
    model = term_differences(partial(deep, **mixing), use_the_rest, table, covered)
    table |= vertical_differences(model, {})
    for make_model in (
        partial(deep, stepper="implicit", viscosity=0),
        partial(Model, Turbulent(), cells=3, levels=6, dt=0.01, degree=2),
        partial(small_model, "sphere", dt=0.01, degree=2, transport="paper", upwind=False),
        partial(Model, Turbulent(), cells=3, levels=6, dissipative_heating=True, **fast),
    ):
        term_differences(make_model, lambda model: model.diagnostics, table, covered)
    with mock.patch("equipoise._stepping.semi_implicit._EXPLICIT_BUOYANCY", 0):
        buoyant = partial(small_model, "box", transport="paper", **fast)
        term_differences(buoyant, lambda model: model.diagnostics, table, covered)
    assert {name: error for name, error in table.items() if not error < AGREEMENT} == {}
    not_compared = [
        f"{form.__module__}.{form.__name__} in {space}"
        for form, statement in STATEMENTS.items()
        for space in statement.outputs
        if form.__module__.startswith("equipoise.") and (form.__code__, space) not in covered
    ]
    assert not not_compared, ", ".join(not_compared)


@pytest.mark.long
def test_each_kernel_equals_its_form_on_two_ranks():
    tables = json.loads(python(compare_terms.__file__, ranks=2).stdout)
    assert len(tables) == 2 * (len(GEOMETRIES) + 1)
    assert all(error < AGREEMENT for table in tables for error in table.values())


@pytest.mark.parametrize("degree", mostly_long(DEGREES, short=[1, 3]))
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_mass_solve_inverts_the_mass_form(geometry, degree):
    core = core_of(add_noise(small_model(geometry, cells=3, degree=degree)))
    one, load, result = map(core.grid.new, ("rho", "u", "u"))
    one += 1
    core.assembled.set(load, horizontal.flux, one, core.state.u)
    core.mass.solve(load, result)
    assert relative_difference(result, core.state.u) < AGREEMENT


def test_horizontal_vorticity_has_the_mass_matrix_of_the_wind():
    core = core_of(add_noise(small_model("sphere")))
    core.state.u[:, 0] = 0  # as ω is
    loads = [core.grid.new(space) for space in ("u", "omega")]
    for load in loads:
        core.assembled.set(load, horizontal.mass, in_space(core.state.u, load.space))
    assert relative_difference(*loads) < AGREEMENT


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_whole_steps_agree(geometry):
    models = [small_model(geometry, kernels=kernels) for kernels in CHOICES["kernels"]]
    for model in models:
        add_noise(model, wind=1.0, relative=1e-3).step(2)
    for name in DYNAMICS:
        # w is a small remainder of gravity and the pressure force, which costs it two digits.
        assert (
            relative_difference(*(getattr(core_of(m).state, name) for m in models))
            < 100 * AGREEMENT
        )


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (Cloudy(1000, 10), {"smagorinsky": 0.3, "diffusivity": 50, "viscosity": 0.01}),
        (Asteroid(800, 10), {"deep": True}),
    ],
    ids=["rain on a ridge", "deep"],
)
def test_whole_steps_agree_over_terrain(case, settings):
    models = [Model(case, kernels=kernels, **settings) for kernels in CHOICES["kernels"]]
    for model in models:
        add_noise(model, wind=1.0, relative=1e-3).step(2)
    ours, theirs = (core_of(m).state.fields | core_of(m).carried.fields for m in models)
    for name in theirs:
        assert relative_difference(ours[name], theirs[name]) < 100 * AGREEMENT, name


STEPS_AT_A_WIDTH = """
import os, sys, numpy
os.environ["EQUIPOISE_LANES"] = sys.argv[1]
from equipoise import Model
from equipoise.testcases.squall_line import SquallLine
from support import add_noise, small_model

class OverHills(SquallLine):
    def ground(self, at):
        return 500 * numpy.sin(2 * numpy.pi * at.x / self.domain().length) ** 2

scheme = dict(degree=int(sys.argv[3]), stepper=sys.argv[4], levels=9, tolerance=1e-13)
if sys.argv[5] == "dry":
    model = small_model("sphere", dt=1440, **scheme)
else:
    model = Model(OverHills(), cells=5, dt=6, **scheme)
add_noise(model, wind=1.0, relative=1e-3).step(2)
names = ["u", "w", "rho", "rho_theta", *["vapour"] * (sys.argv[5] != "dry")]
fields = {name: model.field(name).dat.data_ro for name in names}
fields["courant"] = model.diagnostics["courant_vertical"]
numpy.savez(sys.argv[2], width=model._core.grid.levels.width, **fields)
"""
STEPPERS = [(1, "split", "dry"), (3, "split", "wet"), (3, "hevi", "dry"), (2, "implicit", "dry")]


@pytest.mark.parametrize("scheme", mostly_long(STEPPERS, short=[]), ids=str)
def test_steps_agree_at_all_widths_of_vector(tmp_path, scheme):
    """A machine uses only one of them, so the other tests never see the others."""
    for lanes in (2, 4, 8):
        python(
            "-c", STEPS_AT_A_WIDTH, lanes, tmp_path / f"{lanes}.npz", *scheme, cwd=ROOT / "tests"
        )
    *narrower, wide = (dict(np.load(tmp_path / f"{lanes}.npz")) for lanes in (2, 4, 8))
    assert [fields.pop("width") for fields in (*narrower, wide)] == [10, 12, 16]
    for narrow in narrower:
        for name in wide:
            assert relative_difference(narrow[name], wide[name]) < 100 * AGREEMENT, name


def doubled(form):
    def twice(*arguments):
        return 2 * form(*arguments)

    if form in STATEMENTS:
        STATEMENTS[twice] = STATEMENTS[form]
    return twice


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (horizontal, "vortex_force"),
        pytest.param(transport, "jump_penalty", marks=pytest.mark.long),
        pytest.param(tendencies, "kinetic", marks=pytest.mark.long),
        pytest.param(vertical, "damping_force", marks=pytest.mark.long),
        (column, "_pressure_force"),
    ],
)
def test_an_edited_form_changes_the_default_run_as_it_does_firedrakes(module, name):
    def run(kernels):
        model = add_noise(small_model("sphere", kernels=kernels, dt=1), wind=1.0, relative=1e-3)
        model.step()
        return core_of(model).state.w

    before = run("compiled")
    with mock.patch.object(module, name, doubled(getattr(module, name))):
        after, witness = run("compiled"), run("ufl")
    assert relative_difference(after, witness) < 1e-3 * relative_difference(after, before)


PRINT_THE_C = """
import sys, firedrake as fd, ufl
from equipoise import Forcing, Model
from equipoise._model.model import core_of
from equipoise.testcases.held_suarez import HeldSuarez
for _ in range(int(sys.argv[1])):  # UFL sorts by its counts of objects, and these as text
    fd.Constant(0.0), ufl.Index()
a, b, c = (fd.Constant(value) for value in (1e-7, 2e-7, 3e-7))
model = Model(HeldSuarez(), cells=int(sys.argv[2]), levels=int(sys.argv[2]) + 2)
model.add_forcing(lambda flow, at: Forcing(u=ufl.sin(a * flow.u + c) * b + c * flow.v + a * b))
model.diagnostics
print(*core_of(model).generated.sources.values())
"""


@pytest.mark.long
def test_the_c_is_the_same_in_every_process_and_on_every_grid():
    """A restart is bit for bit only if it is."""
    first, second = (
        python("-c", PRINT_THE_C, *sizes, env=ENVIRONMENT | {"PYTHONHASHSEED": seed}).stdout
        for *sizes, seed in ((0, 2, "1"), (9, 3, "2"))
    )
    assert "in_constant2" in first
    assert first == second
