"""The pictures of a case that has none of its own."""

from dataclasses import replace

import numpy as np

from ._records import THETA_PERTURBATION, Records
from ._shading import Picture
from ._views import View, map_view, middle_y, section_view

CLOSE_UPS: dict[str, float] = {}
_MAP_HEIGHT = 1500.0  # m, on a sphere


def pictures(records: Records) -> dict[str, Picture]:
    y = _through_the_strongest(records.y, _strength(records, 0).max(axis=0), middle_y(records))
    views = {
        "theta_section": section_view(records, THETA_PERTURBATION, y),
        "w_section": section_view(records, "w", y),
        "u_section": _without_mean_wind(section_view(records, "u", y)),
    }
    if records.run.is_sphere:
        views = {
            "surface_pressure": map_view(records, "surface_pressure"),
            "theta_map": map_view(records, "theta", _MAP_HEIGHT),
            "vorticity_map": map_view(records, "vorticity", _MAP_HEIGHT),
            **views,
        }
    chosen = {name: Picture(view, records.choose()) for name, view in views.items()}
    if not (records.run.is_sphere or records.is_slice):
        last = len(records.times) - 1
        z = _through_the_strongest(
            records.z, _strength(records, last).max(axis=1), records.z.mean()
        )
        chosen["theta_map"] = Picture(map_view(records, THETA_PERTURBATION, z), [last])
        chosen["vorticity_map"] = Picture(map_view(records, "vorticity", z), [last])
    return chosen


def _without_mean_wind(view: View) -> View:
    """Waves of a few mm/s would not show on top of the wind that carries them."""
    mean = view.read(0).mean(axis=1, keepdims=True)
    if not mean.any():
        return view
    return replace(
        view,
        title=f"{view.title}, less the level's initial mean",
        quantity=view.quantity._replace(symbol="u′"),
        read=lambda record: view.read(record) - mean,
    )


def _strength(records: Records, record: int) -> np.ndarray:
    """The largest |θ′| along x, as (z, y)."""
    return np.nan_to_num(np.abs(records.volume(THETA_PERTURBATION, record))).max(axis=2)


def _through_the_strongest(points: np.ndarray, strength: np.ndarray, middle: float) -> float:
    """Where the perturbation peaks, or the middle if it is about as strong there."""
    round_off = 1e-9  # K
    if np.interp(middle, points, strength) + round_off >= 0.95 * strength.max():
        return middle
    return float(points[strength.argmax()])
