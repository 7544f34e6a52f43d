"""The right half of the density current, with lines 1 K apart, as Straka and others show it."""

from dataclasses import replace

from ._records import THETA_PERTURBATION, Records
from ._shading import Picture
from ._views import View, section_view

DOMAIN = "box"
TIMES = (300.0, 600.0, 900.0)  # s
CLOSE_UPS: dict[str, float] = {}
_SHOWN_LENGTH, _SHOWN_HEIGHT = 19.2, 4.8  # km


def pictures(records: Records) -> dict[str, Picture]:
    views = {
        "theta_section": replace(_right_half(records, THETA_PERTURBATION), contour_interval=1.0),
        "u_section": _right_half(records, "u"),
        "w_section": _right_half(records, "w"),
    }
    return {name: Picture(view, records.choose(TIMES)) for name, view in views.items()}


def _right_half(records: Records, name: str) -> View:
    view, middle = section_view(records, name, 0), len(records.x) // 2
    points = view.across.points[middle:] - view.across.points[middle]
    across = view.across._replace(
        label="distance from the middle (km)",
        points=points,
        limits=(0, min(_SHOWN_LENGTH, points[-1])),
        is_periodic=False,
    )
    up = view.up._replace(limits=(0, min(_SHOWN_HEIGHT, view.up.limits[1])))
    shape = across.limits[1] / up.limits[1]
    return replace(view, across=across, up=up, read=lambda n: view.read(n)[:, middle:], shape=shape)
