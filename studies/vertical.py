"""The vertical step's order, against the exact sound mode of a column."""

from dataclasses import dataclass, replace

import numpy as np

from equipoise import Air, Box, Case, Planet, Points, Settings, Study, Trial, converge, parameter
from equipoise.studies._isothermal import HEIGHT, Waves

AMPLITUDE = 1e-4  # m/s, small enough to be linear
FREQUENCY = Waves(Planet()).column_frequency()  # on the Earth


@dataclass(frozen=True)
class SoundMode(Case):
    stretching: float = parameter(0.0, "", "of the levels")

    def domain(self) -> Box:
        return Box(length=1e6, height=HEIGHT, stretching=self.stretching)

    def background(self, at: Points) -> Air:
        return Waves(self.planet).air(at)

    def perturbed(self, air: Air, at: Points) -> Air:
        return replace(air, w=AMPLITUDE * Waves(self.planet).mode_shape(at.z))


def errors(trial: Trial) -> dict[str, float]:
    waves = Waves(trial.model.case.planet)
    now = AMPLITUDE * np.cos(waves.column_frequency() * trial.model.time)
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
