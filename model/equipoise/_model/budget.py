"""The totals of a state, and where its energy has come from: a row of `diagnostics.csv`."""

import numpy as np
from mpi4py import MPI

from equipoise._equations import energy
from equipoise._equations.horizontal import mass
from equipoise._equations.terms import Terms
from equipoise._geometry.state import State
from equipoise._model.core import Core
from equipoise._stepping.stepper import Powers

_SOURCES = ("viscosity", "damping", "forcing")


def integrals(terms: Terms, state: State) -> dict[str, float]:
    """Over this rank's cells."""
    return {
        "mass": terms.integral(mass, state.rho),
        "rho_theta": terms.integral(mass, state.rho_theta),
        "kinetic_horizontal": terms.integral(energy.kinetic, state.rho, state.u),
        "kinetic_vertical": terms.integral(energy.kinetic, state.rho, state.w),
        "potential": terms.integral(energy.potential, state.rho),
        "internal": terms.integral(energy.internal, state.rho_theta),
    }


def measure(
    core: Core, state: State, powers: Powers, previous_energy: float | None
) -> dict[str, float]:
    """`powers` are those of the step that led to the state, if there is a previous energy."""
    with core.stopwatch.part("diagnostics"):
        shares = integrals(core.terms, state)
        values = np.array([*shares.values(), *powers])
        core.comm.Allreduce(MPI.IN_PLACE, values)
        across, upward = core.courant.of(state)
    totals = dict(zip(shares, values.tolist(), strict=False))
    rates = Powers(*values[len(shares) :].tolist())._asdict()
    horizontal = 0.0 if core.settings.vertical_only else totals["kinetic_horizontal"]
    whole = horizontal + totals["kinetic_vertical"] + totals["potential"] + totals["internal"]
    elapsed = 0.0 if previous_energy is None else core.settings.dt
    change = 0.0 if previous_energy is None else whole - previous_energy
    sources = {f"{source}_energy": elapsed * rates.pop(source) for source in _SOURCES}
    return {
        **totals,
        "energy": whole,
        "newton_iterations": core.stepper.effort.newton_iterations,
        "wall_time": 0.0,
        **rates,
        **sources,
        "energy_remainder": change - sum(sources.values()),
        "linear_iterations": core.stepper.effort.linear_iterations,
        "courant_horizontal": across,
        "courant_vertical": upward,
    }
