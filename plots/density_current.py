"""The right half of the density current, with lines 1 K apart, as Straka and others show it."""

from dataclasses import replace

import numpy as np

from ._framing import cropped, from_the_middle
from ._pictures import Picture
from ._records import THETA_PERTURBATION, Records
from ._views import View, section_view

DOMAINS = ("slice", "box")
TIMES = (300.0, 600.0, 900.0)  # s
CLOSE_UPS: dict[str, float] = {}
_SHOWN_LENGTH, _SHOWN_HEIGHT = 19.2e3, 4.8e3  # m


def pictures(records: Records) -> dict[str, Picture]:
    views = {
        "theta_section": replace(_right_half(records, THETA_PERTURBATION), contour_interval=1.0),
        "u_section": _right_half(records, "u"),
        "w_section": _right_half(records, "w"),
    }
    return {name: Picture(view, records.choose(TIMES)) for name, view in views.items()}


def _right_half(records: Records, name: str) -> View:
    view = from_the_middle(section_view(records, name, 0))
    half = view.across.limits[1] * (view.across.metres or 1)
    return cropped(view, (0, min(_SHOWN_LENGTH, half)), (-np.inf, _SHOWN_HEIGHT))
