"""What a component offers to the one vertical solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Mixing:
    """Numbers or NumPy arrays, which add to those of the other components. Fluxes are upward.

    The first two are (column, level), on each layer's floor. The rest have a value for each column.
    An exchange is a velocity: its flux is ρ times it, times the ground's value less that which the
    lowest layer has at the end of the step.
    """

    viscosity: Any = None  # of the horizontal wind, in m²/s
    diffusivity: Any = None  # of θ, water and tracers, in m²/s
    drag: Any = None  # the exchange of momentum, in m/s
    heat_flux: Any = None  # in W/m²
    heat_exchange: Any = None  # in m/s
    surface_temperature: Any = None  # in K
    vapour_exchange: Any = None  # in m/s
    surface_vapour: Any = None  # per kg of dry air
    tracer_fluxes: Mapping[str, Any] = field(default_factory=dict)  # in kg/(m² s), also of vapour
