"""Keep an eye on solves that the user's options have left without our test."""

import warnings
from collections.abc import Callable

from equipoise._errors import RunError
from equipoise._solvers.options import SolverOptions

_USELESS = 0.1  # a relative error that no one can have meant
_FIRST, _EVERY = 8, 31  # a prime, so that the turn comes to each of a step's solves


class Audit:
    def __init__(self, options: SolverOptions, measure: str) -> None:
        self._options, self._measure = options, measure
        self._count, self._has_warned = 0, False

    def sample(self, error_of: Callable[[], float], tolerance: float) -> None:
        """Check only some, since those who spare a test want its time. `error_of` is collective."""
        self._count += 1
        if self._count <= _FIRST or self._count % _EVERY == 0:
            self.check(error_of(), tolerance)

    def check(self, error: float, tolerance: float) -> None:
        if not error > tolerance:
            return  # nor if it is NaN: the step will say where
        found = f"a solve{self._options.describe()} leaves {self._measure} of {error:.1e}"
        if error > _USELESS:
            raise RunError(f"{found}, which is no solution")
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(f"{found}, which is above {tolerance:g}.", stacklevel=1)
