"""Refine the grid and the step for the deep baroclinic jet on a planet 20 times smaller.

It is a steady solution of the deep equations, and of no others.
"""

from equipoise import Settings, Study, Trial, converge
from equipoise.testcases.baroclinic_wave import BaroclinicWave

STEADY = BaroclinicWave(amplitude=0, shrink=20)


def errors(trial: Trial) -> dict[str, float]:
    return {
        "error of u (m/s)": trial.error("u", lambda at: STEADY.background(at).u),
        "error of v (m/s)": trial.error("v", lambda at: 0),
    }


STUDY = Study(
    case=STEADY,
    settings=Settings(cells=3, levels=8, dt=40, end_time=2000, output_interval=2000, deep=True),
    refined=["cells", "levels", "dt"],
    factors=[1, 2, 4],
    measure=errors,
    order=2,
)

if __name__ == "__main__":
    converge(STUDY)
