"""The horizontal order, against the steady wind on the small planet.

Its air is nearly neutral here. Stratified, the error of the levels would hide that of the cells.
"""

import numpy as np

from equipoise import Settings, Study, Trial, converge
from equipoise.testcases.gravity_wave import GravityWave


def errors(trial: Trial) -> dict[str, float]:
    steady = trial.model.case.background
    return {
        "error of u (m/s)": trial.error("u", lambda at: steady(at).u),
        "error of v (m/s)": trial.error("v", lambda at: np.zeros_like(at.z)),
    }


STUDY = Study(
    case=GravityWave(amplitude=0, buoyancy_frequency=1e-4),
    settings=Settings(cells=3, levels=8, dt=4, end_time=600, output_interval=600),
    refined=["cells", "dt"],
    factors=[1, 2, 3, 4],
    measure=errors,
    order=lambda settings: settings.degree,
    variants={f"degree {degree}": {"degree": degree} for degree in (2, 3, 4)},
)

if __name__ == "__main__":
    converge(STUDY)
