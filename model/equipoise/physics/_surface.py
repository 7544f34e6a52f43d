"""The ground or the sea: its drag, and its fluxes of heat and vapour."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equipoise._components.ground_fluxes import buoyancy_flux
from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.process import BuiltIn, Mixes, Process
from equipoise._errors import RunError, UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.columns import read_only
from equipoise._experiment.component import Stored
from equipoise._experiment.mixing import Mixing
from equipoise._experiment.water import saturation_ratio
from equipoise._geometry.faults import place_of
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise._state.values import as_array
from equipoise.constants import LATENT_HEAT
from equipoise.physics._similarity import surface_layer

# A number, a NumPy function of (at, time), or the name of a stored field of the surface.
Value = float | Callable[[Points, float], Any] | str
CHARNOCK = "charnock"
# What each must lie within, and how to say so.
_RANGES = {
    "temperature": (100, 2000, "in K"),
    "heat_flux": (-1e7, 1e7, "in W/m²"),
    "latent_heat_flux": (-1e7, 1e7, "in W/m²"),
    "wetness": (0, 1, "from 0 to 1"),
    "roughness": (1e-12, math.inf, "a positive length in m"),
    "heat_roughness": (1e-12, math.inf, "a positive length in m"),
    "drag_coefficient": (0, 1, "from 0 to 1"),
    "exchange_coefficient": (0, 1, "from 0 to 1"),
    "friction_velocity": (1e-6, 100, "positive, in m/s"),
}


@dataclass(frozen=True, kw_only=True)
class Surface(BuiltIn):
    """Fluxes are upward. With neither a temperature nor fluxes, it only drags."""

    temperature: Value | None = None  # K
    heat_flux: Value | None = None  # W/m², in place of a temperature
    latent_heat_flux: Value | None = None  # W/m², in place of a wetness
    wetness: Value | None = None  # the part of open water's evaporation; by default 1
    roughness: Value = 0.1  # m, or "charnock" for the sea's
    heat_roughness: Value | None = None  # by default the same
    drag_coefficient: Value | None = None  # in place of similarity
    exchange_coefficient: Value | None = None  # of heat and vapour; by default the same
    friction_velocity: Value | None = None  # m/s, whatever the wind
    least_wind: float = 0.5  # m/s: the gusts that keep up an exchange in calm air
    stable_slopes: tuple[float, float] = (5.0, 5.0)  # φ = 1 + slope z/L, for wind and for heat

    flags = ("surface",)

    def __post_init__(self) -> None:
        for name, (low, high, meaning) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, str) or (value is None and name != "roughness"):
                continue
            if not (_takes_two(value) or _is_within(value, low, high)):
                raise UsageError(
                    f"Surface's {name} must be {meaning}, and not {value!r}. It is a number, a "
                    "function of (at, time), or the name of a stored field."
                )
        if not _is_within(self.least_wind, 1e-3, 100):
            raise UsageError(f"Surface's least_wind must be positive, not {self.least_wind!r}.")
        slopes = self.stable_slopes
        if np.shape(slopes) != (2,) or not all(_is_within(slope, 0, 100) for slope in slopes):
            raise UsageError(f"Surface's stable_slopes must be like (5, 5), not {slopes!r}.")
        given = {name for name in _RANGES if getattr(self, name) is not None}
        given -= {"roughness"} if self.roughness == Surface.roughness else set()
        for one, other in (
            ("roughness", "drag_coefficient"),
            ("heat_roughness", "drag_coefficient"),
            ("heat_roughness", "exchange_coefficient"),
            ("temperature", "heat_flux"),
            ("wetness", "latent_heat_flux"),
            ("drag_coefficient", "friction_velocity"),
        ):
            if {one, other} <= given:
                raise UsageError(f"a Surface takes either {one} or {other}, but not both.")
        for name in sorted(given & {"wetness", "heat_roughness", "exchange_coefficient"}):
            if self.temperature is None:
                raise UsageError(f"a Surface's {name} has no effect without a temperature.")

    def stored(self) -> Sequence[Stored]:
        units = {"friction_velocity": "m s-1", "sensible_heat_flux": "W m-2"}
        return [Stored(name, unit, surface=True) for name, unit in units.items()]

    def bind(self, on: Discretisation) -> Process:
        return _Surface(self, on)


def _is_within(value: Any, low: float, high: float) -> bool:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return is_number and low <= value <= high and math.isfinite(value)


def _takes_two(value: Any) -> bool:
    try:
        inspect.signature(value).bind("at", "time")
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


class _Surface(Process):
    mixes = Mixes.THE_GROUND

    def __init__(self, component: Surface, on: Discretisation) -> None:
        super().__init__(component, on)
        self._own, grid, self._is_moist = component, on.grid, bool(on.state.water)
        self._kept = [about.name for about in component.stored()]
        self.moves_mass = self._is_moist
        if self._is_moist:
            on.state.store(Stored("latent_heat_flux", "W m-2", surface=True))
            on.state.store(Stored("evaporation", "kg m-2", surface=True))
            self._kept.append("latent_heat_flux")
        elif component.latent_heat_flux or component.wetness:
            raise UsageError("a Surface that evaporates needs air with vapour.")
        ground = grid.heights.surface[..., 0] + np.zeros(grid.column_count)
        self._at = Points(*map(read_only, (grid.gauss.x.ravel(), grid.gauss.y.ravel(), ground)))
        self._whole_area = on.comm.allreduce(float(grid.column_area.sum()))

    def offer(self, air: MixedAir) -> Offer:
        own, lowest, planet = self._own, air.lowest, self.on.planet
        values = {name: self._value(name, air) for name in _RANGES}
        speed, temperature = np.maximum(air.speed, own.least_wind), values["temperature"]
        ground = Mixing(heat_flux=values["heat_flux"])
        if self._is_moist and values["latent_heat_flux"] is not None:
            evaporation = values["latent_heat_flux"] / LATENT_HEAT
            ground = replace(ground, tracer_fluxes={"vapour": evaporation})

        def with_exchange(ground: Mixing, exchange: Any) -> Mixing:
            if temperature is None:
                return ground
            ground = replace(ground, heat_exchange=exchange, surface_temperature=temperature)
            if not self._is_moist or values["latent_heat_flux"] is not None:
                return ground
            pressure = planet.reference_pressure * lowest.ground_ratio ** (
                planet.cp / planet.gas_constant
            )
            wetness = 1 if own.wetness is None else values["wetness"]
            vapour = saturation_ratio(temperature, pressure, planet)
            if place := place_of(self.on.grid, ((vapour < 0) & (wetness > 0))[:, None]):
                raise RunError(f"the wet surface boils at {place}")
            return replace(ground, vapour_exchange=exchange * wetness, surface_vapour=vapour)

        if (drag := values["drag_coefficient"]) is not None:
            friction, exchange = np.sqrt(drag) * speed, drag * speed
        else:
            scale = planet.gravity / lowest.theta_rho
            given, per_exchange = (
                scale * buoyancy_flux(part, lowest, planet.cp)
                for part in (ground, with_exchange(Mixing(), 1.0))
            )
            friction, exchange, _ = surface_layer(
                lowest.height,
                speed,
                None if temperature is None else per_exchange,
                given,
                (values["roughness"], values["heat_roughness"]),
                own.stable_slopes,
                planet.gravity,
                values["friction_velocity"],
            )
        if values["exchange_coefficient"] is not None:
            exchange = values["exchange_coefficient"] * speed
        air.state.stored_values("friction_velocity")[:] = friction
        return Offer(ground=replace(with_exchange(ground, exchange), drag=friction**2 / speed))

    def finish_mixing(self, air: MixedAir) -> None:
        if self._is_moist:
            values = air.state.stored_values
            values("evaporation")[:] += air.dt / LATENT_HEAT * values("latent_heat_flux")

    def diagnostics(self, state: State, time: float) -> dict[str, float]:
        """Means, but the evaporation is in kg, as the precipitation is."""
        area, values = self.on.grid.column_area, state.stored_values
        shares = {name: float(area @ values(name)) / self._whole_area for name in self._kept}
        if self._is_moist:
            shares["evaporation"] = float(area @ values("evaporation"))
        return shares

    def _value(self, name: str, air: MixedAir) -> Any:
        """In the middle of the step."""
        value, stored, what = getattr(self._own, name), air.state.stored, f"Surface's {name}"
        if value is None or (name == "roughness" and value == CHARNOCK):
            return None
        is_plain = not (callable(value) or isinstance(value, str))
        if callable(value):
            value = as_array(value(self._at, air.time - air.dt / 2), self._at.x.shape, what)
        elif isinstance(value, str):
            if value not in stored or not stored[value].surface:
                hint = f' The sea has "{CHARNOCK}".' * (name == "roughness")
                raise UsageError(f"{what} is {value!r}, which no component stores by column.{hint}")
            value = air.state.stored_values(value).copy()
        low, high, meaning = _RANGES[name]
        if name.endswith("roughness") and self._own.drag_coefficient is None:
            high, meaning = (
                air.lowest.height / 2,
                "positive, and under a quarter of the lowest layer",
            )
        elif is_plain:
            return float(value)
        if place := place_of(self.on.grid, ~((value >= low) & (value <= high))[:, None]):
            fault = UsageError if is_plain else RunError
            raise fault(f"{what} must be {meaning}, and is not at {place}")
        return value
