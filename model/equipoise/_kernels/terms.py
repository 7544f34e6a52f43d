"""The explicit terms and the integrals, evaluated by the kernels."""

import numpy as np

from equipoise._domains import Box
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._geometry.state import State
from equipoise._kernels.algebra import Algebra
from equipoise._kernels.library import Library, Struct
from equipoise._terms import Integrals
from equipoise.constants import CP, CV, GRAVITY


class CompiledTerms:
    """Implements `Terms`."""

    def __init__(self, grid: Grid) -> None:
        self._grid, line, levels = grid, grid.interval, grid.levels
        self._cells = Library(
            "horizontal.c",
            comm=grid.comm,
            P=grid.degree,
            RECTANGULAR=int(isinstance(grid.domain, Box)),
            TO_LOBATTO=line.gauss_to_lobatto,
            SLOPE=line.slope,
            GAUSS_WEIGHT=line.gauss_weights,
            LOBATTO_WEIGHT=line.lobatto_weights,
        )
        self._columns = Library("layers.c", comm=grid.comm)
        profiles = [
            levels.padded(values * levels.is_interior)
            for values in (levels.lower_share, levels.upper_share, 1 / levels.gap)
        ]
        profiles.append(levels.padded(1 / levels.thickness))
        self._layers = Struct(grid.column_count, levels.count, levels.width, *profiles)
        self._tables = Struct(
            grid.cell_count,
            levels.width // LANES,
            grid.vector_rows.of_slot,
            grid.vector_signs,
            grid.vector_rows.revisits,
            grid.node_rows.of_slot,
            grid.node_rows.revisits,
            grid.mass_metric()[..., [0, 0, 1], [0, 1, 1]],
            grid.chart.coriolis(grid.lobatto.y),
            1 / grid.column_area,
            1 - levels.padded(np.ones(levels.count)),
            *profiles,
        )
        node_area = grid.lobatto_weights * grid.lobatto.determinant
        node_mass = np.bincount(grid.node_rows.of_slot.ravel(), node_area.ravel())[:, None]
        grid.node_rows.sum_over_ranks(node_mass)
        self._inverse_node_mass = 1 / node_mass
        self._geopotential = levels.padded(GRAVITY * levels.middles)
        self._scratch = grid.new_scalar()
        self._algebra = Algebra(grid)

    def exner(self, rho_theta: np.ndarray, out: np.ndarray) -> None:
        self._columns.exner(self._layers, rho_theta, out)

    def mean_exner(self, rho_theta: np.ndarray, spread: np.ndarray, out: np.ndarray) -> None:
        self._columns.mean_exner(self._layers, rho_theta, spread, out)

    def layer_theta(self, rho: np.ndarray, rho_theta: np.ndarray, out: np.ndarray) -> None:
        self._columns.layer_theta(self._layers, rho, rho_theta, out)

    def own_theta(self, rho: np.ndarray, rho_theta: np.ndarray, out: np.ndarray) -> None:
        self._columns.own_theta(self._layers, rho, rho_theta, out)

    def vertical_flux(self, rho: np.ndarray, w: np.ndarray, out: np.ndarray) -> None:
        self._columns.vertical_flux(self._layers, rho, w, out)

    def horizontal_kinetic(self, u: np.ndarray, out: np.ndarray) -> None:
        self._cells.horizontal_kinetic(self._tables, u, out)

    def add_vertical_kinetic(self, w: np.ndarray, out: np.ndarray) -> None:
        self._columns.add_vertical_kinetic(self._layers, w, out)

    def add_vertical_gradient(self, scalar: np.ndarray, out: np.ndarray) -> None:
        self._columns.add_vertical_gradient(self._layers, scalar, out)

    def add_vertical_divergence(self, w: np.ndarray, out: np.ndarray) -> None:
        self._columns.add_vertical_divergence(self._layers, w, out)

    def divergence(self, u: np.ndarray, out: np.ndarray) -> None:
        self._cells.divergence(self._tables, u, out)

    def vertical_vorticity(self, u: np.ndarray, out: np.ndarray) -> None:
        self._cells.vertical_vorticity(self._tables, self._inverse_node_mass, u, out)
        self._grid.node_rows.sum_over_ranks(out)

    def flux(self, scalar: np.ndarray, u: np.ndarray, load: np.ndarray, add: bool = False) -> None:
        self._cells.flux(self._tables, scalar, u, load, add)

    def gradient(
        self, scalar: np.ndarray, load: np.ndarray, scale: float = 1.0, add: bool = False
    ) -> None:
        self._cells.gradient(self._tables, scalar, load, float(scale), add)

    def vector_laplacian(
        self,
        div: np.ndarray,
        zeta: np.ndarray,
        load: np.ndarray,
        scale: float = 1.0,
        add: bool = False,
    ) -> None:
        self._cells.vector_laplacian(self._tables, div, zeta, load, float(scale), add)

    def horizontal_vorticity(self, u: np.ndarray, w: np.ndarray, load: np.ndarray) -> None:
        self._cells.horizontal_vorticity(self._tables, u, w, load)

    def vorticity_curl(self, omega: np.ndarray, load: np.ndarray, on_w: np.ndarray) -> None:
        self._cells.vorticity_curl(self._tables, omega, load)
        self.divergence(omega, on_w)  # ω is held as the shear S, and k·∇×ω = ∇ₕ·S

    def vortex_force(
        self,
        rho: np.ndarray,
        zeta: np.ndarray,
        omega: np.ndarray,
        mass_flux: np.ndarray,
        vertical_flux: np.ndarray,
        load: np.ndarray,
        on_w: np.ndarray,
    ) -> None:
        self._cells.vortex_force(
            self._tables, rho, zeta, omega, mass_flux, vertical_flux, load, on_w
        )

    def integrals(self, state: State) -> Integrals:
        scratch, in_layers = self._scratch, self._algebra.in_layers
        self.horizontal_kinetic(state.u, scratch)
        horizontal = in_layers(state.rho, scratch)
        self.exner(state.rho_theta, scratch)
        internal = CV / CP * in_layers(state.rho_theta, scratch)
        self.vertical_flux(state.rho, state.w, scratch)
        return Integrals(
            mass=in_layers(state.rho),
            rho_theta=in_layers(state.rho_theta),
            kinetic_horizontal=horizontal,
            kinetic_vertical=self._algebra.on_interfaces(state.w, scratch) / 2,
            potential=in_layers(state.rho, profile=self._geopotential),
            internal=internal,
        )
