"""The one table of fields, behind `Model.field`, `Flow`, `fields.nc` and `means.nc`."""

from collections.abc import Callable
from enum import Flag, auto
from typing import Any, NamedTuple

from equipoise._experiment.planet import Planet
from equipoise._experiment.thermodynamics import exner_from, pressure_from, temperature_from


class Use(Flag):
    FUNCTION = auto()  # `Model.field` and the VTK files
    FLOW = auto()
    RECORD = auto()  # fields.nc
    MEAN = auto()  # means.nc
    WATER = auto()
    ALL = FUNCTION | FLOW | RECORD | MEAN


class Fields(dict[str, Any]):
    """Some fields by name, as arrays or as UFL. The rest follow by their formulas."""

    def __init__(self, planet: Planet, **given: Any) -> None:
        super().__init__({"density_theta_factor": 1} | given)  # θ_ρ/θ
        self.planet = planet

    def __missing__(self, name: str) -> Any:
        formula = FIELDS[name].formula
        if formula is None:
            raise KeyError(name)
        return self.setdefault(name, formula(self))


class Field(NamedTuple):
    """One without a formula needs the grid, and is given by whoever reads the state."""

    units: str
    standard_name: str  # in the CF conventions
    long_name: str
    uses: Use
    formula: Callable[[Fields], Any] | None = None


_NO_MEAN = Use.ALL & ~Use.MEAN
FIELDS = {
    "u": Field("m s-1", "eastward_wind", "wind along longitude or x", Use.ALL),
    "v": Field("m s-1", "northward_wind", "wind along latitude or y", Use.ALL),
    "w": Field("m s-1", "upward_air_velocity", "vertical wind", Use.ALL),
    "rho": Field("kg m-3", "air_density", "density", _NO_MEAN),
    "rho_theta": Field(
        "K kg m-3", "", "density times potential temperature", Use.FUNCTION | Use.FLOW
    ),
    "theta": Field(
        "K",
        "air_potential_temperature",
        "potential temperature",
        Use.ALL,
        lambda f: f["rho_theta"] / f["rho"] / f["density_theta_factor"],
    ),
    "exner": Field(
        "J kg-1 K-1",
        "",
        "Exner pressure, including the factor cp",
        _NO_MEAN,
        lambda f: exner_from(f["rho_theta"], f.planet),
    ),
    "pressure": Field(
        "Pa",
        "air_pressure",
        "pressure",
        Use.ALL,
        lambda f: pressure_from(f["rho_theta"], f.planet, f["exner"]),
    ),
    "temperature": Field(
        "K",
        "air_temperature",
        "temperature",
        Use.ALL,
        lambda f: temperature_from(f["pressure"], f["rho"] * f["density_theta_factor"], f.planet),
    ),
    "vorticity": Field(
        "s-1",
        "atmosphere_upward_relative_vorticity",
        "vertical relative vorticity",
        _NO_MEAN,
    ),
    "divergence": Field(
        "s-1", "divergence_of_wind", "horizontal divergence", Use.FUNCTION | Use.FLOW
    ),
    "surface_pressure": Field(
        "Pa", "surface_air_pressure", "pressure at the ground", Use.FLOW | Use.RECORD
    ),
    # Only a moist model has the rest.
    "vapour": Field("kg kg-1", "humidity_mixing_ratio", "vapour per dry air", Use.WATER),
    "cloud": Field("kg kg-1", "cloud_liquid_water_mixing_ratio", "cloud per dry air", Use.WATER),
    "rain": Field("kg kg-1", "", "rain per dry air", Use.WATER),
    "precipitation": Field("kg m-2", "precipitation_amount", "rain since the start", Use.WATER),
}


def names_for(use: Use) -> list[str]:
    return [name for name, field in FIELDS.items() if use in field.uses]
