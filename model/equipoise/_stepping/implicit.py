"""The equations of the fully implicit step, whose energy is exact.

    a − aⁿ + Δt (H̄(aⁿ, a) + V(aⁿ, a)) = 0

V is the vertical step's. H̄ is made of the same terms as the explicit H, with the exact means of
U, W, K and Π along the straight path from aⁿ to a, and with θ, the potential vorticity, the
dissipation and the forcing taken at its middle. The change of energy is then those means times
the change of state, and the skew-symmetric terms cancel from it.
"""

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._equations.column import VerticalTerms
from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._kernels.algebra import Algebra
from equipoise._kernels.columns import Columns
from equipoise._solvers.scaling import Scaling
from equipoise._stepping.stepper import Powers, powers_from


class ImplicitStep:
    def __init__(
        self,
        columns: Columns,
        horizontal: Tendencies,
        vertical: VerticalTerms,
        scaling: Scaling,
    ) -> None:
        self.grid = grid = columns.grid
        self.planet, self._columns = columns.planet, columns
        self._horizontal, self._vertical, self._scaling = horizontal, vertical, scaling
        self._algebra, self._middle, self._deviation, self._rates = (
            Algebra(grid),
            Dynamics(grid),
            Dynamics(grid),
            Dynamics(grid),
        )
        self._old, self._new, self._residual = (columns.new_vector() for _ in range(3))
        levels = grid.levels
        self._per_length = levels.padded(1 / np.array([levels.gap, *[levels.thickness] * 2]))

    def begin(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> None:
        """Each residual leaves its a in `out`, which is also `new`."""
        self._start, self._time, self.new = state, time, out
        self.dt = self._vertical.dt = dt
        self._pack(state, "old", self._old)

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        """For a − aⁿ = x. Both vectors are scaled."""
        unknowns, residuals, algebra = (
            self._scaling.unknowns,
            self._scaling.residuals,
            self._algebra,
        )
        changes, path = unknowns.split(x), (self.new, self._middle, self._deviation)
        for name, unit, change in zip(DYNAMICS, unknowns.sizes, changes, strict=True):
            algebra.path(unit, change, *(state.fields[name] for state in (self._start, *path)))
        for state in path:
            self.grid.vector_rows.update_ghosts(state.u)
        self._powers, middle_time = ExplicitPowers(), self._time + self.dt / 2
        self.mass_flux = self._horizontal.evaluate(
            self._middle, middle_time, self._rates, self._powers, self._deviation
        ).mass_flux

        self._pack(self.new, "new", self._new)
        self._vertical.residual(self._old, self._old, self._new, self._residual)
        self._columns.unpack(self._residual, self._vertical_rows)
        others = zip(
            (unknowns.sizes[0], *self._per_length), (changes[0], *self._vertical_rows), strict=True
        )
        for rate, (weight, other), inverse, part in zip(
            self._rates.fields.values(),
            others,
            residuals.inverses,
            residuals.split(out),
            strict=True,
        ):
            algebra.blend((self.dt * inverse, rate), (weight * inverse, other), part)

    def finish(self) -> Powers:
        """After the last residual. ρ and Θ come from the fluxes, so their totals are exact."""
        for name, per_length in zip(("rho", "rho_theta"), self._per_length[1:], strict=True):
            vertical = per_length * self._middle.fields[name]
            self.new.fields[name] -= self.dt * self._rates.fields[name] + vertical
        return powers_from(self._vertical.powers(self._old, self._new), self._powers)

    @property
    def _vertical_rows(self) -> tuple[np.ndarray, ...]:
        """H has no more use for these."""
        return self._middle.w, self._middle.rho, self._middle.rho_theta

    def _pack(self, state: Dynamics, level: str, vector: np.ndarray) -> None:
        derived = self._horizontal.derived.of(state)
        derived.set_slope_velocity(self._vertical, level)
        self._columns.pack((state.w, state.rho, state.rho_theta, derived.exner), vector)
