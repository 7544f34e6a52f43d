"""The equations of the fully implicit step, whose energy is exact.

    a − aⁿ + Δt (H̄(aⁿ, a) + V(aⁿ, a)) = 0

V is the vertical step's. H̄ is made of the same terms as the explicit H, with the exact means of
U, W, K and Π along the straight path from aⁿ to a, and with θ, the potential vorticity, the
dissipation and the forcing taken at its middle. The change of energy is then those means times
the change of state, and the skew-symmetric terms cancel from it.
"""

import numpy as np

from equipoise._dynamics.tendencies import ExplicitPowers, Tendencies
from equipoise._equations.column import UNKNOWNS, VerticalTerms
from equipoise._generator.generated_column import GeneratedVerticalTerms
from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._kernels.algebra import Algebra
from equipoise._kernels.columns import Columns
from equipoise._solvers.scaling import Scaling
from equipoise._stepping.stepper import Powers, powers_from
from equipoise._tape.tape import recording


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
        self._packed: dict[str, np.ndarray] = {}  # for a tape: V's inputs, by name
        self._per_length = levels.padded(1 / np.array([levels.gap, *[levels.thickness] * 2]))

    def begin(self, state: Dynamics, time: float, dt: float, out: Dynamics) -> None:
        """Each residual leaves its a in `out`, which is also `new`."""
        self._start, self._time, self.new = state, time, out
        self._packed.clear()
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
        tape = recording()
        for name, unit, change in zip(DYNAMICS, unknowns.sizes, changes, strict=True):
            old, *fields = (state.fields[name] for state in (self._start, *path))
            algebra.path(unit, change, old, *fields)
            if tape:
                start, end, middle, deviation = (f[: len(change)] for f in (old, *fields))
                unit = unit * self._is_free(name)
                tape.record_sum(end, [(1.0, start), (unit, change)])
                tape.record_sum(middle, [(1.0, start), (unit / 2, change)])
                tape.record_sum(deviation, [(unit / 12**0.5, change)])
        for state in path:
            self.grid.vector_rows.update_ghosts(state.u)
        self._powers, middle_time = ExplicitPowers(), self._time + self.dt / 2
        self.mass_flux = self._horizontal.evaluate(
            self._middle, middle_time, self._rates, None if tape else self._powers, self._deviation
        ).mass_flux

        self._pack(self.new, "new", self._new)
        self._vertical.residual(self._old, self._old, self._new, self._residual)
        self._columns.unpack(self._residual, self._vertical_rows)
        if tape:
            assert isinstance(self._vertical, GeneratedVerticalTerms)
            self._vertical.record(tape, self._packed, (self._old, self._new), self._vertical_rows)
        others = zip(
            (unknowns.sizes[0], *self._per_length), (changes[0], *self._vertical_rows), strict=True
        )
        for (name, rate), (weight, other), inverse, part in zip(
            self._rates.fields.items(),
            others,
            residuals.inverses,
            residuals.split(out),
            strict=True,
        ):
            a, b = self.dt * inverse, weight * inverse
            algebra.blend((a, rate), (b, other), part)
            if tape:
                terms = (a, rate[: len(part)]), (b, other)
                tape.record_sum(part, [(w * self._is_free(name), field) for w, field in terms])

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
        fields = {name: state.fields.get(name, derived.exner) for name in UNKNOWNS}
        self._columns.pack([*fields.values()], vector)
        if self.grid.heights.has_ground:
            fields["slope_velocity"] = derived.slope_velocity
        for name, field in fields.items():
            if recording():  # `derived` will write the next level to the same arrays
                self._packed[f"{level}_{name}"] = field if name in DYNAMICS else field.copy()

    @property
    def is_generated(self) -> bool:
        return isinstance(self._vertical, GeneratedVerticalTerms)

    def _is_free(self, name: str) -> np.ndarray | float:
        """On the ground, w is no unknown."""
        return np.arange(self.grid.levels.width) > 0 if name == "w" else 1.0
