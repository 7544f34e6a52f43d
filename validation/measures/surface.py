"""The figures of docs/validation-surface.md."""

from pathlib import Path

import numpy as np

from equipoise.plots._runs import Run
from equipoise.plots._statistics import Statistics
from validation.measures.readings import Figures, finite, parts


def _ninth_hour(folder: Path) -> tuple[float, ...]:
    statistics = Statistics(Run(folder), start=8 * 3600)
    z, (u, v, theta) = statistics.z, (finite(statistics.mean(n)) for n in ("u", "v", "theta"))
    speed = np.hypot(u, v)
    stress = np.hypot(*(statistics.mean(f"surface_{name}_flux") for name in "uv"))
    return (
        statistics.mean("stress_depth"),
        np.sqrt(stress),
        statistics.mean("surface_theta_flux"),
        speed.max(),
        z[speed.argmax()],
        np.interp(10, z, np.degrees(np.arctan2(v, u))),
        np.interp(100, z, theta),
    )


CASES: dict[str, Figures] = {
    "stable_layer": parts(
        [
            "depth (m)",
            "u* (m/s)",
            "heat flux at the ground (K m/s)",
            "speed of the jet (m/s)",
            "its height (m)",
            "turning at 10 m (degrees)",
            "θ at 100 m (K)",
        ],
        _ninth_hour,
    )
}
