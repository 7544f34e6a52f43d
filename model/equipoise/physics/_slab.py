"""A sea that is one well-mixed layer, with no currents and no ice."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from equipoise._components.inflows import Inflows
from equipoise._components.process import BuiltIn, Process
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.component import Stored
from equipoise._geometry.faults import place_of
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.constants import LIQUID_CAPACITY
from equipoise.physics._column_physics import check_range

SEA = "sea_temperature"
_CAPACITY = 1035 * 3989.24  # of sea water, in J/(m³ K)


@dataclass(frozen=True)
class Slab(BuiltIn):
    """It pays for all that the other components declare to have passed through the ground."""

    depth: float = 2.5  # m
    initial: float | Callable[[Points], Any] = 285.0  # K

    flags = ("slab",)

    def __post_init__(self) -> None:
        check_range(self, "depth", 1e-3, math.inf)
        if not callable(self.initial):
            check_range(self, "initial", 100, 2000)

    def stored(self) -> Sequence[Stored]:
        return [Stored(SEA, "K", self.initial, surface=True)]

    def bind(self, on: Discretisation) -> Process:
        if place := place_of(on.grid, ~(on.state.stored_values(SEA) >= 100)[:, None]):
            raise UsageError(f"Slab's initial temperature must be in K, and is not at {place}.")
        process = Process(self, on)
        level = on.planet.gravity * on.grid.heights.surface[..., 0]

        def pay(state: State, time: float, dt: float) -> None:
            (energy, _, water), sea = on.shared(Inflows).total(), state.stored_values(SEA)
            # Water of its own temperature keeps its depth as it is.
            sea -= (
                dt * (energy - water * (LIQUID_CAPACITY * sea + level)) / (_CAPACITY * self.depth)
            )
            if place := place_of(on.grid, (sea <= 0)[:, None]):
                raise RunError(f"the slab is too thin for this step, at {place}")

        process.change_state, process.adjusts_last, process.averaged = pay, True, (SEA,)
        return process
