"""Real radiation: RRTMG, as the package climt wraps it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, ClassVar

import numpy as np

from equipoise._components.process import Process
from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.columns import AirColumns
from equipoise._experiment.component import Stored
from equipoise._state.discretisation import Discretisation
from equipoise._state.values import as_array
from equipoise.physics._radiation import Radiation, interface_pressures

FLUX = "radiative_flux"  # net and upward, on each layer's floor
_BATCH = 32  # columns; RRTMG keeps its work on the stack
_DROPLET, _CRYSTAL = 10.0, 30.0  # µm
_LEAST_CLOUD = 1e-7  # kg/kg


def tropical_ozone(pressure: np.ndarray) -> np.ndarray:
    """The mole fraction in RCEMIP."""
    return 3.6478e-6 * (pressure / 100) ** 0.83209 * np.exp(-pressure / 1135.15)


@dataclass(frozen=True, kw_only=True)
class RRTMG(Radiation):
    """The defaults are those of RCEMIP. Gases are mole fractions. Fluxes hold for an `interval`."""

    surface_temperature: float | str = "sea_temperature"
    interval: float = 3600.0  # s
    sunlight: float = 551.58  # W/m², facing the sun
    zenith: float | Callable[[Points, float], Any] = 42.05  # in degrees; night is beyond 90
    albedo: float = 0.07
    co2: float = 348e-6
    ch4: float = 1650e-9
    n2o: float = 306e-9
    ozone: float | Callable[[np.ndarray], Any] = tropical_ozone  # of the pressure in Pa

    functions: ClassVar = ("zenith", "ozone")
    ranges: ClassVar = {
        "surface_temperature": (100, 400),
        "zenith": (0, 180),
        "albedo": (0, 1),
        "co2": (0, 0.1),
        **dict.fromkeys(("ch4", "n2o", "ozone"), (0, 1e-3)),
    }

    def stored(self) -> Sequence[Stored]:
        return [*super().stored(), Stored(FLUX, "W m-2")]

    def bind(self, on: Discretisation) -> Process:
        _schemes()
        return super().bind(on)

    def adjust(self, air: AirColumns, dt: float) -> None:
        is_due = not self.interval or not air.stored["outgoing_longwave"].any()
        if is_due or self._period(air.time) > self._period(air.time - dt):
            long_up, long_down, short_up, short_down = self.fluxes(air)
            air.stored[FLUX] = (long_up - long_down + short_up - short_down)[:, :-1]
            air.stored["outgoing_longwave"] = (long_up - long_down)[:, -1]
            air.stored["absorbed_sunlight"] = (short_down - short_up)[:, -1]
        self.heat(air, air.stored[FLUX], dt)

    def fluxes(self, air: AirColumns) -> np.ndarray:
        """Long waves up and down, then short ones, in W/m² and from the ground to the lid."""
        (longwave, shortwave), count = _schemes(), len(air.area)
        inputs = self._inputs(air)
        zenith: Any = self.zenith
        if callable(zenith):
            at = Points(air.at.x[:, 0], air.at.y[:, 0], air.at.z[:, 0])
            zenith = as_array(zenith(at, air.time + self.interval / 2), (count,), "RRTMG's zenith")
        cosine = np.cos(np.radians(zenith + np.zeros(count)))
        inputs["zenith_angle"] = np.arccos(np.maximum(cosine, 1e-3))
        fluxes = np.zeros((4, count, air.temperature.shape[1] + 1))
        if not all(np.isfinite(values).all() for values in inputs.values()):
            return fluxes + np.nan  # which the step reports, where RRTMG would crash
        for scheme, kind, out, columns in (
            (longwave, "longwave", fluxes[:2], np.arange(count)),
            (shortwave, "shortwave", fluxes[2:], np.flatnonzero(cosine * self.sunlight > 0)),
        ):
            for batch in (columns[n : n + _BATCH] for n in range(0, len(columns), _BATCH)):
                _, found = scheme.array_call(_state_for(scheme, inputs, batch))
                out[:, batch] = [
                    found[f"{way}welling_{kind}_flux_in_air"].T for way in ("up", "down")
                ]
        # The library's sun is the same for all of its users.
        fluxes[2:] *= (self.sunlight * cosine / np.maximum(fluxes[3, :, -1], 1e-30))[:, None]
        return fluxes

    def _period(self, time: float) -> int:
        return math.floor(time / self.interval + 1e-9)

    def _inputs(self, air: AirColumns) -> dict[str, np.ndarray]:
        """By climt's names, as (column, level) or by column. What is not here is zero."""
        edges, mass = interface_pressures(air), air.dry_density * air.thickness
        pressure, ones = np.sqrt(edges[:, 1:] * edges[:, :-1]), np.ones(mass.shape)
        ozone = self.ozone(pressure) if callable(self.ozone) else self.ozone
        gases: dict[str, Any] = {
            "carbon_dioxide": self.co2,
            "methane": self.ch4,
            "nitrous_oxide": self.n2o,
        }
        gases |= {"oxygen": 0.21, "ozone": as_array(ozone, mass.shape, "RRTMG's ozone")}
        vapour, liquid = (air.tracers[n] if air.water else 0 * ones for n in ("vapour", "cloud"))
        surface = ("direct", "diffuse"), ("shortwave", "near_infrared")
        return {
            "air_pressure": pressure / 100,
            "air_pressure_on_interface_levels": edges / 100,
            "air_temperature": air.temperature,
            "surface_temperature": self.ground_temperature(air),
            "specific_humidity": vapour / (1 + vapour),
            **{f"mole_fraction_of_{name}_in_air": share * ones for name, share in gases.items()},
            "cloud_area_fraction_in_atmosphere_layer": 1.0 * (liquid > _LEAST_CLOUD),
            "mass_content_of_cloud_liquid_water_in_atmosphere_layer": 1000 * mass * liquid,
            "cloud_water_droplet_radius": _DROPLET * ones,
            "cloud_ice_particle_size": _CRYSTAL * ones,
            **{
                f"surface_albedo_for_{beam}_{band}": self.albedo * ones[:, 0]
                for beam in surface[0]
                for band in surface[1]
            },
        }


@cache
def _schemes() -> tuple[Any, Any]:
    try:
        import climt

        return climt.RRTMGLongwave(), climt.RRTMGShortwave(ignore_day_of_year=True)
    except ImportError as error:
        raise UsageError(
            f"RRTMG needs the package climt, with its compiled parts ({error}). Install it by "
            "`pip install -e '.[radiation]'` in Equipoise's folder, or use GrayRadiation."
        ) from None


def _state_for(scheme: Any, inputs: dict[str, np.ndarray], columns: np.ndarray) -> dict[str, Any]:
    levels = inputs["air_temperature"].shape[1]
    sizes = {"*": len(columns), "mid_levels": levels, "interface_levels": levels + 1}
    state: dict[str, Any] = {"time": datetime(2000, 1, 1)}
    for name, about in scheme.input_properties.items():
        if name in inputs:
            state[name] = np.ascontiguousarray(inputs[name][columns].T)
        else:
            is_one = name in (
                "surface_longwave_emissivity",
                "flux_adjustment_for_earth_sun_distance",
            )
            shape = [sizes.get(axis) or getattr(scheme, axis) for axis in about["dims"]]
            state[name] = np.full(shape, float(is_one))
    return state
