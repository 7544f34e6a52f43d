"""What the model asks of a time stepper."""

from typing import NamedTuple, Protocol

from equipoise._dynamics.tendencies import ExplicitPowers
from equipoise._equations.column import VerticalPowers
from equipoise._geometry.state import State
from equipoise._solvers.statistics import SolverStatistics


class Powers(NamedTuple):
    """Means over a step in W, over this rank's cells. The last three change the total energy."""

    potential_to_kinetic: float
    internal_to_kinetic_vertical: float
    internal_to_kinetic_horizontal: float
    viscosity: float
    damping: float
    forcing: float


class Stepper(Protocol):
    statistics: SolverStatistics

    def step(self, state: State, time: float, out: State) -> Powers:
        """Write the state one step later to `out`."""

    def powers_at(self, state: State, time: float) -> Powers:
        """The powers at one instant."""


def powers_from(vertical: VerticalPowers, explicit: ExplicitPowers, weight: float = 1) -> Powers:
    """`weight` is that of each evaluation of H that `explicit` has summed."""
    return Powers(
        potential_to_kinetic=vertical.gravity,
        internal_to_kinetic_vertical=vertical.pressure,
        internal_to_kinetic_horizontal=weight * explicit.pressure,
        viscosity=weight * explicit.viscosity,
        damping=vertical.damping,
        forcing=weight * explicit.forcing,
    )
