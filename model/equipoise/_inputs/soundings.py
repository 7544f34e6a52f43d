"""Reading a sounding, in whichever format it comes."""

import os

from equipoise._errors import UsageError
from equipoise._experiment.planet import Planet
from equipoise._inputs.input_sounding import read_input_sounding
from equipoise._inputs.profile import Sounding
from equipoise._inputs.radiosonde import from_observations
from equipoise._inputs.text import is_netcdf, read_lines, reading
from equipoise._inputs.wyoming import read_wyoming


def read_sounding(path: str | os.PathLike[str], planet: Planet) -> Sounding:
    """From an `input_sounding`, or from the University of Wyoming's page, text or CSV."""
    with reading("sounding", path) as file:
        if is_netcdf(file):
            raise UsageError("it is NetCDF, not an input_sounding or a table from Wyoming.")
        lines = read_lines(file)
        if observations := read_wyoming(lines):
            return from_observations(observations, planet)
        return read_input_sounding(lines, planet)
