"""The true energy of moist air, and how far it and the water follow the declared inflows."""

from collections.abc import Mapping

import numpy as np

from equipoise._components.inflows import Inflows
from equipoise._equations import energy
from equipoise._experiment.water import WARM_WATER, surplus_capacity
from equipoise._geometry.field import in_space
from equipoise._model.core import Core
from equipoise._state.state import State

MOIST_ENERGY = "moist_energy"


def water_energy(core: Core, state: State) -> float:
    """This rank's share of all that the dry formula leaves out."""
    others = [(k, state.tracers[k.name]) for k in state.water.values() if k not in WARM_WATER]
    sums = (
        sum(q for _, q in others),
        sum(surplus_capacity(kind, core.planet) * q for kind, q in others),
        sum(kind.latent_energy * q for kind, q in others),
    )
    warm = (state.tracers[kind.name] for kind in WARM_WATER)
    rest = (in_space(np.asarray(values), "rho") if others else 0.0 for values in sums)
    return core.terms.integral(energy.of_water, state.rho, state.rho_theta, *warm, *rest)


def moist_columns(
    core: Core, before: Mapping[str, float] | None, after: Mapping[str, float], dt: float
) -> dict[str, float]:
    """In J and kg over the step from the totals `before`, if there was one."""
    declared = core.shared(Inflows).by_name if before else {}
    names = [*dict.fromkeys(p.name for p in core.processes if p.may_declare)]
    shares = np.zeros((len(names), 3))
    for share, name in zip(shares, names, strict=True):
        if name in declared:
            share[:] = dt * declared[name] @ core.grid.column_area
    sums = core.comm.allreduce(shares)
    (ground, lid, water), before = sums.sum(axis=0).tolist(), before or after
    columns = {
        MOIST_ENERGY: after[MOIST_ENERGY],
        "ground_inflow": ground,
        "lid_inflow": lid,
        "moist_energy_remainder": after[MOIST_ENERGY] - before[MOIST_ENERGY] - ground - lid,
        "water_remainder": after["water"] - before["water"] - water,
    }
    for name, (ground, lid, water) in zip(names, sums.tolist(), strict=True):
        columns |= {f"{name}_inflow": ground + lid, f"{name}_water_inflow": water}
    return columns
