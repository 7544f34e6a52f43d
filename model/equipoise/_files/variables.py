"""What a NetCDF file says of each of its variables."""

from typing import NamedTuple

from equipoise._experiment.fields import FIELDS, Use, names_for


class Variable(NamedTuple):
    units: str
    standard_name: str  # in the CF conventions, or empty
    long_name: str
    is_surface: bool = False  # it has no levels
    is_static: bool = False  # it is written once, and has no time

    def dimensions(self, space: tuple[str, ...]) -> tuple[str, ...]:
        """`space` names the vertical coordinate, and then the horizontal ones."""
        return ("time",) * (not self.is_static) + space[self.is_surface :]


def variable_of(name: str) -> Variable:
    """One of the table of fields."""
    return Variable(*FIELDS[name][:3], is_surface=name in ("surface_pressure", "precipitation"))


# Those in the records of fields.nc, unless the user chooses.
VARIABLES = {name: variable_of(name) for name in names_for(Use.RECORD)}
STATIC = {
    "theta_background": Variable(
        "K", "", "potential temperature of the background, before it was perturbed", is_static=True
    ),
    "cell_area": Variable(
        "m2", "cell_area", "area that the point stands for", is_surface=True, is_static=True
    ),
}
OVER_TERRAIN = {
    "surface_altitude": Variable(
        "m", "surface_altitude", "height of the ground", is_surface=True, is_static=True
    ),
    "altitude": Variable("m", "altitude", "true height of the middle of the layer", is_static=True),
}
