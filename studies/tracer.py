"""Refine the grid for two smooth hills that a deforming flow carries round, without the limiter.

The exact solution is known only at the end, when the hills are back.
"""

from equipoise import Settings, Study, converge
from equipoise.testcases.tracer_deformation import PERIOD, TracerDeformation, hills

if __name__ == "__main__":
    converge(
        Study(
            case=TracerDeformation(shape="hills"),
            settings=Settings(
                cells=8, levels=2, dt=1800, end_time=PERIOD, output_interval=PERIOD, limiter=False
            ),
            refined=["cells", "dt"],
            factors=[1, 2, 4],
            variants={f"degree {degree}": {"degree": degree} for degree in (2, 3, 4)},
            measure=lambda trial: {"error of q1": trial.error("q1", hills)},
            order=lambda settings: settings.degree,
        )
    )
