"""The equations of the fully implicit step, whose energy is exact.

    a − aⁿ + Δt (H̄(aⁿ, a) + V(aⁿ, a)) = 0

V is the vertical step's. H̄ is made of the same terms as the explicit H, with the exact means of
U, W, K and Π along the straight path from aⁿ to a, and with θ, the potential vorticity, the
dissipation and the forcing taken at its middle. The change of energy is then those means times
the change of state, and the skew-symmetric terms cancel from it.
"""

import numpy as np

from equipoise._equations import thermodynamics
from equipoise._equations.column import VerticalTerms
from equipoise._equations.terms import Terms
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._kernels.columns import Columns
from equipoise._stepping.stepper import Powers, powers_from
from equipoise._stepping.tendencies import ExplicitPowers, Tendencies


class ImplicitStep:
    def __init__(
        self,
        columns: Columns,
        terms: Terms,
        horizontal: Tendencies,
        vertical: VerticalTerms,
        dt: float,
    ) -> None:
        self.grid = grid = columns.grid
        self.dt, self.planet, self._columns, self._terms = dt, columns.planet, columns, terms
        self._horizontal = horizontal
        self._vertical = vertical
        self._advance = Algebra(grid).advance
        self.old, self.new, self._middle, self._spread = (State(grid) for _ in range(4))
        self._old, self._new, self._residual = (columns.new_vector() for _ in range(3))
        self._exner, self._time = grid.new("rho"), 0.0
        levels = grid.levels
        self._per_length = [levels.padded(1 / d) for d in (levels.gap, *[levels.thickness] * 2)]

    def begin(self, state: State, time: float) -> None:
        np.copyto(self.old.values, state.values)
        self._pack(self.old, self._old)
        self._time = time

    def residual(self, change: State, out: State, powers: ExplicitPowers | None = None) -> None:
        """For a = aⁿ + change, which is left in `new`."""
        self._advance(self.old, 1 / 2, change, change, self.new)
        self._advance(self.old, 1 / 4, change, change, self._middle)
        np.multiply(change.values, 12**-0.5, out=self._spread.values)
        self._horizontal.evaluate(self._middle, self._time + self.dt / 2, out, powers, self._spread)
        out.values *= self.dt
        out.u += change.u

        self._pack(self.new, self._new)
        self._vertical.residual(self._old, self._old, self._new, self._residual)
        rows = self._middle.w, self._middle.rho, self._middle.rho_theta  # free to be used again
        self._columns.unpack(self._residual, rows)
        for total, row, scale in zip(
            (out.w, out.rho, out.rho_theta), rows, self._per_length, strict=True
        ):
            total += np.multiply(row, scale, out=row)

    def finish(self, change: State, out: State) -> Powers:
        """Write a to `out`. Its ρ and Θ come from the fluxes, so their totals are exact."""
        powers = ExplicitPowers()
        self.residual(change, out, powers)
        for name in ("rho", "rho_theta"):
            self.new.fields[name] -= out.fields[name]
        np.copyto(out.values, self.new.values)
        return powers_from(self._vertical.powers(self._old, self._new), powers)

    def _pack(self, state: State, vector: np.ndarray) -> None:
        self._terms.set(self._exner, thermodynamics.exner, state.rho_theta)
        self._columns.pack((state.w, state.rho, state.rho_theta, self._exner), vector)
