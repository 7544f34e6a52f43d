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
    r"(kinetic|courant|surface|energy|geopotential|hybrid)_.*|.*_to_kinetic.*"
    r"|.*_(energy|iterations|bnds|background|variance|aloft)"
)


@dataclass(frozen=True)
class Tracer:
    """An amount per kg of dry air. `initial` is a number, or a function of `Points` in NumPy."""

    name: str
    units: str = "1"
    initial: float | Callable[[Points], Any] = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _NAME.fullmatch(self.name):
            raise UsageError(
                f"a tracer's name is a letter and then up to 63 letters, digits or underscores, "
                f"which {self.name!r} is not."
            )
        if self.name in _TAKEN or _TAKEN_PARTS.fullmatch(self.name):
            raise UsageError(f"a tracer cannot be named {self.name!r}: the output needs that name.")
        if not isinstance(self.units, str) or not self.units.isprintable():
            raise UsageError(
                f"the units of {self.name} must be text such as 'kg kg-1', not {self.units!r}."
            )
