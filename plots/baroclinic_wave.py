"""The baroclinic wave's storms on days 8 and 10, as in section 6.1 of Lee (2021)."""

from dataclasses import replace

import numpy as np

from equipoise.constants import DAY

from ._records import Records
from ._shading import Picture
from ._views import View, map_view, northern, section_view

DOMAIN = "sphere"
TIMES = (8 * DAY, 10 * DAY)
MAP_HEIGHT = 1500.0  # m
STORM_LATITUDE = 50.0
CLOSE_UPS = {"power": 0.3}  # sound waves from the start drown the exchanges of the first days


def pictures(records: Records) -> dict[str, Picture]:
    views = {
        "surface_pressure": _surface_pressure(records),
        "theta_map": northern(map_view(records, "theta", MAP_HEIGHT)),
        "vorticity_map": northern(map_view(records, "vorticity", MAP_HEIGHT)),
        "pressure_section": _pressure_perturbation(records),
    }
    return {name: Picture(view, records.choose(TIMES)) for name, view in views.items()}


def _surface_pressure(records: Records) -> View:
    """It starts at p₀ everywhere, so lows and highs are departures from that."""
    view = northern(map_view(records, "surface_pressure"))
    centre = view.quantity.factor * records.run.planet.reference_pressure
    return replace(view, quantity=view.quantity._replace(is_signed=True, centre=centre))


def _pressure_perturbation(records: Records) -> View:
    """The south has no storms, so it stands in for the undisturbed north."""
    north = section_view(records, "pressure", STORM_LATITUDE)
    south = section_view(records, "pressure", -STORM_LATITUDE)

    def read(record: int) -> np.ndarray:
        return north.read(record) - south.read(record).mean(axis=1, keepdims=True)

    return replace(
        north,
        title=f"{north.title}, less the level's mean at {STORM_LATITUDE:g}°S",
        quantity=north.quantity._replace(symbol="p′", is_signed=True),
        read=read,
    )
