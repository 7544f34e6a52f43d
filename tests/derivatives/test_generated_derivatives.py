"""The tangent of each kernel against UFL's derivative, and its transpose against the tangent."""

import importlib
import pkgutil
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
import ufl

import equipoise._equations
from equipoise import Forcing, Model, Tracer
from equipoise._equations.column import UNKNOWNS, column_forms
from equipoise._equations.metric import space_of
from equipoise._equations.terms import STATEMENTS, Term
from equipoise._generator.generated import GeneratedTerms
from equipoise._geometry.field import Field
from equipoise._model.model import core_of
from equipoise._tape.arrays import taping
from equipoise._tape.sweeps import Derivative
from experiments import Asteroid
from random_forms import INPUTS, OPERATIONS, cell_form, evaluators, face_form, noisy_field
from support import add_noise, mostly_long, relative_difference, small_model

AGREEMENT = 1e-12


def by_ufl(forms, changes, m):
    """UFL's derivatives, and by the chain rule those of what the metric has diagnosed."""

    def derivative(form):
        used = [field for field in changes if field in form.coefficients()]
        return sum(ufl.derivative(form, field, changes[field]) for field in used) or 0 * form

    for source, by, target in [shift for shift in m.shifts if shift[0] in changes]:
        changes[target] = m.shifted(changes[source], by)
    for form, field in list(m.diagnosed):
        if changes.keys() & set(form.coefficients()):
            changes[field] = m.diagnose(space_of(field), lambda *_, form=form: derivative(form))
    return [ufl.algorithms.expand_derivatives(derivative(form)) for form in forms]


def mismatch(derivative, changes, outputs, grid):
    """Of ⟨Jx, y⟩ and ⟨x, Jᵀy⟩, relative to the terms of the sum. Also returns Jx."""
    random = np.random.default_rng(1)
    weights = [random.uniform(-1, 1, out.shape) for out in outputs]  # on the padding too
    tangents = [out.copy() for out in derivative.tangent(changes)]
    weights = [w / (abs(t).max() or 1) for w, t in zip(weights, tangents, strict=True)]
    products = np.concatenate([(t * w).ravel() for t, w in zip(tangents, weights, strict=True)])
    adjoints = derivative.transposed(weights)
    assert not any(adjoint[:, grid.levels.count :].any() for adjoint in adjoints)
    back = sum(map(np.vdot, changes, adjoints))
    return abs(back - products.sum()) / np.linalg.norm(products), tangents


def errors(grid, generated, assembled, term, inputs):
    """Of the transpose, and of the tangent."""
    fields = [value for value in inputs if isinstance(value, Field)]
    changes = [noisy_field(grid, field.space, 50 + n) for n, field in enumerate(fields)]
    for change, field in zip(changes, fields, strict=True):
        change *= abs(field).max() or 1
    outputs, expected = ([grid.new(space) for space in term.outputs] for _ in range(2))
    with taping(fields) as tape:
        generated.build(term)(outputs, inputs, 0.7, False)
    transposed, tangents = mismatch(Derivative(tape, fields, outputs), changes, outputs, grid)
    if not assembled:
        return [transposed]

    def tangent(*arguments):
        own, more, (test, m) = arguments[: len(inputs)], arguments[len(inputs) : -2], arguments[-2:]
        varied = (s for s, value in zip(own, inputs, strict=True) if isinstance(value, Field))
        return by_ufl([term.form(*own, test, m)], dict(zip(varied, more, strict=True)), m)[0]

    spaces = (*term.inputs, *(field.space for field in fields))
    kernel = assembled.build(Term(tangent, spaces, term.outputs, term.rule))
    kernel(expected, [*inputs, *changes], 0.7, False)
    return [transposed, *map(relative_difference, tangents, expected)]


