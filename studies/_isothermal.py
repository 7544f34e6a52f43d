"""Small waves on isothermal air between rigid lids, which have exact solutions.

In the gravest vertical mode, five amplitudes that depend on x and t give all fields:

    u′ = U c(z)    v = V c(z)    w = W s(z)    p′ = ρ P c(z)    θ′ = θ B s(z)/g

This is the problem of Baldauf and Brdar (2013).
"""

from typing import Any

import numpy as np

from equipoise import Air, Points
from equipoise.constants import CP, CV, GAS_CONSTANT, GRAVITY, REFERENCE_PRESSURE

TEMPERATURE = 250.0  # K
HEIGHT = 10e3  # m
THINNING = GRAVITY / (GAS_CONSTANT * TEMPERATURE)  # of log ρ with height
SOUND_SQUARED = CP / CV * GAS_CONSTANT * TEMPERATURE
BUOYANCY_SQUARED = GRAVITY**2 / (CP * TEMPERATURE)
VERTICAL_WAVENUMBER = np.pi / HEIGHT


def isothermal(at: Points, wind: float = 0.0) -> Air:
    theta = TEMPERATURE * np.exp(BUOYANCY_SQUARED / GRAVITY * at.z)
    return Air.from_pressure(REFERENCE_PRESSURE * np.exp(-THINNING * at.z), theta, u=wind)


def mode_shape(z: Any) -> Any:
    """s(z)."""
    return np.exp(THINNING * z / 2) * np.sin(VERTICAL_WAVENUMBER * z)


def evolution_matrix(k: float) -> np.ndarray:
    """A in dY/dt = A Y, for Y = (U, W, P, B) ∝ exp(ikx) in the frame of the wind."""
    stiffness = VERTICAL_WAVENUMBER**2 + (GRAVITY / SOUND_SQUARED - THINNING / 2) ** 2
    return np.array(
        [
            [0, 0, -1j * k, 0],
            [0, 0, stiffness, 1],
            [-1j * k * SOUND_SQUARED, -SOUND_SQUARED, 0, 0],
            [0, -BUOYANCY_SQUARED, 0, 0],
        ]
    )
