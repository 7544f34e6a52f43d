"""Durations as users write and read them."""

import re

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
