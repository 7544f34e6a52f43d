"""The convective layer's thermals, and CM1's profiles to draw beside its own."""

import numpy as np

from ._pictures import Picture
from ._records import Records
from ._references import Reference
from ._runs import Run
from ._views import map_view, middle_section

DOMAINS = ("box",)
CLOSE_UPS: dict[str, float] = {}
MEANS_START = 0.6  # as a part of the run

# Computed with CM1 21.1 (Bryan and Fritsch 2002) and its closure for the turbulent energy, on
# 48 x 48 x 50 points. They are means from 5400 to 9000 s, every 40 m from 40 m up.
_CM1 = {
    "theta": """
    302.571 302.350 302.252 302.212 302.194 302.186 302.181 302.179 302.179 302.181 302.184
    302.189 302.195 302.202 302.211 302.222 302.236 302.253 302.273 302.300 302.334 302.381
    302.447 302.553 302.738 303.083 303.744 304.880 306.295 307.477 308.173 308.517 308.705
    308.842 308.966 309.091 309.215 309.342 309.468 309.589 309.706 309.822 309.938 310.056
    310.176 310.296 310.416 310.537 310.657
    """,
    "w_variance": """
    0.1615 0.4758 0.7807 1.0304 1.2191 1.3565 1.4518 1.5137 1.5501 1.5677 1.5689 1.5567 1.5338
    1.5023 1.4613 1.4089 1.3464 1.2735 1.1906 1.0955 0.9848 0.8587 0.7220 0.5768 0.4273 0.2875
    0.1798 0.1153 0.0862 0.0745 0.0663 0.0555 0.0450 0.0371 0.0321 0.0290 0.0267 0.0247 0.0224
    0.0197 0.0167 0.0136 0.0106 0.0079 0.0055 0.0035 0.0019 0.0009 0.0002
    """,
    "w_third_moment": """
    0.0069 0.1023 0.3226 0.5979 0.8736 1.1255 1.3459 1.5334 1.6900 1.8193 1.9199 1.9967 2.0559
    2.0941 2.1084 2.0940 2.0492 1.9698 1.8541 1.6965 1.5036 1.2820 1.0421 0.7786 0.5140 0.2913
    0.1368 0.0516 0.0163 0.0053 0.0029 0.0020 0.0010 0.0004 0.0001 -0.0000 -0.0000 0.0001 0.0002
    0.0003 0.0003 0.0003 0.0002 0.0001 0.0001 0.0000 0.0000 0.0000 0.0000
    """,
    "theta_flux": """
    0.22312 0.21182 0.20180 0.19143 0.18041 0.16891 0.15708 0.14507 0.13295 0.12052 0.10799
    0.09536 0.08295 0.07082 0.05879 0.04694 0.03534 0.02383 0.01217 0.00025 -0.01187 -0.02386
    -0.03536 -0.04547 -0.05491 -0.06177 -0.06203 -0.05266 -0.03295 -0.01561 -0.00680 -0.00282
    -0.00122 -0.00064 -0.00040 -0.00029 -0.00026 -0.00033 -0.00045 -0.00062 -0.00083 -0.00099
    -0.00102 -0.00094 -0.00076 -0.00054 -0.00032 -0.00015 -0.00004
    """,
}
CM1 = {name: np.array(text.split(), float) for name, text in _CM1.items()}
CM1["z"] = 40.0 * np.arange(1, 50)


def references(run: Run, span: tuple[float, float]) -> list[Reference]:
    """It holds for one heating and one time alone."""
    if run.description["parameters"].get("heat_flux") != 0.24 or span != (5400, 9000):
        return []
    columns = dict(CM1)
    columns["w_skewness"] = columns.pop("w_third_moment") / columns["w_variance"] ** 1.5
    return [Reference("CM1", columns)]


def pictures(records: Records) -> dict[str, Picture]:
    low, middle = (map_view(records, "w", z) for z in (100.0, 500.0))
    return {
        "w_map": Picture(low, [records.last], beside=(middle,)),
        "w_section": Picture(middle_section(records, "w"), records.choose()),
    }
