"""What a case's formulas take and return."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from equipoise._experiment.planet import EARTH, Planet
from equipoise._experiment.profiles import Profile, Table, as_profile, profile_at
from equipoise._experiment.thermodynamics import (
    exner_at,
    pressure_from,
    rho_theta_from,
    temperature_from,
)
from equipoise._experiment.water import density_theta_factor, saturation_ratio

_PLANET = ContextVar("planet", default=EARTH)
_RUNG = 1.0  # m: the step by which the hydrostatic pressure is summed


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
    """Positions in m. On the sphere, x and y are the longitude and latitude in radians.

    z is the true height. `widening` is r/a in a deep atmosphere, and otherwise 1.
    """

    x: Any
    y: Any
    z: Any
    widening: Any = 1.0

    @property
    def lon(self) -> Any:
        return self.x

    @property
    def lat(self) -> Any:
        return self.y


@dataclass(frozen=True, kw_only=True)
class Air:
    """Density, potential temperature and wind (east or x, north or y, up), as NumPy arrays.

    Its planet is that of the case whose method made it, and otherwise the Earth. Air with
    `vapour` is moist. Water is in kg per kg of dry air, and `rho` includes it.
    """

    rho: Any
    theta: Any
    u: Any = 0.0
    v: Any = 0.0
    w: Any = 0.0
    vapour: Any = None
    cloud: Any = 0.0
    rain: Any = 0.0
    planet: Planet = dataclasses.field(default_factory=_PLANET.get)

    @classmethod
    def from_pressure(
        cls, pressure: Any, theta: Any, *, planet: Planet | None = None, **wind: Any
    ) -> Air:
        """The air that has this pressure, in Pa, and this potential temperature."""
        planet = planet or _PLANET.get()
        exner = exner_at(pressure, planet)
        air = cls(rho=rho_theta_from(exner, planet) / theta, theta=theta, planet=planet, **wind)
        return dataclasses.replace(air, rho=air.rho / density_theta_factor_of(air))

    @classmethod
    def from_theta(
        cls,
        z: Any,
        theta: Profile,
        *,
        surface_pressure: float | None = None,
        vapour: Profile | None = None,
        cloud: Profile = 0.0,
        planet: Planet | None = None,
        **wind: Any,
    ) -> Air:
        """Hydrostatic air at the heights `z`. At z = 0 it has the surface pressure, by default p₀.

        θ and the water are each a number, a dict {height: value}, or a function of the height. So
        is the wind, which may also be an array like `z`.
        """
        planet, z = planet or _PLANET.get(), np.asarray(getattr(z, "z", z), float)
        given = {"theta": theta, "cloud": cloud} | ({} if vapour is None else {"vapour": vapour})
        given |= {name: value for name, value in wind.items() if not isinstance(value, np.ndarray)}
        profiles = {name: as_profile(value, name) for name, value in given.items()}
        if isinstance(table := profiles["theta"], Table) and z.max() > table[-1][0] + _RUNG:
            message = f"θ is given only up to {table[-1][0]:g} m, so it is constant above that."
            warnings.warn(message, stacklevel=2)
        pressure = planet.reference_pressure if surface_pressure is None else surface_pressure
        if not pressure > planet.reference_pressure / 50:
            warnings.warn(f"is the surface pressure of {pressure:g} in Pa?", stacklevel=2)

        def at_heights(z: np.ndarray) -> dict[str, Any]:
            return {name: profile_at(profile, z, name) for name, profile in profiles.items()}

        # The same rungs for any points, so that the ranks agree to the last bit.
        lowest, highest = math.floor(min(z.min(), 0) / _RUNG), math.ceil(max(z.max(), 1) / _RUNG)
        rungs = _RUNG * np.arange(lowest, highest + 1)
        column = cls(rho=1.0, planet=planet, **at_heights(rungs[1:] - _RUNG / 2))
        drops = planet.gravity * _RUNG / (column.theta * density_theta_factor_of(column))
        gains = [np.cumsum(drops[:-lowest][::-1])[::-1], np.zeros(1), -np.cumsum(drops[-lowest:])]
        exner = exner_at(pressure, planet) + np.interp(z, rungs, np.concatenate(gains))
        pressure = pressure_from(rho_theta_from(exner, planet), planet, exner)
        return cls.from_pressure(pressure, planet=planet, **wind | at_heights(z))

    @property
    def pressure(self) -> Any:
        return pressure_from(self.rho * self.theta * density_theta_factor_of(self), self.planet)

    @property
    def temperature(self) -> Any:
        return temperature_from(
            self.pressure, self.rho * density_theta_factor_of(self), self.planet
        )

    @property
    def saturation(self) -> Any:
        """The mixing ratio of vapour that would saturate air of this temperature and pressure."""
        return saturation_ratio(self.temperature, self.pressure, self.planet)

    def warmed(self, change: Any) -> Air:
        """Add `change` to θ at fixed pressure, which excites little sound."""
        theta = self.theta + change
        return dataclasses.replace(self, theta=theta, rho=self.rho * self.theta / theta)


def density_theta_factor_of(air: Air) -> Any:
    """θ_ρ/θ."""
    return (
        1
        if air.vapour is None
        else density_theta_factor(air.vapour, air.cloud + air.rain, air.planet)
    )


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The state as scalar UFL expressions, in SI units. The Exner pressure includes c_p.

    Derivatives such as `flow.u.dx(2)` are the true ones: east or x, north or y, and up.
    """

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
    temperature: Any = None
    vorticity: Any = None
    divergence: Any = None
    tracers: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    stored: Mapping[str, Any] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """UFL expressions added to the rates of change of the wind, of Θ = ρθ, and of tracers."""

    u: Any = None
    v: Any = None
    w: Any = None
    rho_theta: Any = None
    tracers: Mapping[str, Any] | None = None


ForcingFunction = Callable[[Flow, Points], Forcing | None]
Integrand = Callable[[Flow, Points], Any]
