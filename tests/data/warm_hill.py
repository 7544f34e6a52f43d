"""The case of the stored run in format-5-slab."""

from dataclasses import dataclass

from rainy_hill import RainyHill

from equipoise import Component, Stored, main


@dataclass(frozen=True)
class Heating(Component):
    flux: float = 300.0

    def stored(self):
        return [Stored("heat_given", "J m-2", surface=True)]

    def adjust(self, air, dt):
        air.temperature[:, 0] += dt * self.flux / air.heat_capacity[:, 0]
        air.stored["heat_given"] += dt * self.flux


class WarmHill(RainyHill):
    def components(self):
        return [Heating()]


main(WarmHill())
