"""What a test case is made of: parameters and formulas, with no mesh, solver or output."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from equipoise._domains import Domain
from equipoise._settings import Settings
from equipoise._thermodynamics import pressure_from, rho_theta_from
from equipoise.constants import CP, GAS_CONSTANT, REFERENCE_PRESSURE

if TYPE_CHECKING:
    from equipoise._equations.forcing import Flow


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
    """Density, potential temperature and wind (east or x, north or y, up), as NumPy arrays."""

    rho: Any
    theta: Any
    u: Any = 0.0
    v: Any = 0.0
    w: Any = 0.0

    @classmethod
    def from_pressure(cls, pressure: Any, theta: Any, **wind: Any) -> Air:
        """The air that has this pressure, in Pa, and this potential temperature."""
        exner = CP * (pressure / REFERENCE_PRESSURE) ** (GAS_CONSTANT / CP)
        return cls(rho=rho_theta_from(exner) / theta, theta=theta, **wind)

    @property
    def pressure(self) -> Any:
        return pressure_from(self.rho * self.theta)

    @property
    def temperature(self) -> Any:
        return self.pressure / (GAS_CONSTANT * self.rho)

    def warmed(self, change: Any) -> Air:
        """Add `change` to θ at fixed pressure, which excites little sound."""
        theta = self.theta + change
        return dataclasses.replace(self, theta=theta, rho=self.rho * self.theta / theta)


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """UFL expressions added to the rates of change of the wind and of Θ = ρθ."""

    u: Any = None
    v: Any = None
    w: Any = None
    rho_theta: Any = None


def parameter(default: Any, unit: str, meaning: str, *, choices: tuple[str, ...] = ()) -> Any:
    """Declare a field of a case that `--set` can change and `--help` describes."""
    return dataclasses.field(
        default=default, metadata={"unit": unit, "meaning": meaning, "choices": choices}
    )


@dataclass(frozen=True)
class Case(ABC):
    """An experiment. Subclass it as a frozen dataclass, whose fields are its parameters."""

    presets: ClassVar[Mapping[str, Settings]] = {}
    # Rayleigh damping of w, in 1/s, on the interior interfaces from the highest downward.
    damping_rates: ClassVar[tuple[float, ...]] = ()
    # The built-in case whose figures suit this one. By default they follow from the domain.
    figures: ClassVar[str] = ""

    @abstractmethod
    def domain(self) -> Domain:
        """The sphere or box that the air fills."""

    @abstractmethod
    def background(self, at: Points) -> Air:
        """The hydrostatic state. The model brings its columns into discrete balance."""

    def perturbed(self, air: Air, at: Points) -> Air:
        """The initial state, given the balanced background."""
        return air

    def forcing(self, flow: Flow, at: Points) -> Forcing | None:
        """Sources of momentum and heat, in UFL."""
        return None
