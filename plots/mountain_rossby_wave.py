"""The wave train behind a mountain on days 2 and 5."""

from equipoise.constants import DAY

from ._framing import northern
from ._pictures import Picture
from ._records import Records
from ._views import map_view

DOMAINS = ("sphere",)
TIMES = (2 * DAY, 5 * DAY)
MAP_HEIGHT = 3000.0  # m, above the summit
CLOSE_UPS: dict[str, float] = {}


def pictures(records: Records) -> dict[str, Picture]:
    views = {
        "surface_pressure": map_view(records, "surface_pressure"),
        "v_map": map_view(records, "v", MAP_HEIGHT),
    }
    return {name: Picture(northern(view), records.choose(TIMES)) for name, view in views.items()}
