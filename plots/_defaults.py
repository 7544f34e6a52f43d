"""The pictures of a case that has none of its own."""

from dataclasses import replace

import numpy as np

from ._framing import strongest_y, strongest_z
from ._pictures import Picture
from ._quantities import QUANTITIES
from ._records import THETA_PERTURBATION, Records
from ._views import View, map_view, section_view, since_the_start

CLOSE_UPS: dict[str, float] = {}
_MAP_HEIGHT = 1500.0  # m, on a sphere
_ROUND_OFF = 1e-9  # K
_LESS_THAN_A_MOUNTAIN = 0.1  # K


def pictures(records: Records) -> dict[str, Picture]:
    y = _place(records)
    views = {
        "theta_section": section_view(records, THETA_PERTURBATION, y),
        "w_section": section_view(records, "w", y),
        "u_section": _without_mean_wind(records, section_view(records, "u", y)),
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
        z = strongest_z(records, _strength(records, records.last))
        chosen["theta_map"] = Picture(map_view(records, THETA_PERTURBATION, z), [records.last])
        chosen["vorticity_map"] = Picture(map_view(records, "vorticity", z), [records.last])
    return chosen


def whatever_there_is(records: Records) -> dict[str, Picture]:
    """For a file that holds none of the variables of its case's pictures."""
    views, y = {}, _place(records)
    for name in filter(records.has, QUANTITIES):
        if name not in ("surface_pressure", "precipitation"):
            views[f"{name}_section"] = section_view(records, name, y)
        elif not records.is_slice:
            views[f"{name}_map"] = map_view(records, name)
    return {name: Picture(view, records.choose()) for name, view in views.items()}


def _place(records: Records) -> float:
    """Sections pass through the initial perturbation, or else over the summit."""
    strength = _strength(records, 0)
    if records.has_terrain and not (strength > _LESS_THAN_A_MOUNTAIN).any():
        strength = records.ground - records.ground.min()
    return strongest_y(records, strength)


def _without_mean_wind(records: Records, view: View) -> View:
    """Waves of a few mm/s would not show on top of the wind that carries them."""
    if not records.has("u") or not (mean := view.read(0).mean(axis=1, keepdims=True)).any():
        return view
    if records.has_terrain:  # a level that climbs through shear has no one wind
        return since_the_start(view)
    return replace(
        view,
        title=f"{view.title}, less the level's initial mean",
        quantity=view.quantity._replace(symbol="u′"),
        read=lambda record: view.read(record) - mean,
    )


def _strength(records: Records, record: int) -> np.ndarray:
    if not records.has(THETA_PERTURBATION):
        return np.zeros(records.altitude.shape)
    return np.maximum(np.abs(records.volume(THETA_PERTURBATION, record)), _ROUND_OFF)
