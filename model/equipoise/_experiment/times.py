"""Durations as users write and read them, and as counts of steps."""

import math
import re
import sys
from fractions import Fraction
from functools import lru_cache

from equipoise._errors import UsageError, unknown_name

_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DURATION = re.compile(rf"\s*([-+]?{_NUMBER})(?:/({_NUMBER}))?\s*([A-Za-z]*)\s*", re.ASCII)


def parse_time(text: str) -> float:
    """Seconds, from the likes of `0.5`, `1/6`, `90s`, `30min`, `6h` or `10d`."""
    match = _DURATION.fullmatch(text)
    if not match or float(match[2] or 1) == 0:
        raise UsageError(f"{text!r} is not a time. Write it like 0.5, 1/6, 90s, 30min, 6h or 10d.")
    unit = match[3] or "s"
    if unit not in _UNITS:
        raise unknown_name("unit", unit, _UNITS)
    return float(match[1]) * _UNITS[unit] / float(match[2] or 1)


def format_time(seconds: float) -> str:
    unit = "d" if seconds >= 86400 else "h" if seconds > 7200 else "s"
    return f"{seconds / _UNITS[unit]:.5g} {unit}"


def steps_to(time: float, dt: float) -> int:
    """The first step at or after `time`. A miss by round-off counts as a hit."""
    steps = _ratio(time, dt)
    return round(steps) if is_multiple(time, dt) else math.ceil(steps)


def is_multiple(time: float, dt: float) -> bool:
    steps = _ratio(time, dt)
    return math.isclose(steps, round(steps), rel_tol=1e-12)


def passed(time: float, interval: float, start: float = 0.0) -> int:
    """How many of the times start + n × interval have been reached, from n = 0."""
    return max(math.floor(_ratio(time * (1 + 1e-12) - start, interval)) + 1, 0)


@lru_cache(maxsize=16)
def time_at(step: int, dt: float) -> float:
    """step × Δt, rounded once, so that three steps of 0.1 s end at 0.3 s."""
    meant = Fraction(dt).limit_denominator(10**6)
    return float(step * meant) if float(meant) == dt and step * dt < 1e308 else step * dt


def _ratio(time: float, dt: float) -> float:
    """Finite, so that it can be rounded."""
    return max(min(time / dt, sys.float_info.max), -1)
