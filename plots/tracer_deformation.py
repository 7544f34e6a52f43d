"""Two bells at the start, drawn out halfway, and back where they began at the end."""

from ._pictures import Picture
from ._records import Records
from ._views import map_view, section_view

DOMAINS = ("sphere",)
MAP_HEIGHT = 4900.0  # m
CLOSE_UPS: dict[str, float] = {}


def pictures(records: Records) -> dict[str, Picture]:
    shown, chosen = sorted({0, *records.choose()}), {}
    for name in ("q1", "q2", "q3", "q4"):
        chosen[f"tracer_{name}_map"] = Picture(map_view(records, name, MAP_HEIGHT), shown)
        chosen[f"tracer_{name}_section"] = Picture(section_view(records, name, 0), shown)
    return chosen
