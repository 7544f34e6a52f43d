"""What the model asks of a time stepper."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers
from equipoise._equations.column import VerticalPowers
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._solvers.statistics import SolverStatistics
from equipoise._stepping.stability import Frequencies

# The paper's power exchanges.
EXCHANGES = (
    "potential_to_kinetic",
    "internal_to_kinetic_vertical",
    "internal_to_kinetic_horizontal",
)


class Powers(NamedTuple):
    """Means over a step in W, over this rank's cells."""

    exchanges: tuple[float, float, float]
    inputs: Mapping[str, float]  # into the total energy, by the name of the process
    friction: Sequence[np.ndarray] = ()  # as in `ExplicitPowers`


class Stepper(ABC):
    statistics: SolverStatistics
    sound_courant = 120.0  # c k Δt, beyond which sound is all the work of a step
    mean_flux: Field | None = None  # if it is given an array: U, as it changed ρ in the last step

    @abstractmethod
    def step(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> Powers:
        """Write the state one step later to `out`."""

    @abstractmethod
    def powers_at(self, state: Dynamics, time: float, dt: float) -> Powers:
        """The powers at one instant."""

    def stable_dt(self, fastest: Frequencies) -> float:
        """A longer step is refused."""
        return math.inf

    def wave_frequency(self, fastest: Frequencies) -> float:
        """The highest of gravity waves and rotation that an adaptive step must resolve."""
        return fastest.waves

    @abstractmethod
    def advised_dt(self, fastest: Frequencies) -> float:
        """What an adaptive step takes, with a margin."""


def powers_from(vertical: VerticalPowers, explicit: ExplicitPowers, weight: float = 1) -> Powers:
    """`weight` is that of each evaluation of H that `explicit` has summed."""
    inputs = {name: weight * power for name, power in explicit.inputs.items()}
    inputs["damping"] = inputs.get("damping", 0) + vertical.damping
    exchanges = vertical.gravity, vertical.pressure, weight * explicit.pressure
    return Powers(exchanges, inputs, [weight * force for force in explicit.friction])
