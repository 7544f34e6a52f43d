"""Evaluate terms by their generated kernels and by Firedrake. The script runs under mpiexec."""

import json
from dataclasses import replace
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


def explicit_differences(model):
    """For each term that H and the integrals use, with the inputs that they give it."""
    from equipoise._dynamics.diffusion import Background, Diffusion
    from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
    from equipoise._equations.terms import Terms
    from equipoise._geometry.state import State
    from equipoise._model.budget import totals
    from equipoise._model.model import core_of

    core, table = core_of(model), {}

    class Both(Terms):
        def build(self, term):
            kernels = core.generated.build(term), core.assembled.build(term)
            name = f"{term.form.__name__} {term.inputs} {term.outputs}"

            def kernel(outputs, inputs, scale, add):
                if name not in table:
                    table[name] = difference(core.grid, kernels, term.outputs, inputs)
                kernels[0](outputs, inputs, scale, add)

            return kernel

    both, spread = Both(core.grid), State(core.grid)
    spread.values[:] = core.state.values / 20
    papers = {"transport": "paper", "upwind": False}
    ours = {"upwind": True, "diffusivity": 1.0}
    for changes, viscosity, path in (papers, 1.0, None), (ours, 1.0, spread), (ours, 0.0, None):
        settings = replace(model.settings, **changes)
        parts, theta, diffusion = (core.grid, both, core.mass), core.background_theta, None
        if settings.diffusivity:
            diffusion = Diffusion(*parts, settings, Background(theta, None, {}), lambda: 0.0)
        explicit = Tendencies(*parts, viscosity, settings, theta, diffusion, core.stopwatch)
        explicit.evaluate(core.state, 0.0, State(core.grid), ExplicitPowers(), path)
    with mock.patch.multiple(core, terms=both, explicit=explicit):
        totals(core, core.state)
    return table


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
        terms.residual(*vectors, residual)
        powers = terms.powers(vectors[0], vectors[2])._asdict()
        rows = {f"F_{name}": residual[:, slot] for slot, name in enumerate(UNKNOWNS)}
        return rows | {name: core.comm.allreduce(power) for name, power in powers.items()}

    arguments = core.columns, replace(model.settings, **scheme), core.background_theta
    ours = results(GeneratedVerticalTerms(core.generated, *arguments))
    theirs = results(AssembledVerticalTerms(core.assembled, *arguments))
    return {
        f"{scheme} {name}": float(np.abs(ours[name] - values).max() / np.abs(values).max())
        for name, values in theirs.items()
    }


def differences(geometry, degree, schemes=({},)):
    model = add_noise(small_model(geometry, degree=degree))
    table = explicit_differences(model)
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
