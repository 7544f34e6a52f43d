"""The kernels against the forms, which define the model."""

import json

import numpy as np
import pytest

import compare_terms
from compare_terms import DEGREES, differences
from equipoise._equations import horizontal
from equipoise._forms.terms import FormTerms
from equipoise._geometry.state import FIELDS
from equipoise._settings import CHOICES
from equipoise._terms import Terms
from support import GEOMETRIES, ROOT, add_noise, python, relative_difference, small_model

AGREEMENT = 1e-12
SCHEMES = [*({"integrator": name} for name in CHOICES["integrator"]), {"upwind": True}]


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_each_kernel_equals_its_form(geometry, degree):
    table = differences(geometry, degree, SCHEMES if degree == 3 else [{}])
    assert {name: error for name, error in table.items() if not error < AGREEMENT} == {}
    compared = {name.partition("[")[0] for name in table} | {"integrals"}
    assert {name for name in vars(Terms) if not name.startswith("_")} <= compared


def test_each_kernel_equals_its_form_on_two_ranks():
    tables = json.loads(python(compare_terms.__file__, ranks=2).stdout)
    assert len(tables) == 2 * len(GEOMETRIES) * len(DEGREES)
    assert all(error < AGREEMENT for table in tables for error in table.values())


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_mass_solve_inverts_the_mass_form(geometry, degree):
    model = add_noise(small_model(geometry, cells=3, degree=degree))
    core, u = model._core, model._state.u
    one, load, result = core.grid.new_scalar() + 1, core.grid.new_vector(), core.grid.new_vector()
    FormTerms(core.assembler).flux(one, u, load)
    core.mass.solve(load, result)
    assert relative_difference(result, u) < AGREEMENT


def test_horizontal_vorticity_has_the_mass_matrix_of_the_wind():
    model = add_noise(small_model("sphere"))
    assembler, levels = model._core.assembler, model._core.grid.levels
    loads = [
        assembler.rows(
            horizontal.mass(
                *assembler.inputs((space, model._state.u)), assembler.test(space), assembler.lobatto
            )
        )
        for space in ("u", "omega")
    ]
    per_thickness = (loads[0] / levels.thickness)[:, 1:], (loads[1] / levels.gap)[:, 1:]
    assert relative_difference(*per_thickness) < AGREEMENT


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_whole_steps_agree(geometry):
    models = [small_model(geometry, kernels=kernels) for kernels in CHOICES["kernels"]]
    for model in models:
        add_noise(model, wind=1.0, relative=1e-3).step(2)
    for name in FIELDS:
        # w is a small remainder of gravity and the pressure force, which costs it two digits.
        assert relative_difference(*(getattr(m._state, name) for m in models)) < 100 * AGREEMENT


STEPS_AT_A_WIDTH = """
import sys, numpy, equipoise._geometry.levels as levels
levels.LANES = int(sys.argv[1])
from support import add_noise, small_model
model = add_noise(small_model("sphere"), wind=1.0, relative=1e-3)
model.step(2)
fields = {name: model.field(name).dat.data_ro for name in ("u", "w", "rho", "rho_theta")}
numpy.savez(sys.argv[2], width=model._core.grid.levels.width, **fields)
"""


def test_steps_agree_at_both_widths_of_vector(tmp_path):
    """A machine uses only one of them, so the other tests never see the other."""
    for lanes in (4, 8):
        python("-c", STEPS_AT_A_WIDTH, lanes, tmp_path / f"{lanes}.npz", cwd=ROOT / "tests")
    narrow, wide = (np.load(tmp_path / f"{lanes}.npz") for lanes in (4, 8))
    assert (narrow["width"], wide["width"]) == (12, 16)
    for name in FIELDS:
        assert relative_difference(narrow[name], wide[name]) < 100 * AGREEMENT


def test_a_changed_form_changes_the_run(monkeypatch):
    def run():
        model = add_noise(small_model("box", kernels="ufl"), wind=1.0, relative=1e-3)
        model.step()
        return model._state.u

    before, vortex_force = run(), horizontal.vortex_force
    monkeypatch.setattr(horizontal, "vortex_force", lambda *a: -vortex_force(*a))
    assert not np.allclose(run(), before, rtol=1e-6)
