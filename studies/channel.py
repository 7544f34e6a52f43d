"""The order of the whole model, against exact gravity and sound waves in a channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from equipoise import Air, Box, Case, Points, Settings, Study, Trial, converge, parameter
from equipoise.studies._isothermal import HEIGHT, TEMPERATURE, Waves

LENGTH, CENTRE = 300e3, 100e3  # m


@dataclass(frozen=True)
class Channel(Case):
    amplitude: float = parameter(1e-3, "K", "of the warm anomaly; small enough to be linear")
    width: float = parameter(5000.0, "m", "of the anomaly")
    wind: float = parameter(20.0, "m/s", "along the channel")

    def domain(self) -> Box:
        return Box(length=LENGTH, height=HEIGHT)

    def background(self, at: Points) -> Air:
        return Waves(self.planet).air(at, self.wind)

    def perturbed(self, air: Air, at: Points) -> Air:
        return air.warmed(self.exact(at, 0)["theta"] - air.theta)

    def exact(self, at: Points, time: float) -> dict[str, Any]:
        """The linear solution, as a Fourier series that has converged to round-off."""
        waves, gravity = Waves(self.planet), self.planet.gravity
        k = 2 * np.pi / LENGTH * np.arange(-128, 129)
        buoyancy = gravity * self.amplitude / TEMPERATURE
        spectrum = (
            buoyancy * np.pi**0.5 * self.width / LENGTH * np.exp(-((k * self.width / 2) ** 2))
        )
        evolved = np.array([expm(time * waves.evolution_matrix(each))[:, -1] for each in k])
        x, where = np.unique(at.x, return_inverse=True)
        phases = np.exp(1j * np.outer(x - CENTRE - self.wind * time, k))
        _, w, _, b = (phases * spectrum @ evolved).real.T[:, where.reshape(np.shape(at.x))]
        shape = waves.mode_shape(at.z)
        return {"w": w * shape, "theta": waves.air(at).theta * (1 + b * shape / gravity)}


def errors(trial: Trial) -> dict[str, float]:
    case, time = trial.model.case, trial.model.time
    assert isinstance(case, Channel)
    return {
        "error of w (m/s)": trial.error("w", lambda at: case.exact(at, time)["w"]),
        "error of θ (K)": trial.error("theta", lambda at: case.exact(at, time)["theta"]),
    }


STUDY = Study(
    case=Channel(),
    settings=Settings(
        cells=50,
        levels=16,
        dt=2.5,
        end_time=1800,
        output_interval=1800,
        tolerance=1e-11,
    ),
    refined=["cells", "levels", "dt"],
    factors=[1, 2, 4],
    measure=errors,
    order=2,
)

if __name__ == "__main__":
    converge(STUDY)
