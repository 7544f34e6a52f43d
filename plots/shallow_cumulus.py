"""Trade-wind clouds from above and from the side."""

from dataclasses import replace

import numpy as np

from ._framing import strongest_y
from ._pictures import Picture
from ._quantities import Quantity
from ._records import Records
from ._views import Lines, map_view, section_view

DOMAINS = ("box",)
CLOSE_UPS: dict[str, float] = {}
_PATH = Quantity("liquid water path", "path", "g/m²", tint="Blues")
_EDGE = 0.01  # g/kg


def pictures(records: Records) -> dict[str, Picture]:
    def path(record: int) -> np.ndarray:
        water = records.volume("rho", record) * records.volume("cloud", record)
        return 1000 * np.trapezoid(water, records.altitude, axis=0)

    from_above = replace(map_view(records, "cloud"), title=_PATH.title, quantity=_PATH, read=path)
    shown = sorted({*np.linspace(records.last / 2, records.last, 3).astype(int).tolist()})
    y = strongest_y(records, path(records.last)) if records.allows(path, 0) else 0.0
    cloud = section_view(records, "cloud", y)
    edge = Lines(f"cloud at {_EDGE:g} g/kg", cloud.read, np.array([_EDGE]), width=1.0)
    w = replace(section_view(records, "w", y), lines=(edge,))
    return {
        "cloud_map": Picture(from_above, shown),
        "cloud_section": Picture(cloud, [records.last], beside=(w,)),
    }
