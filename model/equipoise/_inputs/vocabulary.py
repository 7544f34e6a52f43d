"""The names and units that the columns of radiosondes' tables go by."""

import math
import re
from typing import NamedTuple

from equipoise._inputs.heights import METRES_IN


class Quantity(NamedTuple):
    names: str  # a pattern, for a name in lower case without its blanks and punctuation
    units: dict[str, float]  # the factor to SI, the default first
    least: float
    most: float
    ambiguous_up_to: float = 0  # A column of numbers no larger than this must state its unit.
    zero: float = 0  # what 0 C is in SI


CELSIUS = dict.fromkeys(["c", "degc", "celsius", "degreec", "degreesc", "degreecelsius"], 1.0)
_HEAT = CELSIUS | dict.fromkeys(["k", "degk", "kelvin"], 1.0)
_PRESSURE = dict.fromkeys(["hpa", "mb", "mbar", "millibar", "hectopascal"], 100.0)
_SHARE = {"%": 0.01, "fraction": 1, "percent": 0.01, "pct": 0.01}
_WATER = {"g/kg": 1e-3, "kg/kg": 1, "gkg": 1e-3, "kgkg": 1, "gram/kilogram": 1e-3, "g/g": 1}
_SPEED = {"m/s": 1, "knot": 1852 / 3600, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704}
_SPEED |= dict.fromkeys(["ms", "mps", "meter/second"], 1)
_SPEED |= dict.fromkeys(["knots", "kt", "kts", "kn"], _SPEED["knot"])
_ANGLE = dict.fromkeys(["deg", "degree", "degrees"], 1.0)
_DEW = "dewpoint(temperature|temp)?|dwpt?|dewpt?|tdew|dpt|td"
_HEIGHT = "((geopotential|geo)?height|altitude|hght|hgt|alt|gph|z)(a?msl|asl)?"
_U, _V = "(eastward|zonal)wind|(wind)?u(wi?nd)?", "(northward|meridional)wind|(wind)?v(wi?nd)?"
QUANTITIES = {
    "pressure": Quantity("pressure|press?|prs|p", _PRESSURE | {"pa": 1, "kpa": 1e3}, 1, 110_000),
    "height": Quantity(_HEIGHT, METRES_IN, -1000, 70_000),
    "temperature": Quantity("temperature|temp|tmp|tdry|t", _HEAT, 150, 340, zero=273.15),
    "dew point": Quantity(_DEW, _HEAT, 100, 320, zero=273.15),
    "dew point depression": Quantity("dewpointdepression|dpdp|dpd", _HEAT, 0, 100),
    "relative humidity": Quantity("(relative|rel)?hum(idity)?|relh|rh", _SHARE, 0, 1.5, 1.5),
    "mixing ratio": Quantity("(water)?(vapou?r)?mixingratio|mixr|mr|qv|rv", _WATER, 0, 0.05, 0.05),
    "specific humidity": Quantity("spec(ific)?hum(idity)?|q", _WATER, 0, 0.05, 0.05),
    "wind direction": Quantity("(wind|w)?dir(ection)?|windfromdirection|drct|wd", _ANGLE, 0, 360),
    "wind speed": Quantity("(wind|w)?(speed|spd)|sped|sknt|ws", _SPEED, 0, 200, math.inf),
    "eastward wind": Quantity(_U, _SPEED, -200, 200, math.inf),
    "northward wind": Quantity(_V, _SPEED, -200, 200, math.inf),
}
# Where and when the balloon was, and what follows from the other columns.
DERIVED = re.compile(
    r"(?i)tht[aev]|theta|.*potential.temp|ice.point|humidity.wrt|fr(pt|ost)|reli|pw$|station|"
    r".*time|date|lat|lon|elevation|unnamed|index"
)
_IMPLIED_UNITS = {"sknt": "knot", "sped": "m/s"}


def recognise(names: list[str], units: list[str]) -> dict[str, tuple[int, str]]:
    """The place and unit of each quantity. `units` are those of a line below the names."""
    columns: dict[str, tuple[int, str]] = {}
    for place, (cell, below) in enumerate(zip(names, units, strict=False)):
        cell, below = (re.sub(r"units?=|[^a-z%/]", "", text.lower()) for text in (cell, below))
        for name, quantity in QUANTITIES.items():
            pattern = f"(air)?(?:{quantity.names})(in|/)?(?P<unit>{'|'.join(quantity.units)}|)"
            if found := re.fullmatch(pattern, cell):
                unit = found["unit"] or below or _IMPLIED_UNITS.get(cell, "")
                columns.setdefault(name, (place, unit))
    return columns
