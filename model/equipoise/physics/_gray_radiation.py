"""Radiation whose opacity depends on neither wavelength nor water (Frierson and others 2006)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from equipoise._experiment.columns import AirColumns
from equipoise.physics._radiation import STEFAN_BOLTZMANN, Radiation, interface_pressures

_DEEPEST = 101325.0  # Pa, at which the optical depths are given


@dataclass(frozen=True, kw_only=True)
class GrayRadiation(Radiation):
    """The sun stands still, and is as bright as on a yearly mean."""

    surface_temperature: float | str = "sea_temperature"
    sunlight: float = 340.0  # W/m², the mean over the sphere
    contrast: float = 1.4  # of the sunlight, between the equator and the poles
    albedo: float = 0.31  # of the surface
    shortwave_depth: float = 0.2
    equator_depth: float = 6.0  # optical, for long waves
    pole_depth: float = 1.5
    well_mixed: float = 0.1  # the part of that which grows as p, and not as p⁴
    latitude: float = 0.0  # in degrees, of a box or a single column

    ranges: ClassVar = {
        "surface_temperature": (100, 2000),
        "contrast": (0, 2),
        "albedo": (0, 1),
        "well_mixed": (0, 1),
        "latitude": (-90, 90),
    }

    def adjust(self, air: AirColumns, dt: float) -> None:
        lat = air.at.lat[:, 0] if air.is_on_sphere else np.radians(self.latitude)
        sine2 = np.sin(lat) ** 2
        x = np.divide(interface_pressures(air).T, _DEEPEST, order="C")
        x4 = np.square(x * x)
        depth = self.equator_depth + (self.pole_depth - self.equator_depth) * sine2
        absorbed = -np.expm1(
            depth * np.diff(self.well_mixed * x + (1 - self.well_mixed) * x4, axis=0)
        )
        glow = STEFAN_BOLTZMANN * np.square(np.square(air.temperature.T, order="C"))

        up, down = np.zeros((2, *x.shape))
        up[0] = STEFAN_BOLTZMANN * self.ground_temperature(air) ** 4
        for low, high in enumerate(reversed(range(len(glow)))):
            up[low + 1] = up[low] + absorbed[low] * (glow[low] - up[low])
            down[high] = down[high + 1] + absorbed[high] * (glow[high] - down[high + 1])
        sun = self.sunlight * (1 + self.contrast / 4 * (1 - 3 * sine2))
        sun = sun * np.exp(-self.shortwave_depth * (x4 - x4[-1]))
        sun -= self.albedo * sun[0]  # which escapes freely
        air.stored["outgoing_longwave"], air.stored["absorbed_sunlight"] = up[-1], sun[-1]
        self.heat(air, (up - down - sun)[:-1].T, dt)
