"""Rayleigh friction, which stands for the drag of waves that break under the lid."""

from dataclasses import dataclass

import numpy as np

from equipoise._components.process import Process
from equipoise._components.thermal import Thermal
from equipoise._errors import UsageError
from equipoise._experiment.profiles import Profile
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise.physics._forcings import _Profiles


@dataclass(frozen=True)
class Friction(_Profiles):
    """The wind decays at this rate in 1/s, and the energy that it loses heats the air there."""

    rate: Profile

    def bind(self, on: Discretisation) -> Process:
        process, thermal, levels = Process(self, on), on.shared(Thermal), on.grid.levels

        def rates(time: float) -> np.ndarray:
            if ((values := self.values("rate", levels.middles, time, on)) < 0).any():
                raise UsageError("Friction's rate must not be negative.")
            return values

        rate_at = self.kept(rates)

        def slow(state: State, time: float, dt: float) -> None:
            before = thermal.mechanical(state)
            state.u[:, : levels.count] *= np.exp(-dt * rate_at(time - dt / 2))
            work = (before - thermal.mechanical(state)) * state.rho[:, : levels.count]
            layers = thermal.read(state)
            thermal.write(state, layers, work * levels.thickness / layers.capacity)

        process.change_state = slow
        return process
