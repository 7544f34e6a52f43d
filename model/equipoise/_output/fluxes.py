"""Turbulent fluxes through the levels, summed over every step from one record to the next."""

import numpy as np
from scipy import sparse

from equipoise._components.mixer import Mixer
from equipoise._components.process import Process
from equipoise._experiment.thermodynamics import exner_from
from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import lagrange
from equipoise._model.core import Core
from equipoise._model.level_sums import CONTENTS, LevelContents, level_sum, row_of
from equipoise._state.observed import Observed
from equipoise.constants import LATENT_HEAT, VAPOUR_GAS_CONSTANT

_SUMS, _SPAN = "statistics_sums", "statistics_span"  # in a checkpoint
_ROWS, _CONTENTS, _WINDS = len(CONTENTS) + 2, slice(-2), slice(-2, None)


class Fluxes:
    """Those of θ and water are the model's own, upwinding and limiter included.

    They follow from what the dynamics has done to each level's contents. Momentum is not conserved
    to round-off, so its resolved flux is a covariance. All is collective.
    """

    def __init__(self, core: Core) -> None:
        self._core, self._grid = core, core.grid
        self.names = ["theta", *["theta_l", "theta_rho", "water"] * core.is_moist, "u", "v"]
        self._shape = len(self.names), 2, core.grid.levels.count
        self._to_winds = _wind_matrices(core.grid)
        self._area = core.comm.allreduce(float(core.grid.column_area.sum()))
        volume = np.ones((core.grid.column_count, 1)) * core.grid.heights.volume_jacobian
        self._thickness = core.comm.allreduce(level_sum(core.grid, volume)) / self._area
        self.arrays: dict[str, np.ndarray] = {}  # replaced and never changed, as checkpoints need

    def can_restore(self, arrays: dict[str, np.ndarray]) -> bool:
        own = [arrays[name] for name in (_SUMS, _SPAN) if name in arrays]
        is_finite = all(array.dtype.kind == "f" and np.isfinite(array).all() for array in own)
        return is_finite and [array.shape for array in own] in ([], [self._shape, ()])

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = {name: arrays[name] for name in (_SUMS, _SPAN) if name in arrays}

    def means(self) -> np.ndarray:
        """As (name, resolved or subgrid, floor), kinematic and upward; zero before any step."""
        return self.arrays[_SUMS] / self.arrays[_SPAN] if self.arrays else np.zeros(self._shape)

    def add_step(self) -> None:
        core, dt, noted = self._core, self._core.clock.dt, self._core.shared(LevelContents)
        sources, diffused = self._gains_within_dynamics()
        carried = (noted.after - noted.before) / dt - (sources + diffused)[_CONTENTS]
        shares = [_flux_of(carried), _flux_of(diffused), self._mixed(), noted.before + noted.after]
        shares += self._wind_moments()
        ends = np.cumsum([len(share) for share in shares[:-1]])
        sums = np.split(core.comm.allreduce(np.vstack(shares)) / self._area, ends)
        carried, diffused, mixed, contents, w, winds, products = sums
        densities = self._on_floors(contents / (2 * self._thickness))
        resolved = self._kinematic(carried, densities) * self._grid.levels.is_interior
        subgrid = self._kinematic((diffused + mixed)[_CONTENTS], densities)
        parts = [
            [*resolved, *(products - w * winds) * self._grid.levels.is_interior],
            [*subgrid, *diffused[_WINDS] + mixed[_WINDS] / densities[0]],
        ]
        step = {_SUMS: dt * np.stack(parts, axis=1), _SPAN: dt}
        self.arrays = {name: np.asarray(self.arrays.get(name, 0) + step[name]) for name in step}

    def _on_floors(self, values: np.ndarray) -> np.ndarray:
        return self._grid.levels.interface_mean(values)

    def _kinematic(self, flux: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """Less what the level's mean flow carries, which in heated air is as large as the rest."""
        planet, (rho, rho_theta, vapour, condensate) = self._core.planet, densities
        of_mass, of_rho_theta, of_vapour, of_condensate = flux
        dry, of_dry = rho - vapour - condensate, of_mass - of_vapour - of_condensate
        lightness = VAPOUR_GAS_CONSTANT / planet.gas_constant

        def of_ratio(amount: np.ndarray, of_amount: np.ndarray, *per: np.ndarray) -> np.ndarray:
            return (of_amount - amount / per[0] * per[1]) / per[0]

        gas = dry + lightness * vapour, of_dry + lightness * of_vapour
        theta = of_ratio(rho_theta, of_rho_theta, *gas)
        liquid = of_ratio(condensate, of_condensate, dry, of_dry)
        fluxes = {
            "theta": theta,
            "theta_l": theta - LATENT_HEAT / exner_from(rho_theta, planet) * liquid,
            "theta_rho": of_ratio(rho_theta, of_rho_theta, rho, of_mass),
            "water": of_ratio(vapour, of_vapour, dry, of_dry) + liquid,
        }
        return np.array([fluxes[name] for name in self.names[:-2]])

    def _wind_moments(self) -> list[np.ndarray]:
        """This rank's integrals over each floor of w, of u and v, and of their products with w."""
        grid, observed = self._grid, Observed(self._core)
        winds = [(m @ observed.wind)[:, : grid.levels.count] for m in self._to_winds]
        if grid.heights.radius:
            winds = [wind / grid.heights.radius_ratio for wind in winds]
        w, products = grid.column_area[:, None] * observed.w, np.zeros((2, grid.levels.count))
        for product, wind in zip(products, winds, strict=True):
            product[:] = grid.levels.upper_share * np.einsum("ck,ck->k", w, wind)
            product[1:] += grid.levels.lower_share[1:] * np.einsum(
                "ck,ck->k", w[:, 1:], wind[:, :-1]
            )
        means = [self._on_floors(grid.column_area @ wind) for wind in winds]
        return [w.sum(axis=0, keepdims=True), np.array(means), products]

    def _mixed(self) -> np.ndarray:
        """This rank's share of what the implicit mixing has passed through each floor."""
        core, fluxes = self._core, np.zeros((_ROWS, self._grid.levels.width))
        if any(process.mixes for process in core.processes):
            mixer, area = core.shared(Mixer), self._grid.column_area
            fluxes[CONTENTS.index("rho_theta")] = area @ mixer.fluxes["theta"]
            for name in core.state.water:
                fluxes[row_of(name)] += (flux := area @ mixer.fluxes[name])
                fluxes[CONTENTS.index("mass"), 0] += flux[0]  # aloft, dry air makes way for it
            fluxes[_WINDS] = [(area @ matrix) @ mixer.stress for matrix in self._to_winds]
        return fluxes[:, : self._grid.levels.count]

    def _gains_within_dynamics(self) -> tuple[np.ndarray, np.ndarray]:
        """Each level's, from the components' heating and from their explicit diffusion."""
        core, (sources, diffused) = self._core, np.zeros((2, _ROWS, self._grid.levels.count))
        for process in core.processes:
            if process.heats and type(process).add_terms is not Process.add_terms:
                sources += self._gains(process, dissipates=False)
            if not np.any(process.decay_rates(0.0, 1.0)):  # it mixes only along the levels
                continue
            diffused += self._gains(process, dissipates=True)
            for name in core.state.water if process.mixes_tracers else ():
                outflow = self._grid.new("rho")
                process.add_tracer_flux(name, core.state.tracers[name], core.state.rho, outflow)
                diffused[row_of(name)] -= level_sum(self._grid, outflow)
        return sources, diffused

    def _gains(self, process: Process, dissipates: bool) -> np.ndarray:
        core, grid = self._core, self._grid
        load, w, heat = map(grid.new, ("u", "w", "rho"))
        gains = np.zeros((_ROWS, grid.levels.count))
        derived = core.derived.of(core.state)
        if dissipates:
            process.add_dissipation(derived, load, w, heat, False)
            with core.solver_options():
                core.mass.solve(load, load)
            gains[_WINDS] = [-level_sum(grid, m @ load) for m in self._to_winds]
        else:
            process.add_terms(derived, core.clock.time - core.clock.dt / 2, load, w, heat, False)
        gains[CONTENTS.index("rho_theta")] = -level_sum(grid, heat)
        return gains


def _flux_of(gains: np.ndarray) -> np.ndarray:
    """Through each floor comes all that the layers above it gain."""
    return np.cumsum(gains[:, ::-1], axis=1)[:, ::-1]


def _wind_matrices(grid: Grid) -> list[sparse.csr_array]:
    """From the rows of a vector to its parts east and north at the columns."""
    line, places = grid.interval, [place.ravel() for place in np.broadcast_arrays(*grid.nodes)]
    bases = [
        lagrange(line.lobatto, along)[:, :, None] * lagrange(line.gauss, across)[:, None]
        for along, across in (places, places[::-1])
    ]
    piola = grid.gauss.jacobian / grid.gauss.determinant[..., None, None]
    piola, signs = piola.reshape(grid.cell_count, -1, 2, 2), grid.vector_signs
    matrices = []
    for weights in np.einsum("cnak,knlp,cklp->acnklp", piola, bases, signs):
        columns = np.arange(grid.column_count).reshape(*weights.shape[:2], 1, 1, 1)
        rows = grid.vector_rows.of_slot.reshape(signs.shape)[:, None]
        is_used = abs(weights) > 1e-12 * abs(weights).max()
        index = tuple(np.broadcast_to(a, weights.shape)[is_used] for a in (columns, rows))
        shape = grid.column_count, grid.vector_rows.count
        matrices.append(sparse.csr_array((weights[is_used], index), shape))
    return matrices
