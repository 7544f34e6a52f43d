"""The sea and the boundary layer of Reed and Jablonowski's (2012) simple physics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.process import BuiltIn, Process
from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.component import Stored
from equipoise._experiment.thermodynamics import pressure_from
from equipoise._state.discretisation import Discretisation
from equipoise.physics._surface import Surface, Value, _Surface

_TOP, _FADING = 850e2, 100e2  # Pa


@dataclass(frozen=True)
class ReedJablonowski(BuiltIn):
    """Bulk formulas, and the diffusivity C U z of the lowest layer, which fades above 850 hPa."""

    temperature: Value  # of the sea, in K
    exchange_coefficient: Value = 0.0011  # of heat and vapour
    drag: bool = True  # without it, the wind is neither slowed nor mixed

    name, flags = "surface", Surface.flags

    def __post_init__(self) -> None:
        if not isinstance(self.drag, bool | np.bool_):
            raise UsageError(f"ReedJablonowski's drag must be True or False, not {self.drag!r}.")
        self.surface()

    def surface(self, drag: Value = 0.0) -> Surface:
        exchange = self.exchange_coefficient
        if exchange is None or self.temperature is None:
            raise UsageError("ReedJablonowski needs a temperature and an exchange_coefficient.")
        return Surface(
            temperature=self.temperature,
            drag_coefficient=drag,
            exchange_coefficient=exchange,
            least_wind=1e-3,
        )

    def stored(self) -> Sequence[Stored]:
        return self.surface().stored()

    def bind(self, on: Discretisation) -> Process:
        return _Mixing(self, on)


class _Mixing(_Surface):
    def __init__(self, component: ReedJablonowski, on: Discretisation) -> None:
        def drag(at: Points, time: float) -> Any:
            return np.minimum(7e-4 + 6.5e-5 * self._speed, 0.002)

        super().__init__(component.surface(drag if component.drag else 0.0), on)
        self.component, self._drags = component, component.drag
        self._profile, *self._weights = (on.grid.new("w") for _ in range(3))

    def offer(self, air: MixedAir) -> Offer:
        self._speed = air.speed
        offer, grid = super().offer(air), self.on.grid
        rho_theta = air.state.rho_theta[:, : grid.levels.count] / grid.heights.volume_jacobian
        pressure = pressure_from(np.asarray(rho_theta), self.on.planet)
        above = np.maximum(_TOP - (pressure[:, 1:] + pressure[:, :-1]) / 2, 0) / _FADING
        length = air.lowest.height[:, None] * np.exp(-above * above)

        def weight(exchange: Any, number: int) -> Any:
            self._profile[:, 1 : grid.levels.count] = exchange[:, None] * length
            return air.weight_of(self._profile, self._weights[number])

        viscosity = weight(offer.ground.drag, 0) if self._drags else None
        return replace(
            offer, viscosity=viscosity, diffusivity=weight(offer.ground.heat_exchange, 1)
        )
