"""Something that the air carries."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.fields import FIELDS

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
# A tracer's name is that of a variable in the output files, and of a column of the diagnostics.
_TAKEN = {
    *FIELDS,
    *("time", "x", "y", "z", "lon", "lat", "plev", "crs", "bnds", "cell_area", "altitude"),
    *("step", "mass", "energy", "potential", "internal", "water", "wall_time"),
}
_TAKEN_PARTS = re.compile(
    r"(kinetic|courant|energy|geopotential|hybrid)_.*|surface_altitude|.*_to_kinetic.*"
    r"|.*_(iterations|bnds|background|variance|aloft)"
)


@dataclass(frozen=True)
class Tracer:
    """An amount per kg of dry air. `initial` is a number, or a function of `Points` in NumPy."""

    name: str
    units: str = "1"
    initial: float | Callable[[Points], Any] = 0.0

    def __post_init__(self) -> None:
        check_name_and_units("tracer", self.name, self.units)


def check_name_and_units(kind: str, name: Any, units: Any = "") -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise UsageError(
            f"a {kind}'s name is a letter and then up to 63 letters, digits or underscores, "
            f"which {name!r} is not."
        )
    is_column = kind == "tracer" and name.endswith("_energy")
    if name in _TAKEN or _TAKEN_PARTS.fullmatch(name) or is_column:
        raise UsageError(f"a {kind} cannot be named {name!r}: the output needs that name.")
    if not isinstance(units, str) or not units.isprintable():
        raise UsageError(f"the units of {name} must be text such as 'kg kg-1', not {units!r}.")
