"""What a case's formulas take and return."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from equipoise._experiment.planet import EARTH, Planet
from equipoise._experiment.thermodynamics import pressure_from, rho_theta_from, temperature_from

_PLANET = ContextVar("planet", default=EARTH)


@contextmanager
def on_planet(planet: Planet) -> Iterator[None]:
    """Any `Air` made in here belongs to `planet`, unless it names another."""
    token = _PLANET.set(planet)
    try:
        yield
    finally:
        _PLANET.reset(token)


@dataclass(frozen=True)
class Points:
    """Positions in m. On the sphere, x and y are the longitude and latitude in radians."""

    x: Any
    y: Any
    z: Any

    @property
    def lon(self) -> Any:
        return self.x

    @property
    def lat(self) -> Any:
        return self.y


@dataclass(frozen=True, kw_only=True)
class Air:
    """Density, potential temperature and wind (east or x, north or y, up), as NumPy arrays.

    Its planet is that of the case whose method made it, and otherwise the Earth.
    """

    rho: Any
    theta: Any
    u: Any = 0.0
    v: Any = 0.0
    w: Any = 0.0
    planet: Planet = dataclasses.field(default_factory=_PLANET.get)

    @classmethod
    def from_pressure(
        cls, pressure: Any, theta: Any, *, planet: Planet | None = None, **wind: Any
    ) -> Air:
        """The air that has this pressure, in Pa, and this potential temperature."""
        planet = planet or _PLANET.get()
        ratio = pressure / planet.reference_pressure
        exner = planet.cp * ratio ** (planet.gas_constant / planet.cp)
        return cls(rho=rho_theta_from(exner, planet) / theta, theta=theta, planet=planet, **wind)

    @property
    def pressure(self) -> Any:
        return pressure_from(self.rho * self.theta, self.planet)

    @property
    def temperature(self) -> Any:
        return temperature_from(self.pressure, self.rho, self.planet)

    def warmed(self, change: Any) -> Air:
        """Add `change` to θ at fixed pressure, which excites little sound."""
        theta = self.theta + change
        return dataclasses.replace(self, theta=theta, rho=self.rho * self.theta / theta)


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The state as scalar UFL expressions, in SI units. The Exner pressure includes c_p."""

    u: Any
    v: Any
    w: Any
    rho: Any
    rho_theta: Any
    theta: Any
    exner: Any
    pressure: Any
    surface_pressure: Any
    time: Any


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """UFL expressions added to the rates of change of the wind and of Θ = ρθ."""

    u: Any = None
    v: Any = None
    w: Any = None
    rho_theta: Any = None


ForcingFunction = Callable[[Flow, Points], Forcing | None]
Integrand = Callable[[Flow, Points], Any]
