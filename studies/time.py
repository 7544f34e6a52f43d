"""The full model's order in time, against a run with a much shorter step.

It uses the rising bubble, whose step resolves sound in all directions.
"""

from equipoise import Settings, Study, Trial, converge
from equipoise.testcases.rising_bubble import RisingBubble


def errors(trial: Trial) -> dict[str, float]:
    return {f"error of {name}": trial.error(name) for name in ("u", "w", "theta")}


STUDY = Study(
    case=RisingBubble(amplitude=5),
    settings=Settings(
        cells=3, levels=24, dt=0.04, end_time=4, output_interval=4, viscosity=0.01, tolerance=1e-13
    ),
    refined=["dt"],
    factors=[1, 2, 4, 8],
    reference_factor=64,
    measure=errors,
    order=2,
    variants={
        f"{integrator}, {predictor} predictor": {
            "stepper": "hevi",
            "integrator": integrator,
            "predictor": predictor,
        }
        for integrator in ("exact", "balanced", "crank-nicolson")
        for predictor in ("implicit", "paper")
    }
    | {"fully implicit": {"stepper": "implicit", "integrator": "exact", "predictor": "implicit"}},
)

if __name__ == "__main__":
    converge(STUDY)
