"""Sound and buoyancy, linearised about a stage b of the split step, and their substeps.

The departure from b is U′ = ρu′, W′ = ρw′, ρ′ and Θ′, and R = H(b) + V(b, b) is held fixed:

    ∂U′/∂t = −ρR_u − Θ ∇ₕΠ′                                ∂ρ′/∂t = −R_ρ − ∇·(U′, W′)
    ∂W′/∂t = −ρR_w − Θ ∂Π′/∂z − (Θ′ − θρ′) ∂Π/∂z − μW′     ∂Θ′/∂t = −R_Θ − ∇·(θU′, θW′)

with Π′ = κΠΘ′/Θ. U′ goes forward, and the rest then follows implicitly in each column, by the
reduction to Θ′ of the `stratified` Jacobian. Like a Jacobian this is written by hand: the equations
are in R, and whatever is left out here is integrated with the slow terms.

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
_IN_A_ROW, _IN_A_LEVEL = 4, 13  # the members of the C structs


def implicit_weight(slope: float) -> float:
    """The part of a substep that is implicit in the columns, over ground this steep at most."""
    return min((1 + _OFF_CENTRING) / 2 + slope * (slope > _GENTLE), 1)


def substep_limit(slope: float) -> float:
    """Of c k τ. The slope's factor is a bound on what Fourier analysis of the substep gives."""
    sine = slope / math.hypot(1, slope) * (slope > _GENTLE)
    return 2 / math.sqrt(1 + 2 * _DIVERGENCE_DAMPING) / (1 + sine / 2)


class AcousticSubsteps:
    def __init__(self, columns: Columns, mass: MassSolver, keeps_flux: bool) -> None:
        """With `keeps_flux`, `flux_sum` is that of U′ over the last stage's substeps."""
        self._columns, grid = columns, columns.grid
        self._rows, levels = grid.vector_rows, grid.levels
        self._is_steep = grid.steepest > _GENTLE
        self._implicit_weight = implicit_weight(grid.steepest)
        self._kernels = Library(
            *map(source, ("columns.h", "lines.h", "sound_columns.h", "sound.c")),
            comm=grid.comm,
            DIVERGENCE_DAMPING=_DIVERGENCE_DAMPING,
            IS_STEEP=int(self._is_steep),
            KEEPS_FLUX=int(keeps_flux),
            **columns.definitions,
            **line_definitions(grid),
        )
        self._load, self._gradient, self._rho = (grid.new("u") for _ in range(3))
        # In a box the mass matrix is diagonal, and its inverse goes into the coefficients.
        is_diagonal = isinstance(grid.domain, Box)
        self._mass = None if is_diagonal else mass
        self._scale = 1 / mass.matrix.diagonal() if is_diagonal else np.ones(self._rows.count)
        self._cells = cells_struct(grid)
        self.flux_sum = grid.new("u") if keeps_flux else None
        self._lift = grid.new("u") if self._is_steep else None
        radius_ratio = np.broadcast_to(grid.heights.radius_ratio, (grid.column_count, levels.count))
        self._shrinking = levels.padded(radius_ratio**-2) if grid.heights.radius else None
        self._struct = Struct(
            self._cells,
            columns.tables,
            aligned_zeros(self._rows.count, (_IN_A_ROW + self._is_steep) * levels.width),
            aligned_zeros(columns.shape[0] * levels.count + 1, _IN_A_LEVEL * LANES),
            self._load if is_diagonal else self._gradient,
            self._load,
            aligned_zeros(3 * grid.column_count // grid.cell_count + 6, levels.width, LANES),
            0 if self.flux_sum is None else self.flux_sum,
            *(_terrain_tables(columns) if grid.heights.has_ground else (0, 0)),
            grid.slope,
            0 if self._lift is None else self._lift,
        )
        self._tau = 0.0

    def begin(
        self,
        tau: float,
        states: tuple[Dynamics, Dynamics, Dynamics],
        vectors: tuple[np.ndarray, np.ndarray, np.ndarray],
        vertical: np.ndarray,
        per_vertical: float,
    ) -> None:
        """Linearise. `states` and `vectors` both hold aⁿ, b and H(b).

        V(b, b) is `per_vertical` times `vertical`, per unit area.
        """
        kernels, stage, rho_theta = self._kernels, states[1], self._gradient
        self._tau = tau
        for field, on_rows in (stage.rho, self._rho), (stage.rho_theta, rho_theta):
            weight = field if self._shrinking is None else field * self._shrinking
            kernels.to_rows(self._cells, weight, on_rows)
            self._rows.sum_over_ranks(on_rows)
        winds = (state.u for state in states)
        kernels.begin_rows(self._struct, tau, *winds, self._rho, rho_theta, self._scale)
        kernels.begin_columns(self._struct, *self._weights, *vectors, vertical, per_vertical)

    def advance(self, count: int) -> None:
        substep, arguments = self._kernels.substep, (self._struct, *self._weights)
        if self.flux_sum is not None:
            self.flux_sum.fill(0)
        for _ in range(count):
            if self._lift is not None:
                self._rows.sum_over_ranks(self._lift)
            if self._mass:
                self._mass.solve(self._load, self._gradient)
            else:
                self._rows.sum_over_ranks(self._load)
            substep(*arguments)

    def finish(self, stage: Dynamics, vector: np.ndarray, out: Dynamics) -> None:
        """Write b plus the departure to `out`. `vector` holds b, and then the result too."""
        self._kernels.finish(self._struct, self._rho, stage.u, out.u, vector)
        self._columns.unpack(vector, (out.w, out.rho, out.rho_theta))

    @property
    def _weights(self) -> tuple[float, float]:
        """The substep, and the part of it that is implicit."""
        return self._tau, self._tau * self._implicit_weight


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
