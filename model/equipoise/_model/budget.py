"""The totals of a state, and where its energy has come from: a row of `diagnostics.csv`."""

import numpy as np
from mpi4py import MPI

from equipoise._equations import energy
from equipoise._equations.horizontal import mass
from equipoise._experiment.water import WATER
from equipoise._geometry.state import Carried, State
from equipoise._model.core import Core
from equipoise._stepping.stepper import Powers

_SOURCES = ("viscosity", "damping", "forcing")
_SUMS = ("mass", "rho_theta", "kinetic_horizontal", "kinetic_vertical", "potential", "internal")
# The columns that every run of this release has.
STANDING = frozenset(
    {
        *("step", "time", *_SUMS, "energy", "newton_iterations", "linear_iterations", "wall_time"),
        *({*Powers._fields} - {*_SOURCES}),
        *(f"{source}_energy" for source in _SOURCES),
        *("energy_remainder", "courant_horizontal", "courant_vertical"),
    }
)


def totals(
    core: Core, state: State, carried: Carried | None = None, **shares: float
) -> dict[str, float]:
    """Over all ranks. Any further `shares` of this rank are summed with them."""
    terms, motion = core.terms, core.explicit.motion
    motion.diagnose(state)
    upward, sloping = motion.energies()
    shares |= {
        "mass": terms.integral(mass, state.rho),
        "rho_theta": terms.integral(mass, state.rho_theta),
        "kinetic_horizontal": terms.integral(energy.kinetic, state.rho, state.u) + sloping,
        "kinetic_vertical": upward,
        "potential": terms.integral(energy.potential, state.rho),
        "internal": terms.integral(energy.internal, state.rho_theta),
        "energy": sloping,
    }
    for name, amount in carried.fields.items() if carried else ():
        total = "water" if name in WATER else name
        shares[total] = shares.get(total, 0) + terms.integral(energy.content, state.rho, amount)
    has_ground_total = carried is not None and "precipitation" not in carried.fields
    if carried and has_ground_total:
        shares["precipitation"] = float(np.sum(core.grid.column_area * carried.precipitation))
    values = np.array([*shares.values()])
    core.comm.Allreduce(MPI.IN_PLACE, values)
    sums = dict(zip(shares, values.tolist(), strict=True))
    if has_ground_total and not core.is_moist and not sums["precipitation"]:
        del sums["precipitation"]  # a dry run has it only once something has landed
    # On their own, the columns conserve all but |v|²/2.
    horizontal = sums["energy" if core.settings.vertical_only else "kinetic_horizontal"]
    sums["energy"] = horizontal + sums["kinetic_vertical"] + sums["potential"] + sums["internal"]
    return sums


def measure(
    core: Core,
    state: State,
    carried: Carried,
    powers: Powers,
    previous_energy: float | None = None,
    before_physics: float | None = None,
) -> dict[str, float]:
    """`powers` are those of the step that led to the state, if there is a previous energy."""
    with core.stopwatch.part("diagnostics"):
        sums = totals(core, state, carried, **{f" {n}": p for n, p in powers._asdict().items()})
        across, upward = core.courant.of(state, core.explicit.motion.zeta_dot())
    rates, whole = {name: sums.pop(f" {name}") for name in Powers._fields}, sums["energy"]
    elapsed = 0.0 if previous_energy is None else core.settings.dt
    dynamics = whole if before_physics is None else before_physics
    change = 0.0 if previous_energy is None else dynamics - previous_energy
    sources = {f"{source}_energy": elapsed * rates.pop(source) for source in _SOURCES}
    if core.prescribed_wind:
        sources["forcing_energy"] = change
    return {
        **{name: sums.pop(name) for name in (*_SUMS, "energy")},
        "newton_iterations": core.stepper.statistics.newton_iterations,
        "wall_time": 0.0,
        **rates,
        **sources,
        "energy_remainder": change - sum(sources.values()),
        "linear_iterations": core.stepper.statistics.linear_iterations,
        "courant_horizontal": across,
        "courant_vertical": upward,
        **sums,
        **({} if before_physics is None else {"physics_energy": whole - before_physics}),
    }
