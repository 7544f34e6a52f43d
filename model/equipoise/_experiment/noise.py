"""Random numbers that depend on a point's place alone, and so not on how ranks share the grid."""

from numbers import Integral

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.air import Points
from equipoise._experiment.domains import Domain, Sphere

_BINS = 2**22  # across the domain: far finer than any grid, and far coarser than round-off


def white_noise(at: Points, domain: Domain, seed: int) -> np.ndarray:
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise UsageError(f"a seed must be a whole number from 0 up, not {seed!r}.")
    # Either way, the two cells at a seam give a point on it the same place.
    if isinstance(domain, Sphere):
        ring = np.cos(at.lat) / 4
        places = [ring * np.cos(at.lon), ring * np.sin(at.lon), np.sin(at.lat) / 4]
    else:
        places = [at.x / domain.length, at.y / (domain.width or np.inf)]
    places.append(at.z / (2 * domain.height))
    with np.errstate(over="ignore"):
        bits = _scrambled(np.uint64(seed))
        for place in np.broadcast_arrays(*places):
            bins = np.floor(place * _BINS + 1 / np.pi) % _BINS  # no node lies on such an edge
            bits = _scrambled(bits ^ bins.astype(np.uint64))
    return (bits >> np.uint64(11)) / 2**52 - 1


def _scrambled(bits: np.ndarray | np.uint64) -> np.ndarray:
    """A step of the generator SplitMix64."""
    mixed = np.asarray(bits) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed
