"""Evaluate every term by kernel and by form. As a script, it runs under mpiexec."""

import json
from dataclasses import replace

import numpy as np

from equipoise._startup import start_firedrake
from support import GEOMETRIES, add_noise, small_model

DEGREES = [1, 2, 3, 4, 5]


def totals(grid, integrals):
    return {name: grid.comm.allreduce(value) for name, value in integrals._asdict().items()}


def explicit_terms(model, terms):
    """Each term of H, given the same noisy inputs, and the integrals."""
    from equipoise._geometry.state import State

    core, state = model._core, model._state
    grid, given = core.grid, core.explicit
    given.evaluate(state, 0.0, State(grid))
    scalar, vector, nodal = grid.new_scalar, grid.new_vector, grid.new_nodal
    calls = {
        "exner": ([state.rho_theta], [scalar]),
        "mean_exner": ([state.rho_theta, state.w / 10], [scalar]),
        "add_vertical_divergence": ([state.w], [scalar]),
        "vorticity_curl": ([given.omega], [vector, scalar]),
        "own_theta": ([state.rho, state.rho_theta], [scalar]),
        "layer_theta": ([state.rho, state.rho_theta], [scalar]),
        "vertical_flux": ([state.rho, state.w], [scalar]),
        "horizontal_kinetic": ([state.u], [scalar]),
        "add_vertical_kinetic": ([state.w], [scalar]),
        "add_vertical_gradient": ([given.kinetic], [scalar]),
        "divergence": ([state.u], [scalar]),
        "vertical_vorticity": ([state.u], [nodal]),
        "flux": ([state.rho, state.u], [vector]),
        "gradient": ([given.exner], [vector]),
        "vector_laplacian": ([state.w * given.zeta.max(), given.zeta], [vector]),
        "horizontal_vorticity": ([state.u, state.w], [vector]),
        "vortex_force": (
            [state.rho, given.zeta, given.omega, given.mass_flux, given.vertical_flux],
            [vector, scalar],
        ),
    }
    results = {}
    for name, (inputs, makers) in calls.items():
        outputs = [make() for make in makers]
        getattr(terms, name)(*inputs, *outputs)
        for number, (make, output) in enumerate(zip(makers, outputs, strict=True)):
            if make == vector:
                grid.vector_rows.sum_over_ranks(output)
            results[f"{name}[{number}]"] = output
    return results | totals(grid, terms.integrals(state))


def vertical_terms(model, terms):
    """The four residuals and the powers, between unrelated noisy states."""
    core, vectors = model._core, []
    for seed in (10, 20, 30):
        state = add_noise(type(model)(model.case, model.settings), seed)._state
        state.w[:, 1:10] += 5  # or the powers would be sums that nearly cancel
        exner = core.grid.new_scalar()
        core.kernels.exner(state.rho_theta, exner)
        vectors.append(core.columns.new_vector())
        exner *= 1.01 if seed == 30 else 1  # the iterate need not obey the equation of state
        core.columns.pack([state.w, state.rho, state.rho_theta, exner], vectors[-1])
    residual = core.columns.new_vector()
    terms.residual(*vectors, residual)
    rows = {f"F_{n}": residual[:, i] for i, n in enumerate(["w", "rho", "rho_theta", "exner"])}
    return rows | totals(core.grid, terms.powers(vectors[0], vectors[2]))


def differences(geometry, degree, schemes=({},)):
    """The largest relative difference between kernel and form, for each term."""
    from equipoise._forms.terms import FormTerms
    from equipoise._forms.vertical import FormVerticalTerms
    from equipoise._kernels.columns import CompiledVerticalTerms

    model = add_noise(small_model(geometry, degree=degree))
    core = model._core
    core.columns.damping[-3:] = [0.01, 0.02, 0.04]
    pairs = {"": [explicit_terms(model, t) for t in (core.kernels, FormTerms(core.assembler))]}
    for scheme in schemes:
        settings = replace(model.settings, **scheme)
        compiled = CompiledVerticalTerms(core.columns, settings, core.background_theta)
        forms = FormVerticalTerms(core.assembler, core.columns, settings, core.background_theta)
        pairs[f"{scheme} "] = [vertical_terms(model, terms) for terms in (compiled, forms)]
    return {
        prefix + name: float(np.abs(kernel[name] - form[name]).max() / np.abs(form[name]).max())
        for prefix, (kernel, form) in pairs.items()
        for name in form
    }


if __name__ == "__main__":
    start_firedrake()
    from mpi4py import MPI

    shares = MPI.COMM_WORLD.gather([differences(g, p) for g in GEOMETRIES for p in DEGREES])
    if shares:
        print(json.dumps([table for share in shares for table in share]))
