"""Evaluate terms by their generated kernels and by Firedrake. The script runs under mpiexec."""

import json
import sys
from dataclasses import replace
from functools import cache, partial
from unittest import mock

import numpy as np

from equipoise._process.startup import start_firedrake
from support import GEOMETRIES, add_noise, small_model

DEGREES = [1, 2, 3, 4, 5]


def difference(grid, kernels, spaces, inputs):
    """Between the results of two kernels, relative to the largest, over all ranks."""
    from mpi4py import MPI

    results = [[grid.new(space) for space in spaces] for _ in kernels]
    for kernel, outputs in zip(kernels, results, strict=True):
        kernel(outputs, inputs, 1.0, False)
        for output in outputs:
            if output.space in ("u", "omega"):  # loads, which the two share out differently
                grid.vector_rows.sum_over_ranks(output)
    sizes = np.array([[abs(a - b).max(), abs(b).max()] for a, b in zip(*results, strict=True)])
    assert np.isfinite(sizes).all()
    grid.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
    return float(np.max(sizes[:, 0] / sizes[:, 1]))


def term_differences(make_model, use, table, covered):
    """Compare each new term that the model uses, at its first use in noisy air.

    `covered` gains the code and the test space of each form in them, however deep it is called.
    """
    from equipoise._equations.metric import space_of
    from equipoise._equations.terms import STATEMENTS
    from equipoise._forms.assembled import AssembledTerms
    from equipoise._generator.generated import GeneratedTerms
    from equipoise._model.model import core_of

    generate, assembler, is_noisy = GeneratedTerms.build, cache(AssembledTerms), False
    codes = {form.__code__ for form in STATEMENTS}

    def note(frame, event, _):
        if event == "call" and (code := frame.f_code) in codes:
            test = frame.f_locals[code.co_varnames[code.co_argcount - 2]]
            if hasattr(test, "ufl_function_space"):
                covered.add((code, space_of(test)))

    def build(terms, term):
        name = f"{term.form.__name__} {term.inputs} {term.outputs} {id(term.form)}"
        generated = generate(terms, term)

        def traced(*arguments):
            sys.setprofile(note)
            try:
                return term.form(*arguments)
            finally:
                sys.setprofile(None)

        def kernel(outputs, inputs, scale, add):
            if is_noisy and name not in table:
                assembled = assembler(terms._grid, terms._planet).build(term._replace(form=traced))
                table[name] = difference(terms._grid, (generated, assembled), term.outputs, inputs)
            generated(outputs, inputs, scale, add)

        return generated and kernel

    with mock.patch.object(GeneratedTerms, "build", build):
        model, is_noisy = add_noise(make_model()), True
        core_of(model).generated._calls.clear()  # whose repeats would pass the comparison by
        model.step()
        use(model)
    return model


def vertical_differences(model, scheme):
    """For the four residuals and the powers, between unrelated noisy states."""
    from equipoise._equations import thermodynamics
    from equipoise._equations.column import UNKNOWNS
    from equipoise._forms.assembled_column import AssembledVerticalTerms
    from equipoise._generator.generated_column import GeneratedVerticalTerms
    from equipoise._model.model import core_of

    core, vectors = core_of(model), []
    core.columns.damping[-3:] = [0.01, 0.02, 0.04]
    for seed in (10, 20, 30):
        state = core_of(add_noise(type(model)(model.case, model.settings), seed)).state
        state.w[:, 1:10] += 5  # or the powers would be sums that nearly cancel
        exner = core.grid.new("rho")
        core.generated.set(exner, thermodynamics.exner, state.rho_theta)
        vectors.append(core.columns.new_vector())
        exner *= 1.01 if seed == 30 else 1  # the iterate need not obey the equation of state
        core.columns.pack([state.w, state.rho, state.rho_theta, exner], vectors[-1])

    def results(terms):
        residual = core.columns.new_vector()
        if core.grid.heights.has_ground:
            terms.set_slope_velocity("old", state.rho)  # any field will do
            terms.set_slope_velocity("new", -state.rho)
        terms.residual(*vectors, residual)
        powers = terms.powers(vectors[0], vectors[2])._asdict()
        rows = {f"F_{name}": residual[:, slot] for slot, name in enumerate(UNKNOWNS)}
        if scheme.get("stepper") == "split":  # which has no equation for Π
            del rows["F_exner"]
        return rows | {name: core.comm.allreduce(power) for name, power in powers.items()}

    arguments = core.columns, replace(model.settings, **scheme), core.background.theta
    ours = results(GeneratedVerticalTerms(core.generated, *arguments))
    theirs = results(AssembledVerticalTerms(core.assembled, *arguments))
    return {
        f"{scheme} {name}": float(np.abs(ours[name] - values).max() / np.abs(values).max())
        for name, values in theirs.items()
    }


def differences(geometry, degree, schemes=({},)):
    table, ours = {}, {"upwind": True, "diffusivity": 1.0}
    for changes in {"transport": "paper", "upwind": False}, {**ours, "viscosity": 0}, ours:
        settings = {"degree": degree, "dt": 0.01, "viscosity": 0.01, "stepper": "hevi"} | changes
        make_model = partial(small_model, geometry, **settings)
        model = term_differences(make_model, lambda model: model.diagnostics, table, set())
    for scheme in schemes:
        table |= vertical_differences(model, scheme)
    return table


if __name__ == "__main__":
    start_firedrake()
    from mpi4py import MPI

    from random_forms import disagreement

    tables = [differences(geometry, 3) for geometry in GEOMETRIES]
    tables.append({f"faces {seed}": disagreement(seed, on_faces=True) for seed in range(4)})
    if shares := MPI.COMM_WORLD.gather(tables):
        print(json.dumps([table for share in shares for table in share]))
