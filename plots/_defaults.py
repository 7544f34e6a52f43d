"""The pictures of a case that has none of its own."""

import numpy as np

from ._records import THETA_PERTURBATION, Records
from ._shading import Picture
from ._views import map_view, middle_y, section_view

CLOSE_UPS: dict[str, float] = {}
_MAP_HEIGHT = 1500.0  # m, on a sphere


def pictures(records: Records) -> dict[str, Picture]:
    y = _through_the_strongest(records.y, _strength(records, 0).max(axis=0), middle_y(records))
    views = {
        "theta_section": section_view(records, THETA_PERTURBATION, y),
        "w_section": section_view(records, "w", y),
        "u_section": section_view(records, "u", y),
    }
    if records.run.is_sphere:
        views = {
            "surface_pressure": map_view(records, "surface_pressure"),
            "theta_map": map_view(records, "theta", _MAP_HEIGHT),
            "vorticity_map": map_view(records, "vorticity", _MAP_HEIGHT),
            **views,
        }
    elif not records.is_slice:
        latest = _strength(records, len(records.times) - 1).max(axis=1)
        z = _through_the_strongest(records.z, latest, records.z.mean())
        views["theta_map"] = map_view(records, THETA_PERTURBATION, z)
        views["vorticity_map"] = map_view(records, "vorticity", z)
    return {name: Picture(view, records.choose()) for name, view in views.items()}


def _strength(records: Records, record: int) -> np.ndarray:
    """The largest |θ′| along x, as (z, y)."""
    return np.nan_to_num(np.abs(records.volume(THETA_PERTURBATION, record))).max(axis=2)


def _through_the_strongest(points: np.ndarray, strength: np.ndarray, middle: float) -> float:
    """Where the perturbation peaks, or the middle if it is about as strong there."""
    round_off = 1e-9  # K
    if np.interp(middle, points, strength) + round_off >= 0.95 * strength.max():
        return middle
    return float(points[strength.argmax()])
