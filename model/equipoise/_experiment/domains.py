"""The regions that a case can fill."""

import math
from dataclasses import dataclass

import numpy as np

from equipoise._errors import UsageError
from equipoise.constants import EARTH_RADIUS


@dataclass(frozen=True, kw_only=True)
class _Layered:
    height: float
    stretching: float = 0.0

    def __post_init__(self) -> None:
        for name in ("height", "radius", "length", "width"):
            size = getattr(self, name, None)
            if size is not None and not 0 < size < math.inf:
                raise UsageError(f"the domain's {name} must be positive, not {size}.")
        if not self.stretching >= 0:
            raise UsageError(f"the stretching must not be negative, as {self.stretching} is.")

    def interfaces(self, levels: int) -> np.ndarray:
        """The heights in m of the ground, the interfaces between layers, and the lid."""
        fraction = np.arange(levels + 1) / levels
        if self.stretching:
            stretched = np.sqrt(self.stretching * fraction**2 + 1) - 1
            fraction = stretched / stretched[-1]
        return self.height * fraction


@dataclass(frozen=True, kw_only=True)
class Sphere(_Layered):
    """A shallow atmosphere with a lid at `height`, on a planet that turns at `rotation` rad/s.

    Interface n of L lies at a height proportional to sqrt(stretching (n/L)² + 1) − 1, and the
    layers are even when `stretching` is 0.
    """

    radius: float = EARTH_RADIUS
    rotation: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Box(_Layered):
    """A doubly periodic box, `length` in x by `width` in y, with Coriolis parameter `coriolis`.

    Without a width it is a vertical slice: one cell across, and as wide as it is long.
    """

    length: float
    width: float | None = None
    coriolis: float = 0.0


Domain = Sphere | Box
