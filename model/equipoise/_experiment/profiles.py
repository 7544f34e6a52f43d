"""Quantities that a user gives as functions of height."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from equipoise._errors import UsageError

Profile = float | Mapping[Any, Any] | Callable[..., Any]


class Table(tuple[tuple[float, float], ...]):
    """Pairs of a height and a value, from the lowest up. Unlike a dict, it goes into `run.json`."""


def as_profile(given: Any, what: str) -> Any:
    """A number, a `Table` or a function."""
    if callable(given) or isinstance(given, Table):
        return given
    if _is_number(given):
        return float(given)
    if isinstance(given, Mapping) and given and all(map(_is_number, (*given, *given.values()))):
        return Table(sorted((float(z), float(value)) for z, value in given.items()))
    found = "an array" if isinstance(given, np.ndarray) else repr(given)
    raise UsageError(
        f"{what} must be a number, a dict like {{height: value, ...}}, or a function of the "
        f"height, not {found}."
    )


def takes_time(profile: Any) -> bool:
    with suppress(TypeError, ValueError):  # it may have no signature to read
        parameters = inspect.signature(profile).parameters.values()
        if not isinstance(profile, np.ufunc):
            return sum(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters) == 2
    return False


def profile_at(profile: Any, z: np.ndarray, what: str, time: float = 0.0) -> np.ndarray:
    """A table is linear between its heights, and constant beyond them."""
    if isinstance(profile, Table):
        return np.interp(z, *np.transpose(profile))
    value = profile(z.copy(), *[time] * takes_time(profile)) if callable(profile) else profile
    if np.asarray(value).dtype.kind not in "biuf" or np.shape(value) not in ((), z.shape):
        raise UsageError(f"the function for {what} must return a number for each height.")
    return np.broadcast_to(value, z.shape).astype(float)


def _is_number(value: Any) -> bool:
    is_scalar = isinstance(value, Real) or (isinstance(value, np.ndarray) and not value.ndim)
    return is_scalar and math.isfinite(value)