def random_errors(form, space, seed, domain, with_ufl):
    grid, generated, assembled = evaluators(domain, 2)
    term = Term(form, INPUTS, (space,), ("gauss", "lobatto")[seed // 3 % 2])
    inputs = [noisy_field(grid, name, seed + n) for n, name in enumerate(INPUTS[:-1])]
    return errors(grid, generated, with_ufl and assembled, term, [*inputs, 0.4])


@pytest.mark.parametrize("seed", mostly_long(range(8), short=[]))
def test_random_forms_in_cells(seed):
    space = ("rho", "w", "u", "zeta", "omega", "total")[seed % 6]
    assert max(random_errors(cell_form(seed, space), space, seed, "sphere", True)) < AGREEMENT


@pytest.mark.parametrize("seed", mostly_long(range(6), short=[]))
def test_random_forms_on_faces(seed):
    space = ("rho", "w", "u", "face")[seed % 4]
    assert max(random_errors(face_form(seed, space), space, seed, "box", True)) < AGREEMENT


@pytest.mark.ci
@pytest.mark.parametrize(("form", "space"), [(cell_form, "w"), (face_form, "u")])
def test_transposes_of_random_forms_in_a_slice(form, space):
    assert max(random_errors(form(1, space), space, 1, "slice", False)) < AGREEMENT


def test_every_operation():
    def form(rho, w, phi, m):
        values = (operation(rho, w[2]) / n for n, operation in enumerate(OPERATIONS, start=1))
        return m.integral(sum(values) * phi)

    grid, *both = evaluators("sphere", 2)
    inputs = [noisy_field(grid, "rho", 0), noisy_field(grid, "w", 1)]
    assert max(errors(grid, *both, Term(form, ("rho", "w"), ("rho",), "gauss"), inputs)) < AGREEMENT


def test_a_speed_has_a_derivative_in_calm_air():
    def form(u, v, phi, m):
        return m.integral((ufl.sqrt(u**2 + v**2) * u + (u**2 + v**2) ** 1.5 + 3 * v) * phi)

    grid, terms, _ = evaluators("sphere", 2)
    u, v, out = (grid.new("rho") for _ in range(3))
    with taping([u, v]) as tape:
        terms.build(Term(form, ("rho", "rho"), ("rho",), "gauss"))([out], [u, v], 1.0, False)
    change = noisy_field(grid, "rho", 0)
    assert Derivative(tape, [u, v], [out]).tangent([change, change])[0] == pytest.approx(3 * change)


@dataclass(frozen=True)
class Dusty(Asteroid):
    def tracers(self):
        return [Tracer("dust", "1", lambda at: 2 + np.cos(at.lat) * np.sin(at.lon + at.z / 2e3))]


def terms_used(model):
    """In a step from noisy air, each with its first inputs."""
    used, build = {}, GeneratedTerms.build

    def noted(terms, term):
        kernel = build(terms, term)

        def run(outputs, inputs, scale, add):
            if term not in used and any(isinstance(value, Field) for value in inputs):
                used[term] = [copied(value) for value in inputs]
            kernel(outputs, inputs, scale, add)

        return kernel and run

    def copied(value):
        if not isinstance(value, Field):
            return value
        (field := core.grid.new(value.space))[:] = value
        return field

    core = core_of(add_noise(model, wind=3.0, relative=2e-3))
    with mock.patch.object(GeneratedTerms, "build", noted), mock.patch.dict(core.terms._kernels):
        core.terms._kernels.clear()
        model.add_forcing(lambda f, at: Forcing(u=f.v * f.w, w=f.u / 99, rho_theta=f.rho * f.w))
        model.step()
        model.field("vorticity")
    return {term: inputs for term, inputs in used.items() if "_solvers" not in term.form.__module__}


EXACT = {"stepper": "implicit", "degree": 2, "limiter": False}


@pytest.mark.long
def test_every_term_of_the_implicit_model():
    for module in pkgutil.iter_modules(equipoise._equations.__path__, "equipoise._equations."):
        importlib.import_module(module.name)
    table = {}
    for model in (
        Model(Dusty(800, 10), deep=True, dt=1, viscosity=0.01, diffusivity=50, **EXACT),
        small_model("sphere", dt=1, viscosity=0, **EXACT),
        small_model("sphere", dt=1, transport="paper", upwind=False, **EXACT),
    ):
        core = core_of(model)
        for term, inputs in terms_used(model).items():
            if (key := term[:3]) not in table:
                table[key] = max(errors(core.grid, core.generated, core.assembled, term, inputs))
    assert {key: error for key, error in table.items() if not error < AGREEMENT} == {}
    modules = ("equipoise._equations.horizontal", "equipoise._equations.transport")
    assert {form for form in STATEMENTS if form.__module__ in modules} <= {key[0] for key in table}


@pytest.mark.long
def test_the_vertical_residual():
    model = Model(Asteroid(800, 10), deep=True, sponge_depth=4e3, sponge_rate=0.1, **EXACT)
    core, fields, vectors = core_of(model), {}, []
    grid, vertical, assembled = core.grid, core.vertical_terms, core.assembled
    for seed, level in enumerate(("old", "new")):
        derived = core.derived.of(core_of(add_noise(model, 10 * seed)).state)
        for name in (*UNKNOWNS, "slope_velocity"):
            source = (
                core.state.fields[name] if name in core.state.fields else getattr(derived, name)
            )
            fields[f"{level}_{name}"] = grid.new(source.space)
            fields[f"{level}_{name}"][:] = source
        vectors.append(core.columns.new_vector())
        core.columns.pack([fields[f"{level}_{name}"] for name in UNKNOWNS], vectors[-1])
        derived.set_slope_velocity(vertical, level)
    outputs, vertical.dt = [grid.new(space) for space in ("w", "rho", "rho")], 3.0
    changes = [noisy_field(grid, f.space, n) * f.max() for n, f in enumerate(fields.values())]
    with taping(inputs := [*fields.values()]) as tape:
        vertical.record(tape, fields, vectors, outputs)
    transposed, tangents = mismatch(Derivative(tape, inputs, outputs), changes, outputs, grid)
    assert transposed < AGREEMENT

    m, fill, symbols = assembled.metric("gauss"), assembled.assembler.transfer.to_function, {}
    forms = column_forms(model.settings, core.columns.damping, grid.spacing, m)[0][:3]
    for (name, field), change in zip(fields.items(), changes, strict=True):
        for own in {name, name.replace("old", "star")}:
            symbols[fill(field, m.function(own, field.space))] = fill(
                change, m.function(f"d_{name}", field.space)
            )
    fill(core.background.theta, m.function("background_theta", "rho"))
    m.numbers["dt"].assign(3.0)
    rows = [assembled.assembler.rows(form) for form in by_ufl(forms, symbols, m)]
    assembled.diagnosis(m)()
    for tangent, row in zip(tangents, rows, strict=True):
        expected = row() / grid.column_area[:, None]
        assert relative_difference(tangent[:, : grid.levels.count], expected) < AGREEMENT
