"""Chlorine splits in sunlight and pairs up in the dark, while the baroclinic wave stirs it.

The toy chemistry of Lauritzen and others (2015). The total, cl + 2 cl2, must stay 4e-6 everywhere,
which tests the limiter.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from equipoise import AirColumns, Points, Tracer, main
from equipoise.testcases.baroclinic_wave import BaroclinicWave

TOTAL = 4e-6
SUN = np.radians([300, 20])


def photolysis(at: Points) -> np.ndarray:
    """A quarter of its rate."""
    lon, lat = SUN
    height = np.sin(at.lat) * np.sin(lat) + np.cos(at.lat) * np.cos(lat) * np.cos(at.lon - lon)
    return np.maximum(height, 0) / 4


def steady_atoms(at: Points) -> np.ndarray:
    rate = photolysis(at)
    return np.sqrt(rate**2 + 2 * rate * TOTAL) - rate


def new_atoms(rate: np.ndarray, atoms: np.ndarray, total: np.ndarray, dt: float) -> np.ndarray:
    """The exact change of cl over a step."""
    root = np.sqrt(rate**2 + 2 * rate * total)
    decay = np.exp(-4 * root * dt)
    span = np.where(root * dt > 1e-16, (1 - decay) / np.maximum(root, 1e-300), 4 * dt)
    return (
        -span * (atoms - root + rate) * (atoms + root + rate) / (1 + decay + span * (atoms + rate))
    )


@dataclass(frozen=True)
class Terminator(BaroclinicWave):
    perturbation = "exponential"
    presets: ClassVar = {
        **BaroclinicWave.presets,
        "paper": replace(BaroclinicWave.presets["medium"], cells=24, dt=120),
    }

    def tracers(self) -> list[Tracer]:
        return [
            Tracer("cl", "kg kg-1", steady_atoms),
            Tracer("cl2", "kg kg-1", lambda at: (TOTAL - steady_atoms(at)) / 2),
        ]

    def physics(self, air: AirColumns, dt: float) -> None:
        atoms, pairs = air.tracers["cl"], air.tracers["cl2"]
        at = Points(air.at.x[:, :1], air.at.y[:, :1], 0)
        change = new_atoms(photolysis(at), atoms, atoms + 2 * pairs, dt)
        atoms += change
        pairs -= change / 2


if __name__ == "__main__":
    main(Terminator())
