"""The winds on the equator at the end of the run, all of which are error."""

from ._pictures import Picture
from ._records import Records
from ._views import section_view

DOMAINS = ("sphere",)
CLOSE_UPS: dict[str, float] = {}


def pictures(records: Records) -> dict[str, Picture]:
    u, w = (section_view(records, name, 0) for name in "uw")
    return {"wind_section": Picture(u, [records.last], beside=(w,))}
