"""The fast steppers' order in time for gravity waves, against a run with a much shorter step.

The anomaly also sends out a little sound. The steps resolve its deepest modes, which would
otherwise be damped in some runs and not in others.
"""

from equipoise import Settings, Study, Trial, converge
from equipoise.testcases.slice_gravity_wave import SliceGravityWave


def errors(trial: Trial) -> dict[str, float]:
    return {f"error of {name}": trial.error(name) for name in ("u", "w", "theta")}


STUDY = Study(
    case=SliceGravityWave(width=10e3),
    settings=Settings(
        cells=25, levels=8, dt=4, end_time=480, output_interval=480, viscosity=0.002, upwind=True
    ),
    refined=["dt"],
    factors=[1, 2, 4],
    reference_factor=32,
    measure=errors,
    order=2,
    variants={name: {"stepper": name} for name in ("split", "semi-implicit")},
)

if __name__ == "__main__":
    converge(STUDY)
