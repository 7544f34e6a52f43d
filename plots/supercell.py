"""The splitting storm at 5 km, every half hour, as DCMIP 2016 shows it."""

from dataclasses import replace

import numpy as np

from ._framing import around, from_the_middle
from ._pictures import Picture
from ._records import Records
from ._views import Lines, View, map_view

DOMAINS = ("box", "sphere")
TIMES = (1800.0, 3600.0, 5400.0, 7200.0)  # s
MAP_HEIGHT = 5000.0  # m
CLOSE_UPS: dict[str, float] = {}
_OUTLINE = 1.0  # g/kg
# A storm exceeds these shares of the largest value. Its gravity waves have weaker w.
_STORM = {"w": 0.2, "rain": 0.02}


def pictures(records: Records) -> dict[str, Picture]:
    shown, storms = records.choose(TIMES), np.zeros(records.ground.shape, bool)
    maps = {name: map_view(records, name, MAP_HEIGHT) for name in _STORM}
    for name in filter(records.has, _STORM):
        largest = np.nan_to_num([maps[name].read(record) for record in shown]).max(axis=0)
        storms |= largest > _STORM[name] * largest.max()

    def framed(view: View) -> View:
        return around(from_the_middle(view), storms, (0.75, 1.4))

    rain = maps["rain"]
    outline = Lines(f"rain at {_OUTLINE:g} g/kg", rain.read, np.array([_OUTLINE]), "0.25")
    w = replace(maps["w"], lines=(*maps["w"].lines, outline))
    return {
        "storm_map": Picture(framed(w), shown, beside=(framed(rain),)),
        "precipitation_map": Picture(framed(map_view(records, "precipitation")), shown),
    }
