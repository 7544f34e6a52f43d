"""The vertical step's order, against the exact sound mode of a column."""

from dataclasses import dataclass, replace

import numpy as np

from equipoise import Air, Box, Case, Points, Settings, Study, Trial, converge, parameter
from equipoise.studies import _isothermal as waves

AMPLITUDE = 1e-4  # m/s, small enough to be linear
FREQUENCY = np.sqrt(waves.SOUND_SQUARED * (waves.VERTICAL_WAVENUMBER**2 + waves.THINNING**2 / 4))


@dataclass(frozen=True)
class SoundMode(Case):
    stretching: float = parameter(0.0, "", "of the levels")

    def domain(self) -> Box:
        return Box(length=1e6, height=waves.HEIGHT, stretching=self.stretching)

    def background(self, at: Points) -> Air:
        return waves.isothermal(at)

    def perturbed(self, air: Air, at: Points) -> Air:
        return replace(air, w=AMPLITUDE * waves.mode_shape(at.z))


def errors(trial: Trial) -> dict[str, float]:
    now = AMPLITUDE * np.cos(FREQUENCY * trial.model.time)
    error = trial.error("w", lambda at: now * waves.mode_shape(at.z))
    return {"error of w, over its amplitude": error / AMPLITUDE}


STUDY = Study(
    case=SoundMode(),
    settings=Settings(
        cells=3,
        degree=1,
        levels=10,
        dt=2,
        end_time=76,  # a period and a quarter, when an error of phase shows most
        output_interval=76,
        vertical_only=True,
        tolerance=1e-13,
    ),
    refined=["levels", "dt"],
    factors=[1, 2, 4, 8, 16],
    measure=errors,
    order=2,
    variants={"even levels": {"stretching": 0.0}, "stretched levels": {"stretching": 15.0}},
)

if __name__ == "__main__":
    converge(STUDY)
