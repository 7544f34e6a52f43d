"""The user's choices of what a run writes, from flags or from the keywords of `run`."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import Description

# The records of fields.nc before format 4, which was the first to list them.
_EARLIER = ["u", "v", "w", "rho", "theta", "exner", "pressure", "vorticity", "surface_pressure"]
_WORDS = dict.fromkeys(["true", "yes", "on", "1"], True)
_WORDS |= dict.fromkeys(["false", "no", "off", "0", "none", ""], False)


class Recording(NamedTuple):
    """Each is also an entry of `run.json`."""

    vtk: bool
    checkpoint_interval: float
    variables: list[str]
    pressure_levels: list[float]  # hPa
    single_precision: bool

    @property
    def dtype(self) -> str:
        return "f4" if self.single_precision else "f8"


def stored_variables(description: Description) -> list[str]:
    return description.get("variables", _EARLIER)


def as_switch(name: str, value: Any) -> bool:
    """A word, as from a configuration file, means what it says."""
    if not isinstance(value, str | bytes):
        return bool(value)
    word = value if isinstance(value, str) else value.decode("latin-1")
    if (meant := _WORDS.get(word.strip().lower())) is None:
        raise UsageError(f"{name} must be True or False, not {value!r}.")
    return meant


def as_checkpoint_interval(value: Any) -> float:
    if not _as_number(value) >= 0 or isinstance(value, str):
        raise UsageError(
            f"--checkpoint-interval must be a number of seconds, and not negative: not {value!r}."
        )
    return _as_number(value)


def as_pressure_levels(given: Any) -> list[float]:
    """In hPa, from the ground up."""
    if isinstance(given, str) and given.strip().lower() == "none":
        return []
    items = _items(given)
    for item in items:
        if not 0 < 100 * _as_number(item) < math.inf:
            raise UsageError(
                f"{item!r} is not a pressure level. Give positive numbers in hPa, like 850,500,250."
            )
    return sorted({_as_number(item) for item in items}, reverse=True)


def as_variables(given: Any) -> list[str]:
    names = _items(given)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise UsageError(f"{given!r} is not a list of variables, like u,v,theta.")
    return list(dict.fromkeys(map(str, names)))


def _items(given: Any) -> list[Any]:
    if isinstance(given, str):
        return [part.strip() for part in given.split(",")]
    if hasattr(given, "__array__"):
        return list(np.ravel(given))
    return list(given) if isinstance(given, Iterable) and not isinstance(given, bytes) else [given]


def _as_number(value: Any) -> float:
    """NaN, for what is none."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real | str):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan
