"""Boundary layers for the tests of mixing."""

from dataclasses import dataclass
from typing import Any, ClassVar

from equipoise import Air, Box, Case, Model, Settings

LENGTH = 3e6  # so long that sound sets no step
AREA = LENGTH**2


@dataclass(frozen=True)
class Layer(Case):
    """Three columns that are all alike, with layers of 20 m."""

    parts: Any = ()
    wind: float = 0.0
    vapour: Any = None
    lapse: float = 0.0  # of θ, in K/m
    coriolis: float = 0.0
    lid: float = 400.0

    presets: ClassVar = {
        "quick": Settings(cells=3, levels=20, degree=1, dt=10, end_time=100, output_interval=100)
    }

    def domain(self):
        return Box(length=LENGTH, height=self.lid, coriolis=self.coriolis)

    def background(self, at):
        return Air.from_theta(at.z, lambda z: 300 + self.lapse * z, vapour=self.vapour, u=self.wind)

    def components(self):
        return list(self.parts)


def column(*parts, **given):
    own = {name: given.pop(name) for name in [*given] if name in Layer.__dataclass_fields__}
    return Model(Layer(parts, **own), **given)


def columns_of(model):
    """As a component sees them."""
    from equipoise._model.model import core_of

    core = core_of(model)
    return core.adjuster.look(core.state, core.clock.time)
