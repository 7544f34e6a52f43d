"""The bubble, cut through its axis after 200 and 400 s, as in section 6.3 of Lee (2021)."""

from dataclasses import replace

from ._pictures import Picture
from ._records import THETA_PERTURBATION, Records
from ._views import middle_y, section_view

DOMAINS = ("box", "slice")
TIMES = (200.0, 400.0)  # s
CONTOUR_INTERVAL = 0.1  # K
CLOSE_UPS: dict[str, float] = {}


def pictures(records: Records) -> dict[str, Picture]:
    shown, y = records.choose(TIMES), middle_y(records)
    theta = section_view(records, THETA_PERTURBATION, y)
    return {
        "theta_section": Picture(replace(theta, contour_interval=CONTOUR_INTERVAL), shown),
        "w_section": Picture(section_view(records, "w", y), shown),
    }
