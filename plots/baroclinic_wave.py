"""The baroclinic wave's storms on days 8 and 10, as in section 6.1 of Lee (2021)."""

from dataclasses import replace

import numpy as np

from equipoise.constants import DAY

from ._framing import around, cropped, northern
from ._pictures import Picture
from ._records import Records
from ._views import View, map_view, section_view, since_the_start

DOMAINS = ("sphere",)
TIMES = (8 * DAY, 10 * DAY)
TIMES_BEHIND_RIDGES = (4 * DAY, 5 * DAY)
MAP_HEIGHT = 1500.0  # m
STORM_LATITUDE = 50.0
CLOSE_UPS = {"power": 0.3}  # sound waves from the start drown the exchanges of the first days
_STORM = 0.1  # of the largest departure of the surface pressure


def pictures(records: Records) -> dict[str, Picture]:
    shown = records.choose(TIMES_BEHIND_RIDGES if records.has_terrain else TIMES)
    maps = {
        "surface_pressure": _surface_pressure(records),
        "theta_map": map_view(records, "theta", MAP_HEIGHT),
        "vorticity_map": map_view(records, "vorticity", MAP_HEIGHT),
    }
    if records.run.is_moist:
        maps = {"precipitation_map": map_view(records, "precipitation"), **maps}
    storms = _storms(records, shown)
    views = {name: around(northern(view), storms, (2.2, 4)) for name, view in maps.items()}
    longitudes = views["theta_map"].across.limits
    views["pressure_section"] = cropped(_pressure_perturbation(records), longitudes)
    return {name: Picture(view, shown) for name, view in views.items()}


def _storms(records: Records, shown: list[int]) -> np.ndarray:
    """The northern points whose pressure has changed unlike the rest of their latitude's."""
    if not records.has("surface_pressure"):
        return np.zeros(records.ground.shape, bool)
    read = since_the_start(map_view(records, "surface_pressure")).read
    changes = np.nan_to_num([read(record) for record in shown])
    departure = np.abs(changes - np.median(changes, axis=2, keepdims=True)).max(axis=0)
    departure[records.y < 0] = 0
    # Ridges set the storms off, so they belong in the picture.
    ridges = (records.ground > records.ground.max() / 4) & (records.y >= 0)[:, None]
    return (departure > _STORM * departure.max()) | ridges


def _surface_pressure(records: Records) -> View:
    """Over flat ground it starts at p₀ everywhere, so lows and highs are departures from that."""
    view = map_view(records, "surface_pressure")
    if records.has_terrain:
        return view
    centre = view.quantity.factor * records.run.planet.reference_pressure
    return replace(view, quantity=view.quantity._replace(is_signed=True, centre=centre))


def _pressure_perturbation(records: Records) -> View:
    """The south has no storms, so it stands in for the undisturbed north, if that is flat too."""
    north = section_view(records, "pressure", STORM_LATITUDE)
    if records.has_terrain:
        return since_the_start(north)
    south = section_view(records, "pressure", -STORM_LATITUDE)

    def read(record: int) -> np.ndarray:
        return north.read(record) - south.read(record).mean(axis=1, keepdims=True)

    return replace(
        north,
        title=f"{north.title}, less the level's mean at {STORM_LATITUDE:g}°S",
        quantity=north.quantity._replace(symbol="p′", is_signed=True),
        read=read,
    )
