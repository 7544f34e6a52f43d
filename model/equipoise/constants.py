"""The Earth's constants in SI units, with the values that the DCMIP test cases prescribe.

They cannot be changed. A case on another planet sets `planet = Planet(...)`.
"""

import sys as _sys
from types import ModuleType as _ModuleType

from equipoise._errors import UsageError as _UsageError

GRAVITY = 9.80616  # m/s²
GAS_CONSTANT = 287.0  # J/(kg K)
CP = 1004.5  # J/(kg K)
CV = CP - GAS_CONSTANT  # J/(kg K)
REFERENCE_PRESSURE = 1.0e5  # Pa
EARTH_RADIUS = 6371220.0  # m
EARTH_ROTATION = 7.29212e-5  # 1/s
DAY = 86400.0  # s

# Water's, on any planet, after Bryan and Fritsch (2002).
VAPOUR_GAS_CONSTANT = 461.5  # J/(kg K)
VAPOUR_CP = 1870.0  # J/(kg K)
LIQUID_CAPACITY = 4190.0  # J/(kg K)
FREEZING = 273.15  # K
LATENT_HEAT = 2.501e6  # J/kg, of evaporation at the freezing point


class _Fixed(_ModuleType):
    """A change would reach only the modules that are imported after it."""

    def __setattr__(self, name: str, value: object) -> None:
        if name.isupper() and vars(self).get(name, value) != value:
            raise _UsageError(
                f"constants.{name} cannot be changed. For another planet, give the case "
                "`planet = Planet(gravity, gas_constant, cp, reference_pressure)`, and its "
                "Sphere a radius and a rotation."
            )
        super().__setattr__(name, value)


_sys.modules[__name__].__class__ = _Fixed
