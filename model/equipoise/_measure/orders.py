"""The order of convergence that two runs show."""

import math

import numpy as np
from scipy.optimize import least_squares

_LEAST_ORDER, _GREATEST_ORDER = 0.01, 30.0


def observed_order(sizes: tuple[float, float], errors: tuple[float, float]) -> float | None:
    """The slope between a coarse run and a fine one."""
    if not all(0 < error < math.inf for error in errors) or sizes[0] == sizes[1]:
        return None
    return (math.log(errors[0]) - math.log(errors[1])) / math.log(sizes[0] / sizes[1])


def unbiased_order(
    sizes: tuple[float, float, float], errors: tuple[float, float], between: float
) -> float | None:
    """The same from distances to a reference, of the third size, which has an error of its own.

    Runs with the errors a > b are a − b apart if the errors have one shape, as those of dt and the
    levels do. They are √(a² − b²) apart if the finer run only adds detail, as more cells do. So we
    fit √((a − b)(a − k b)), with a and b powers of the sizes, to the distances of the two runs
    from the reference and to that `between` them.
    """
    slope = observed_order(sizes[:2], errors)
    # A quantity that is the same against either finer run does not come from the reference.
    if slope is None or slope <= 0 or between == errors[0] or not 0 < between < math.inf:
        return slope
    ratios, distances = np.array(sizes) / sizes[0], np.log([*errors, between])

    def misfit(unknowns: np.ndarray) -> np.ndarray:
        order, likeness = unknowns
        coarse, fine = ratios[[0, 1, 0]] ** order, ratios[[2, 2, 1]] ** order
        misfits = np.log((coarse - fine) * (coarse - likeness * fine)) / 2 - distances
        return misfits - misfits.mean()

    guess = [np.clip(slope, _LEAST_ORDER, _GREATEST_ORDER), 0]
    bounds = [_LEAST_ORDER, -1], [_GREATEST_ORDER, 1]
    return float(least_squares(misfit, guess, bounds=bounds, gtol=1e-14).x[0])
