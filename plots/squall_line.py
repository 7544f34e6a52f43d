"""The squall line's cloud, rain and cold pool after 30 and 60 minutes."""

from dataclasses import replace

import numpy as np

from ._framing import cropped, from_the_middle
from ._pictures import Picture
from ._records import THETA_PERTURBATION, Records
from ._views import Lines, middle_section, middle_y
from ._water import cloud_and_rain

DOMAINS = ("slice", "box")
TIMES = (1800.0, 3600.0)  # s
CLOSE_UPS: dict[str, float] = {}
_FRAME = (-35e3, 35e3), (-np.inf, 16e3)  # m
_POOL_DEPTH = 3000.0  # m; the cold air of overshoots and waves is higher up


def pictures(records: Records) -> dict[str, Picture]:
    theta, storm = (
        middle_section(records, THETA_PERTURBATION),
        cloud_and_rain(records, middle_y(records)),
    )

    def near_the_ground(record: int) -> np.ndarray:
        return np.where(records.z[:, None] <= _POOL_DEPTH, theta.read(record), np.nan)

    label = "cold pool: θ′ below 3 km, every −1 K"
    pool = Lines(label, near_the_ground, np.arange(-15.0, 0), "#0050c8", 1.0)
    views = {
        "cloud_section": replace(storm, lines=(*storm.lines, pool)),
        "theta_section": theta,
        "w_section": middle_section(records, "w"),
    }
    shown = records.choose(TIMES)
    return {name: Picture(cropped(from_the_middle(v), *_FRAME), shown) for name, v in views.items()}
