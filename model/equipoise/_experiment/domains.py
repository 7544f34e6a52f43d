"""The regions that a case can fill."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from equipoise._errors import UsageError
from equipoise.constants import EARTH_RADIUS

_HUGE = 1e30  # beyond which powers overflow


class _NotGiven(float):
    """A default, which can be told from the same number given on purpose."""


class _Interfaces(tuple[float, ...]):
    """The heights that a domain was given, if any. Call it for those of so many levels."""

    height, stretching = 0.0, 0.0

    def __call__(self, levels: int) -> np.ndarray:
        """The heights in m of the ground, the interfaces between layers, and the lid."""
        if self:
            place = np.arange(levels + 1) * (len(self) - 1) / levels
            return np.interp(place, np.arange(len(self)), self)
        fraction = np.arange(levels + 1) / levels
        if self.stretching > 1e-8:  # below which this would cancel
            stretched = np.sqrt(self.stretching * fraction**2 + 1) - 1
            fraction = stretched / stretched[-1]
        elif self.stretching:
            fraction = fraction**2
        return self.height * fraction


@dataclass(frozen=True, kw_only=True)
class _Layered:
    height: float = 0.0
    stretching: float = 0.0
    interfaces: Any = ()

    def __post_init__(self) -> None:
        interfaces = _Interfaces(_rising(self.interfaces))
        if interfaces:
            if self.stretching or self.height not in (0, interfaces[-1]):
                raise UsageError("a domain takes either interfaces, or a height and a stretching.")
            object.__setattr__(self, "height", interfaces[-1])
        for name in ("height", "radius", "length", "width"):
            size = getattr(self, name, 1)
            if not (_is_within(size, 1 / _HUGE) or (name == "width" and size is None)):
                raise UsageError(f"the domain's {name} must be positive, in m, not {size!r}.")
        if not _is_within(self.stretching, 0):
            raise UsageError(f"the stretching must not be negative, as {self.stretching!r} is.")
        for name in ("rotation", "coriolis"):
            if not _is_within(rate := getattr(self, name, 0), -_HUGE):
                raise UsageError(f"the domain's {name} must be a number, in 1/s, not {rate!r}.")
        interfaces.height, interfaces.stretching = self.height, self.stretching
        object.__setattr__(self, "interfaces", interfaces)


def _is_within(value: Any, least: float) -> bool:
    is_number = isinstance(value, Real) or (isinstance(value, np.ndarray) and not value.ndim)
    return is_number and least <= value < _HUGE


def _rising(given: Any) -> list[float]:
    try:
        heights = np.array(() if given is None else given, dtype=float)
    except (TypeError, ValueError):
        raise UsageError("the domain's interfaces must be a list of heights in m.") from None
    if heights.size and not (
        heights.ndim == 1 and len(heights) > 2 and heights[0] == 0 and (np.diff(heights) > 0).all()
    ):
        raise UsageError(
            "the domain's interfaces must be three or more heights that rise from 0 to the lid."
        )
    return heights.tolist()


@dataclass(frozen=True, kw_only=True)
class Sphere(_Layered):
    """An atmosphere with a lid at `height`, on a planet that turns at `rotation` rad/s.

    Interface n of L lies at a height proportional to sqrt(stretching (n/L)² + 1) − 1, and the
    layers are even when `stretching` is 0. Or `interfaces` lists their heights, from 0 to the lid.
    """

    radius: float = EARTH_RADIUS
    rotation: float = _NotGiven(0.0)


@dataclass(frozen=True, kw_only=True)
class Box(_Layered):
    """A doubly periodic box, `length` in x by `width` in y, with Coriolis parameter `coriolis`.

    Without a width it is a vertical slice: one cell across, and as wide as it is long.
    """

    length: float
    width: float | None = None
    coriolis: float = 0.0


Domain = Sphere | Box


def may_have_lost_its_rotation(domain: Domain) -> bool:
    """Small planets often stand still, but one of a real planet's size seldom should."""
    return (
        isinstance(domain, Sphere)
        and isinstance(domain.rotation, _NotGiven)
        and domain.radius > EARTH_RADIUS / 2
    )
