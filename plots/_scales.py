"""Round numbers for contours."""

import numpy as np

_ROUND_STEPS = [1, 2, 2.5, 5, 10]


def extremes(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def is_constant(low: float, high: float) -> bool:
    """But for round-off."""
    return high - low <= max(1e-30, 1e-9 * abs(high))


def round_up(value: float) -> float:
    decade = 10 ** np.floor(np.log10(value))
    return next(step * decade for step in _ROUND_STEPS if step * decade >= value * (1 - 1e-9))


def multiples(interval: float, values: np.ndarray, most: int = 20) -> np.ndarray:
    """Those among the values but zero, or none if they would crowd the panel."""
    low, high = np.array(extremes(values)) / interval
    if high - low > most:
        return np.empty(0)
    counts = np.arange(np.ceil(low), np.floor(high) + 1)
    return interval * counts[counts != 0]


def line_levels(values: np.ndarray, most: int = 10) -> np.ndarray:
    low, high = extremes(values)
    if is_constant(low, high):
        return np.empty(0)
    return multiples(round_up((high - low) / most), values, most + 1)
