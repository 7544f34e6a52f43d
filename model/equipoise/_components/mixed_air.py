"""What the components that mix see of the air, and what they offer to the vertical solve."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from equipoise._equations import mixing, thermodynamics
from equipoise._experiment.mixing import Mixing
from equipoise._experiment.thermodynamics import exner_from
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.constants import VAPOUR_GAS_CONSTANT


@dataclass
class Offer:
    """The fields are on the floors. The first two are weights: see `_equations/mixing.py`."""

    viscosity: Field | None = None
    diffusivity: Field | None = None
    own_diffusivities: dict[str, Field] = field(default_factory=dict)  # of some tracers
    heat_flux: Field | None = None  # of Θ, which follows no gradient
    ground: Mixing = field(default_factory=Mixing)
    # Only a closure that also mixes along the levels has these, and a model has one at most.
    stress: Field | None = None  # on the rows of u, besides that of their own shear
    wind_outflow: Field | None = None  # of ρu, in the layers
    heat_outflow: Field | None = None


class LowestAir:
    """The lowest layer, with a value for each column. Water is per kg of the whole air."""

    def __init__(self, on: Discretisation, state: State, height: np.ndarray) -> None:
        planet, self.height = on.planet, height
        volume = np.atleast_1d(on.grid.heights.volume_jacobian)[..., 0]
        rho_theta = np.asarray(state.rho_theta)[:, 0] / volume
        self.rho = np.asarray(state.rho)[:, 0] / volume
        self.theta_rho, self.exner = rho_theta / self.rho, exner_from(rho_theta, planet)
        # Π/c_p on the ground, which turns θ into a temperature there.
        self.ground_ratio = (self.exner + planet.gravity * height / self.theta_rho) / planet.cp
        self.lightness = VAPOUR_GAS_CONSTANT / planet.gas_constant
        self.vapour, self.factor, self.heat_per_theta = np.zeros(1), np.ones(1), self.exner
        if state.water:
            water = {name: np.array(state.tracers[name][:, 0]) for name in state.water}
            self.vapour, dry = water["vapour"], 1 - sum(water.values())
            self.factor = dry + self.lightness * self.vapour  # θ_ρ/θ
            capacity = planet.cv * dry
            capacity += sum(kind.heat_capacity * water[name] for name, kind in state.water.items())
            # The joules that add a unit to Θ, at fixed volume.
            self.heat_per_theta = self.exner * capacity / (planet.cv * self.factor)
        self.theta = self.theta_rho / self.factor


class MixedAir:
    """The state before it is mixed. The wind is the stored one, at the nodes of ρ."""

    def __init__(self, on: Discretisation) -> None:
        self._on, grid = on, on.grid
        self.theta, self.east, self.north = (grid.new("rho") for _ in range(3))  # θ is θ_ρ
        heights, shape = grid.heights, (grid.column_count, grid.levels.count)
        # Above the ground.
        self.middles = np.broadcast_to(heights.middles - heights.surface, shape)
        self.floors = np.broadcast_to((heights.interfaces - heights.surface)[..., :-1], shape)
        self.offers: list[Offer] = []  # so far in this step

    def read(self, state: State, time: float, dt: float) -> None:
        self.state, self.time, self.dt, terms = state, time, dt, self._on.terms
        terms.set(self.theta, thermodynamics.own_theta, state.rho, state.rho_theta)
        terms.set(self.east, mixing.wind_along, state.u, 1.0, 0.0)
        terms.set(self.north, mixing.wind_along, state.u, 0.0, 1.0)
        self.lowest, self.offers = LowestAir(self._on, state, self.middles[:, 0]), []
        vars(self).pop("speed", None)

    @cached_property
    def speed(self) -> np.ndarray:
        """Of the lowest layer's wind."""
        return np.sqrt(np.asarray(self.east)[:, 0] ** 2 + np.asarray(self.north)[:, 0] ** 2)

    def weight_of(self, diffusivity: Field, out: Field) -> Field:
        self._on.terms.set(out, mixing.floor_weight, self.state.rho, diffusivity)
        return out
