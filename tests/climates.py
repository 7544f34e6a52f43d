"""What the tests of a climate's processes share."""

import numpy as np

from equipoise import constants as c
from equipoise._components.inflows import Inflows
from equipoise._experiment.clock import Clock
from equipoise._model import step
from equipoise._model.budget import Ledger, totals
from equipoise._model.model import core_of


def columns(model):
    core = core_of(model)
    return core.adjuster.look(core.state, model.time)


def contents(model):
    """The true energy, the water and the dry air, from the budget's own forms."""
    core, air = core_of(model), columns(model)
    row = totals(core, core.state, 0.0)
    mass = air.dry_density * air.thickness * air.area[:, None]
    vapour, liquid = air.tracers["vapour"], air.tracers["cloud"] + air.tracers["rain"]
    at_zero = c.LATENT_HEAT + c.FREEZING * (c.LIQUID_CAPACITY - c.VAPOUR_CP)
    # `energy` gives vapour the heat capacity of as many molecules of dry air.
    beyond = c.VAPOUR_CP - c.VAPOUR_GAS_CONSTANT * (1 + c.CV / c.GAS_CONSTANT)
    more = at_zero * vapour + (beyond * vapour + c.LIQUID_CAPACITY * liquid) * air.temperature
    energy = row["energy"] + core.comm.allreduce((mass * more).sum())
    return np.array([energy, row["water"], row["mass"] - row["water"]])


def act(model, dt):
    """The components' changes of the columns alone. Returns the energy and water they declare."""
    core = core_of(model)
    inflows, state, clock = core.shared(Inflows), core.state, Clock().after_fixed(dt)
    inflows.by_name.clear()
    ledger = Ledger(core, totals(core, state, 0.0)["energy"])
    step._change(core, state, clock, ledger, last=False)
    step._adjust(core, state, clock, ledger)
    step._change(core, state, clock, ledger, last=True)
    core.restore(core.clock)
    ground, lid, water = dt * core.comm.allreduce(inflows.total() @ core.grid.column_area)
    return np.array([ground + lid, water, 0.0])
