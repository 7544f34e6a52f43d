"""The figures of docs/validation-large-eddies.md."""

from pathlib import Path

import numpy as np

from equipoise.constants import GRAVITY
from equipoise.plots._runs import Run
from equipoise.plots._statistics import Statistics
from validation.measures.readings import Figures, crossing, diagnostics, finite, parts


def _convective(folder: Path) -> tuple[float, ...]:
    """From 5400 s to the end."""
    statistics = Statistics(run := Run(folder), start=5400)
    z, surface = statistics.z, run.description["parameters"]["heat_flux"]
    theta, variance, flux = (
        finite(statistics.mean(n)) for n in ("theta", "w_variance", "theta_flux")
    )
    depth, depths = statistics.mean("layer_depth"), statistics.values["layer_depth"]
    scale = (GRAVITY / 300 * surface * depth) ** (2 / 3)
    return (
        np.interp(500, z, theta),
        np.interp(5400, statistics.times, depths),
        depths[-1],
        variance.max() / scale,
        flux.min() / surface,
        np.interp(520, z, statistics.mean("w_skewness")),
        statistics.mean("friction_velocity"),
    )


def _unexplained_warming(folder: Path) -> float:
    """Below the sponge, the heat that the total flux misses at any height, in % of the ground's."""
    statistics = Statistics(Run(folder), start=5400)
    chosen, thickness = statistics.times >= 5400, statistics.z[1] - statistics.z[0]
    theta, rho = statistics.values["theta"][chosen], statistics.mean("rho")
    gains = rho * thickness * (theta[-1] - theta[0]) / np.ptp(statistics.times[chosen])
    supply = rho[0] * statistics.mean("surface_theta_flux")
    left = supply - np.cumsum(gains) + gains / 2 - rho * statistics.mean("theta_flux")
    return 100 * abs(finite(left)[statistics.z < 1500]).max() / supply


def _clouds(folder: Path) -> tuple[float, ...]:
    """In the run's second half, and the last two in its last hour."""
    half = Statistics(run := Run(folder))
    late, z = Statistics(run, start=half.times[-1] - 3600), half.z
    fraction = finite(half.mean("cloud_fraction"))
    return (
        100 * half.mean("cloud_cover"),
        1000 * half.mean("liquid_water_path"),
        fraction.max(),
        z[fraction.argmax()],
        1000 * late.mean("cloud").max(),
        crossing(z, late.mean("cloud_fraction"), 0.001),
    )


def _unbooked_water(folder: Path) -> float:
    table = diagnostics(folder)
    booked = sum(table[f"{name}_water"].sum() for name in ("surface", "subsidence", "drying"))
    return abs(table["water"][-1] - table["water"][0] - booked) / table["water"][0]


CASES: dict[str, Figures] = {
    "convective_layer": {
        **parts(
            [
                "θ at 500 m (K)",
                "depth at 5400 s (m)",
                "depth at 9000 s (m)",
                "largest w′²/w*²",
                "least heat flux over the ground's",
                "skewness at 520 m",
                "u* (m/s)",
            ],
            _convective,
        ),
        "warming that the flux misses (%)": _unexplained_warming,
    },
    "shallow_cumulus": {
        **parts(
            [
                "cloud cover (%)",
                "liquid water path (g/m²)",
                "largest cloud fraction",
                "its height (m)",
                "largest mean cloud water (g/kg)",
                "top of the clouds (m)",
            ],
            _clouds,
        ),
        "change of water that is not booked": _unbooked_water,
    },
}
