"""What maps and profiles of the ground share: units, voids, and heights that make sense."""

import re

import numpy as np
import scipy

from equipoise._errors import UsageError

METRES_IN = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres", "gpm", "masl"], 1.0),
    **dict.fromkeys(["km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"], 1000.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
    **dict.fromkeys(["yd", "yard", "yards"], 0.9144),
    **dict.fromkeys(["mi", "mile", "miles"], 1609.344),
    "nmi": 1852.0,
    "cm": 0.01,
    "mm": 0.001,
}
STANDARD_GRAVITY = 9.80665  # m/s², by which a geopotential is defined
_HIGHEST_GROUND = 25_000.0  # m, which leaves room for Mars
_HIGHEST_ON_EARTH = 9_000.0  # m


def metres_in(unit: str) -> float | None:
    """Of height, in a unit of length or of geopotential."""
    unit = re.sub(r" \(?(above|a\.?s\.?l|a?msl).*|^(us.survey|geopotential).", "", unit.lower())
    plain = re.sub(r"[\s*^.+·(){}]|(?<=m)et(er|re)s?|(?<=s)ec(ond)?s?", "", unit)
    if re.fullmatch(r"(m[2²]|m/s)(s(-2|⁻²)|/s[2²]|/s/s|(?<=s)2)|j(kg(-1|⁻¹)|/kg)", plain):
        return 1 / STANDARD_GRAVITY
    return METRES_IN.get(unit)


def voids(values: np.ndarray) -> np.ndarray:
    """Where the usual marks for missing values stand, which files often do not declare."""
    size = abs(values)
    if (marked := size >= 9999).any():
        marked &= (size > 1e9) | np.isin(size, (9999, 32767, 32768, 65535, 99999, 999999, 9999999))
    if (depths := np.isin(np.trunc(values), (-99, -999, -8888, -9998, -9999, -99999))).any():
        # These are true depths where other sea floor lies beside them.
        marked |= depths & ~scipy.ndimage.binary_dilation((values < 0) & ~depths & ~marked)
    return marked


def check_heights(lowest: float, highest: float, place: str, *, unit_is_known: bool) -> None:
    """Refuses what cannot be the heights of land in m. `place` is that of the highest."""
    if highest > (_HIGHEST_GROUND if unit_is_known else _HIGHEST_ON_EARTH):
        raise UsageError(
            f"the ground is {highest:.6g} m high at {place}. Is that in another unit, a "
            "geopotential, or a mark for missing values that the file does not declare?"
        )
    if lowest < 0 and highest <= 0:
        raise UsageError("it has no ground above sea level, and the sea is set to zero.")


def metres(height: float) -> str:
    return f"{height:.2f}".removesuffix(".00") + " m"


def distance(length: float) -> str:
    return f"{length / 1000:.5g} km" if abs(length) >= 1000 else f"{length:.4g} m"


def on_globe(longitude: float, latitude: float) -> str:
    """A place, from degrees."""
    east = (longitude + 180) % 360 - 180
    return f"{abs(east):.5g} {'EW'[int(east < 0)]} {abs(latitude):.5g} {'NS'[int(latitude < 0)]}"
