"""The gravity waves on the equator after 30 and 60 minutes, as in section 6.2 of Lee (2021).

θ′ is taken from the unperturbed background, as in DCMIP. The paper subtracts each level's mean.
"""

from ._pictures import Picture
from ._records import THETA_PERTURBATION, Records
from ._views import section_view

DOMAINS = ("sphere",)
TIMES = (1800.0, 3600.0)  # s
CLOSE_UPS = {"energies": 0.8, "power": 0.8}  # short enough to show each oscillation


def pictures(records: Records) -> dict[str, Picture]:
    shown = records.choose(TIMES)
    return {
        "theta_section": Picture(section_view(records, THETA_PERTURBATION, 0), shown),
        "w_section": Picture(section_view(records, "w", 0), shown),
    }
