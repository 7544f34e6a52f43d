"""Open sides for a box: near its edges, all of the air is drawn toward that outside."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real

import numpy as np

from equipoise._components.arrays import on_columns, on_wind_rows
from equipoise._components.process import BuiltIn, Process
from equipoise._errors import UsageError
from equipoise._experiment.air import Air, Points, on_planet
from equipoise._experiment.domains import Box
from equipoise._state.discretisation import Discretisation
from equipoise._state.observed import Observed
from equipoise._state.state import State

# By default the wind and the waves lose so many factors of e between leaving and coming back. More
# would hold the edge so stiffly that it reflects, which cannot happen to what is only carried.
_DAMPING, _FOR_TRACERS = 2.5, 4.0
_LEAST_SPEED = 10.0  # m/s, as of gravity waves in calm air


@dataclass(frozen=True)
class Relaxation(BuiltIn):
    """Within `width` metres of an edge, at a rate that rises as sin² to `rate` per second.

    Water and tracers relax four times as fast. By default the rate follows each level's wind.
    The air outside is the background, or `toward(at, time)`. That is asked for at every step, or
    every `interval` seconds, and is then linear in between.
    """

    width: float
    rate: float | None = None
    toward: Callable[[Points, float], Air] | None = None
    interval: float | None = None

    name, flags = "relaxation", ("relaxation_width",)

    def __post_init__(self) -> None:
        for name in ("width", "rate", "interval"):
            value = getattr(self, name)
            is_positive = isinstance(value, Real) and 0 < float(value) < math.inf
            if not is_positive and (value is not None or name == "width"):
                raise UsageError(f"Relaxation's {name} must be positive, not {value!r}.")
        try:
            if self.toward is not None:
                inspect.signature(self.toward).bind("at", "time")
        except TypeError:
            raise UsageError("Relaxation's toward must be a function of (at, time).") from None

    def bind(self, on: Discretisation) -> Process:
        return _Relaxation(self, on)


class _Relaxation(Process):
    """All fields relax alike, so that neither sound nor a long gravity wave meets an obstacle."""

    moves_mass = is_outside = True

    def __init__(self, zone: Relaxation, on: Discretisation) -> None:
        super().__init__(zone, on)
        grid, box, self._zone = on.grid, on.grid.domain, zone
        if not isinstance(box, Box):
            raise UsageError("a sphere has no sides to open: --relaxation-width is for a box.")
        sides = [box.length] if box.width is None else [box.length, box.width]
        least = 2 * max(sides) / (grid.chart.shape[1] * grid.degree)
        if not least <= zone.width < min(sides) / 2:
            raise UsageError(
                f"the relaxation's width of {zone.width:g} m must be at least that of two nodes, "
                f"{least:g} m, and less than half of the box, {min(sides) / 2:g} m."
            )

        def share(at: Points) -> np.ndarray:
            places = zip((at.x, at.y), sides, strict=False)
            distances = np.array([np.minimum(x, side - x) for x, side in places])
            inside = np.cos(np.pi / 2 * np.maximum(1 - distances / zone.width, 0)) ** 2
            return 1 - inside.prod(axis=0)

        self._outside_at = lru_cache(maxsize=2)(self._outside)
        first = Observed(on, self._outside_at(0.0))
        speeds = np.max(on.comm.allgather(np.hypot(first["u"], first["v"]).max(axis=0)), axis=0)
        rate = zone.rate or _DAMPING * np.maximum(speeds, _LEAST_SPEED) / zone.width
        places = on_columns, on_wind_rows
        self._rates = [grid.levels.padded(rate * place(grid, share)) for place in places]
        self.change_state = self._relax

    def _outside(self, time: float) -> State:
        if not (toward := self._zone.toward):
            outside = self.on.background.state()
        else:
            with on_planet(self.on.planet):
                outside = self.on.background.state(lambda at: toward(at, time))
        if outside.water.keys() != self.on.state.water.keys():
            raise UsageError(
                "the air outside must have vapour if the air inside has, and only then."
            )
        return outside

    def _relax(self, state: State, time: float, dt: float) -> None:
        weights = {time if self._zone.toward else 0.0: 1.0}
        if self._zone.toward and (interval := self._zone.interval):
            count, part = divmod(time / interval, 1)
            weights = {count * interval: 1 - part, (count + 1) * interval: part}
        outsides = [(_carried(self._outside_at(t)), w) for t, w in weights.items() if w > 1e-12]
        of_scalars, of_wind = (-np.expm1(-dt * rates) for rates in self._rates)
        shares = [of_wind if field is state.u else of_scalars for field in state.fields.values()]
        if state.tracers:
            shares += [-np.expm1(-dt * _FOR_TRACERS * self._rates[0])] * len(state.tracers)
        for number, field in enumerate(_carried(state)):
            gap = sum((weight * fields[number] for fields, weight in outsides), -field)
            field += gap * shares[number]


def _carried(state: State) -> list[np.ndarray]:
    return [*state.fields.values(), *state.tracers.values()]
