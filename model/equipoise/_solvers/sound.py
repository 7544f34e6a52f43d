"""Sound and buoyancy, linearised about a stage b of the split step, and their substeps.

The departure from b is U′ = ρu′, W′ = ρw′, ρ′ and Θ′, and R = H(b) + V(b, b) is held fixed:

    ∂U′/∂t = −ρR_u − Θ ∇ₕΠ′                                ∂ρ′/∂t = −R_ρ − ∇·(U′, W′)
    ∂W′/∂t = −ρR_w − Θ ∂Π′/∂z − (Θ′ − θρ′) ∂Π/∂z − μW′     ∂Θ′/∂t = −R_Θ − ∇·(θU′, θW′)

with Π′ = κΠΘ′/Θ. U′ goes forward, and the rest then follows implicitly in each column, by the
reduction to Θ′ of the `stratified` Jacobian. Like a Jacobian this is written by hand: the equations
are in R, and whatever is left out here is integrated with the slow terms.

The substeps damp sound by weighting some terms toward the future, each of which adds a multiple of
τ ∂a/∂t to the departure. With `off_centring="sound"` the last stage takes the middle stage's mean
tendency from that ∂a/∂t. Little is left of it in a wave that the step resolves, which is then
second order. U′ also begins and ends each stage with half a substep, as in Verlet's method.

Over terrain, W′ also has a part from the new U′, and U′ a part from the W′ of the substep before.
That lag amplifies sound on slopes over 24°, however short the substep. So over steep ground the
columns are off-centred further, and the substep's limit falls a little. Neither depends on the
thickness of the layers.
"""

import math

import numpy as np

from equipoise._experiment.domains import Box
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import aligned_zeros
from equipoise._geometry.levels import LANES
from equipoise._kernels.columns import Columns
from equipoise._kernels.library import Library, Struct, source
from equipoise._kernels.lines import cells_struct, line_definitions
from equipoise._solvers.mass import MassSolver

_OFF_CENTRING = 0.1  # damps vertical sound
_DIVERGENCE_DAMPING = 0.1  # the part of its last change by which Π′ is extrapolated
# With one or two, the middle stage has a single substep, and in a wind sound grows near the limit.
FEW_SUBSTEPS_MARGIN = 0.6
_GENTLE = 0.02  # on a lesser slope, what w adds to U is slow enough to be left to R
_MODERATE = 0.25  # on a steeper slope sound would grow, if the slope's terms were second order
_SMALL = 50_000  # nodes. With fewer, single precision would save little time and cost digits.
_IN_A_ROW, _IN_A_LEVEL = 4, 11  # the members of the C structs


def implicit_weight(slope: float) -> float:
    """The part of a substep that is implicit in the columns, over ground this steep at most."""
    return min((1 + _OFF_CENTRING) / 2 + slope * (slope > _GENTLE), 1)


def substep_limit(slope: float) -> float:
    """Of c k τ. The slope's factor is a bound on what Fourier analysis of the substep gives."""
    sine = slope / math.hypot(1, slope) * (slope > _GENTLE)
    return 2 / math.sqrt(1 + 2 * _DIVERGENCE_DAMPING) / (1 + sine / 2)


