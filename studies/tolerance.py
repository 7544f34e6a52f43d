"""Energy drift and iterations against Newton's tolerance, in vertical-only runs.

The columns are those of the baroclinic wave, unbalanced, as in section 6.1 of Lee (2021).
"""

from statistics import mean

from equipoise import Settings, Study, Trial, converge
from equipoise.constants import DAY
from equipoise.testcases.baroclinic_wave import BaroclinicWave


def drift_and_iterations(trial: Trial) -> dict[str, float]:
    first, *steps = trial.history
    return {
        "largest relative energy drift": max(abs(s["energy"] / first["energy"] - 1) for s in steps),
        "iterations per step": mean(step["newton_iterations"] for step in steps),
    }


STUDY = Study(
    case=BaroclinicWave(),
    settings=Settings(
        cells=1,
        levels=30,
        dt=120,
        end_time=DAY,
        output_interval=DAY,
        transport="paper",
        vertical_only=True,
        balance=False,
        tolerance=1e-6,
    ),
    refined=["tolerance"],
    factors=[1, 1e2, 1e4, 1e6, 1e8],
    measure=drift_and_iterations,
    variants={
        f"{integrator}, {jacobian} Jacobian": {
            "integrator": integrator,
            "vertical_pc_theta_schur_jacobian": jacobian,
        }
        for integrator in ("exact", "balanced", "crank-nicolson")
        for jacobian in ("paper", "stratified", "full")
    },
)

if __name__ == "__main__":
    converge(STUDY)
