"""Rayleigh damping of w under the lid, which keeps waves from coming back."""

from dataclasses import dataclass

import numpy as np

from equipoise._components.process import BuiltIn, Process
from equipoise._errors import UsageError
from equipoise._state.discretisation import Discretisation


@dataclass(frozen=True)
class Sponge(BuiltIn):
    """Its rate rises as sin² over the top `depth` metres, to `rate` per second at the lid."""

    depth: float
    rate: float

    name, flags = "damping", ("sponge_depth", "sponge_rate")

    def bind(self, on: Discretisation) -> Process:
        process, levels, lid = Process(self, on), on.grid.levels, on.grid.domain.height
        if not levels.thickness[-1] < self.depth <= lid:
            raise UsageError(
                f"the sponge's depth of {self.depth:g} m must be more than the top layer's, "
                f"{levels.thickness[-1]:g} m, and at most the lid's height, {lid:g} m."
            )
        within = np.maximum(levels.interfaces[:-1] - (lid - self.depth), 0) / self.depth
        process.damping = self.rate * np.sin(np.pi / 2 * within) ** 2
        return process


@dataclass(frozen=True)
class TopDamping(BuiltIn):
    """What `Case.damping_rates` is short for: in 1/s, on the interfaces from the highest down."""

    rates: tuple[float, ...]

    name, flags = "damping", ("damping_rates",)

    def bind(self, on: Discretisation) -> Process:
        process, rates = Process(self, on), np.zeros(on.grid.levels.count)
        own = self.rates[: len(rates) - 1]
        rates[::-1][: len(own)] = own
        process.damping = rates
        return process