class AcousticSubsteps:
    def __init__(self, columns: Columns, mass: MassSolver, off_centring: str) -> None:
        grid = columns.grid
        self._rows, levels, self._steepest = grid.vector_rows, grid.levels, grid.steepest
        self._is_centred, is_steep = off_centring == "sound", grid.steepest > _GENTLE
        self._implicit_weight = implicit_weight(grid.steepest)
        is_large = grid.comm.allreduce(grid.column_count) * levels.count > _SMALL
        self.is_single = self._is_centred and is_large
        self._kernels = Library(
            *map(source, ("columns.h", "lines.h", "sound_columns.h", "sound.c")),
            comm=grid.comm,
            IS_STEEP=int(is_steep),
            IS_SINGLE=int(self.is_single),
            **columns.definitions,
            **line_definitions(grid),
        )

        def zeros(count: int, width: int) -> np.ndarray:
            if self.is_single:
                return aligned_zeros(count, width // 2).view(np.float32)
            return aligned_zeros(count, width)

        self._gradient, self._rho, self._flux_sum = (
            zeros(self._rows.count, levels.width) for _ in range(3)
        )
        self._lift = zeros(self._rows.count, levels.width) if is_steep else None
        # In a box the mass matrix is diagonal, and its inverse goes into the coefficients.
        is_diagonal = isinstance(grid.domain, Box)
        self._mass = None if is_diagonal else mass
        self._scale = 1 / mass.matrix.diagonal() if is_diagonal else np.ones(self._rows.count)
        self._cells = cells_struct(grid)
        radius_ratio = np.broadcast_to(grid.heights.radius_ratio, (grid.column_count, levels.count))
        self._shrinking = levels.padded(radius_ratio**-2) if grid.heights.radius else None
        self._struct = Struct(
            self._cells,
            columns.tables,
            zeros(self._rows.count, (_IN_A_ROW + is_steep) * levels.width),
            zeros(columns.shape[0] * levels.count + 1, (_IN_A_LEVEL + is_steep) * LANES),
            self._gradient,
            self._rho,
            self._flux_sum,
            aligned_zeros(3 * grid.column_count // grid.cell_count + 11, levels.width, LANES),
            levels.padded(levels.thickness),
            np.zeros((self._rows.count, 2)),
            *(_terrain_tables(columns) if grid.heights.has_ground else (0, 0)),
            grid.slope,
            0 if self._lift is None else self._lift,
        )
        self._last_count = 1

    def advance(
        self,
        states: tuple[Dynamics, Dynamics, Dynamics],
        exner: np.ndarray,
        span: float,
        count: int,
        out: Dynamics,
        is_last: bool,
    ) -> None:
        """One stage, over `span`. `states` holds aⁿ, b and R, `exner` is b's, and `out` may be b.

        In the last stage, b must be the state half-way through the step.
        """
        (start, stage, rates), kernels, struct = states, self._kernels, self._struct
        shift = lead = bias = 0.0
        if is_last and self._is_centred:
            count = max(count, 2)  # after a single one, the correction would amplify sound
            shift, lead, bias = self._corrections(count)
        tau, end = span / count, 0.5 * self._is_centred
        weights = tau, tau * self._implicit_weight

        self._begin_rows(tau, states)
        before, here = _scalars(start), _scalars(stage)
        kernels.begin_columns(struct, *weights, shift, lead, before, here, exner, _scalars(rates))
        if is_last:
            self._flux_sum.fill(0)
            self._last_count = count
        for done in range(count):
            if done or start is not stage:  # or there is no departure yet
                if self._lift is not None:
                    self._rows.sum_over_ranks(self._lift)
                self._find_gradient()
            kick = (1.0, 0.0) if done else (1 - end, bias)
            damping = _DIVERGENCE_DAMPING * (done + 1 < count)
            kernels.substep(struct, *weights, *kick, damping, is_last)
        if end:
            self._find_gradient()

        kernels.finish_rows(struct, end, is_last, stage.u, out.u)
        kernels.finish_columns(struct, shift, before, here, _scalars(out))
        for which, name in enumerate(("rho", "rho_theta")) if is_last else ():
            arrays = (state.fields[name] for state in (start, rates, out))
            kernels.close_budget(struct, which, tau, span, *arrays)

    def add_mean_flux(self, flux: np.ndarray, out: np.ndarray) -> None:
        """From the last stage's U, the flux that changed ρ in the step."""
        np.add(flux, np.divide(self._flux_sum, self._last_count, dtype=float), out=out)

    def _corrections(self, count: int) -> tuple[float, float, float]:
        """The multiples of aⁿ − b that the columns, the lift and the wind's pressure force gain.

        τ times the middle stage's mean tendency is −2 (aⁿ − b)/count.
        """
        is_moderate = self._steepest <= _MODERATE
        excess = self._implicit_weight - 0.5 if is_moderate else _OFF_CENTRING / 2
        shift, in_pressure = 2 / count * excess, 2 / count * _DIVERGENCE_DAMPING * (1 - 1 / count)
        # The wind feels the columns' Π′, which has their shift already.
        return shift, is_moderate / count, (in_pressure - shift) / (1 + shift)

    def _begin_rows(self, tau: float, states: tuple[Dynamics, Dynamics, Dynamics]) -> None:
        stage = states[1]
        for field, on_rows in (stage.rho, self._rho), (stage.rho_theta, self._gradient):
            weight = field if self._shrinking is None else field * self._shrinking
            self._kernels.to_rows(self._cells, weight, on_rows)
            self._rows.sum_over_ranks(on_rows)
        self._kernels.begin_rows(self._struct, tau, *(state.u for state in states), self._scale)

    def _find_gradient(self) -> None:
        if self._mass:
            self._mass.solve(self._gradient, self._gradient)
        else:
            self._rows.sum_over_ranks(self._gradient)


def _scalars(state: Dynamics) -> Struct:
    return Struct(state.w, state.rho, state.rho_theta)


def _terrain_tables(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The C's `slopes` and `uphill`."""
    grid, heights, slope = columns.grid, columns.grid.heights, columns.grid.node_slope
    assert heights.decay is not None
    zeta_dot = heights.decay[:-1] / heights.floor_dz_dzeta
    lifting = zeta_dot / columns.conductance / heights.radius_ratio**2
    lifting[:, :1] /= np.asarray(heights.floor_dz_dzeta)[:, :1]  # which leaves 1/(σ² + |s|²)
    pairs = np.stack([columns.in_blocks(zeta_dot), columns.in_blocks(lifting)], axis=2)
    uphill = np.einsum("anij,nijac->ncij", slope / grid.gauss.determinant, grid.gauss.jacobian)
    return np.append(pairs, np.zeros(2 * LANES)), uphill
