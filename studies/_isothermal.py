"""Small waves on isothermal air between rigid lids, which have exact solutions.

In the gravest vertical mode, five amplitudes that depend on x and t give all fields:

    u′ = U c(z)    v = V c(z)    w = W s(z)    p′ = ρ P c(z)    θ′ = θ B s(z)/g

This is the problem of Baldauf and Brdar (2013).
"""

from typing import Any

import numpy as np

from equipoise import Air, Planet, Points

TEMPERATURE = 250.0  # K
HEIGHT = 10e3  # m
VERTICAL_WAVENUMBER = np.pi / HEIGHT


class Waves:
    def __init__(self, planet: Planet) -> None:
        self.planet = planet
        self.thinning = planet.gravity / (planet.gas_constant * TEMPERATURE)  # of log ρ with height
        self.sound_squared = planet.cp / planet.cv * planet.gas_constant * TEMPERATURE
        self.buoyancy_squared = planet.gravity**2 / (planet.cp * TEMPERATURE)

    def air(self, at: Points, wind: float = 0.0) -> Air:
        """Without waves."""
        theta = TEMPERATURE * np.exp(self.buoyancy_squared / self.planet.gravity * at.z)
        pressure = self.planet.reference_pressure * np.exp(-self.thinning * at.z)
        return Air.from_pressure(pressure, theta, u=wind, planet=self.planet)

    def mode_shape(self, z: Any) -> Any:
        """s(z)."""
        return np.exp(self.thinning * z / 2) * np.sin(VERTICAL_WAVENUMBER * z)

    def column_frequency(self) -> float:
        """That of the sound wave that does not vary with x."""
        return np.sqrt(self.sound_squared * (VERTICAL_WAVENUMBER**2 + self.thinning**2 / 4))

    def evolution_matrix(self, k: float) -> np.ndarray:
        """A in dY/dt = A Y, for Y = (U, W, P, B) ∝ exp(ikx) in the frame of the wind."""
        eckart = self.planet.gravity / self.sound_squared - self.thinning / 2
        return np.array(
            [
                [0, 0, -1j * k, 0],
                [0, 0, VERTICAL_WAVENUMBER**2 + eckart**2, 1],
                [-1j * k * self.sound_squared, -self.sound_squared, 0, 0],
                [0, -self.buoyancy_squared, 0, 0],
            ]
        )
