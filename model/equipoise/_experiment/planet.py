"""The constants that the equations need."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Real

from equipoise._errors import UsageError
from equipoise.constants import CP, GAS_CONSTANT, GRAVITY, REFERENCE_PRESSURE


@dataclass(frozen=True)
class Planet:
    """Gravity and the air's properties, in SI units. The defaults are the Earth's.

    θ equals the temperature at `reference_pressure`. A planet's size and spin belong to `Sphere`.
    """

    gravity: float = GRAVITY
    gas_constant: float = GAS_CONSTANT
    cp: float = CP
    reference_pressure: float = REFERENCE_PRESSURE

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and 0 < float(value) < math.inf):
                raise UsageError(f"the planet's {name} must be a positive number, not {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.cv <= 0:
            raise UsageError(
                f"the planet's cp, {self.cp:g}, must exceed its gas_constant, "
                f"{self.gas_constant:g}. Both are in J/(kg K)."
            )

    @property
    def cv(self) -> float:
        return self.cp - self.gas_constant


EARTH = Planet()
