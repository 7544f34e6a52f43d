"""The approximate Jacobians of the vertical step.

With τ = Δt/2 and time-centred coefficients, the rows that act on (w′, ρ′, Θ′, Π′) are

    w   paper:       h (1 + τμ) w′ + τ θ δΠ′ + τ δΠ ⟨Θ′/ρ⟩
        stratified:  h (1 + τμ) w′ + τ θ δΠ′ − τ² δΠ δ(Θ/ρ) w′/h
        full:        h (1 + τμ) w′ + τ θ δΠ′ + τ δΠ θ′
    ρ                d ρ′ + τ δ(⟨ρ⟩ w′)
    Θ   paper:       d Θ′ + τ Θ δw′ + τ d [w δ(θρ′)/h]
        the others:  d Θ′ + τ δ(θ⟨ρ⟩ w′)
    Π                d (Π′/Π − κ Θ′/Θ)

Here δ is upper minus lower, ⟨·⟩ the thickness-weighted mean at an interface, and [·] the plain
mean in a layer. θ and θ′ are on the interfaces, as the transport diagnoses them. The paper keeps
only the Θ′ part of the buoyancy. `stratified` stands τ²N²h in for all of it, and so converges
faster while its Helmholtz equation is tridiagonal. Over terrain, every w′ but that of the
inertia has the factor `Columns.conductance`.
"""

from functools import partial

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from equipoise._experiment.thermodynamics import kappa_of
from equipoise._kernels.columns import Columns

JACOBIANS = ("full", "stratified", "paper")


class ColumnJacobian:
    """A PETSc Python matrix: the `full` Jacobian between the vectors `old` and `iterate`."""

    def __init__(self, columns: Columns, dt: float, old: np.ndarray, iterate: np.ndarray) -> None:
        self.columns, self.tau, self.old, self.iterate = columns, dt / 2, old, iterate

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.columns.kernels.multiply_full(*self._linearisation(), x.array_r, y.array_w)

    def solve(self, name: str, sweeps: int, right: np.ndarray, out: np.ndarray) -> None:
        """Solve by reduction to Θ′: `full` in so many sweeps, and the other two exactly."""
        kernels = self.columns.kernels
        if name == "paper":
            kernels.solve_paper(*self._linearisation(), right, out)
        else:
            sweeps = sweeps if name == "full" else 1
            kernels.solve_stratified(*self._linearisation(), sweeps, right, out)

    def newton_step(self, sweeps: int, residual: np.ndarray) -> np.ndarray:
        """Solve with `full`, and update the iterate. Returns `Columns.relative_updates`."""
        step = partial(self.columns.kernels.newton_step, *self._linearisation(), sweeps, residual)
        return self.columns.updates_from(step)

    def assemble_rows(self, name: str) -> sparse.csr_array:
        """This rank's rows, in the order of its vectors."""
        position = _by_unknown(np.arange(self.old.size).reshape(self.old.shape)).ravel()
        entries = sparse.block_array(self._blocks(name), format="coo")
        return sparse.csr_array((entries.data, (position[entries.row], position[entries.col])))

    def _linearisation(self) -> tuple:
        return self.columns.tables, self.tau, self.old, self.iterate

    def _conductance(self) -> np.ndarray:
        columns, grid = self.columns, self.columns.grid
        values = np.broadcast_to(columns.conductance, (grid.column_count, grid.levels.count))
        return columns.in_blocks(values).swapaxes(1, 2).ravel()

    def _blocks(self, name: str) -> list[list[sparse.sparray | None]]:
        levels, tau, diag = self.columns.grid.levels, self.tau, sparse.diags_array
        new = _by_unknown(self.iterate.reshape(self.old.shape))
        w, rho, rho_theta, exner = (_by_unknown(self.old) + new) / 2

        def tiled(values: np.ndarray) -> np.ndarray:
            return np.tile(values, len(w) // levels.count)

        d, h, interior = tiled(levels.thickness), tiled(levels.gap), tiled(1.0 * levels.is_interior)
        here, below = diag(interior), diag(interior[1:], offsets=-1)
        jump = here - below  # δ, from layers to interfaces
        outflow = -jump.T  # δ, from interfaces to layers
        mean = diag(tiled(levels.lower_share)) @ below + diag(tiled(levels.upper_share))
        layer_mean = (here + below).T / 2
        theta = (mean @ rho_theta) / (mean @ rho)
        warming = (
            -diag(theta / (mean @ rho)) @ mean,
            diag(1 / (mean @ rho)) @ mean,
        )  # θ′ from ρ′, Θ′
        if self.columns.has_mean_theta:
            theta = layer_mean.T @ (rho_theta / rho)
            warming = -layer_mean.T @ diag(rho_theta / rho**2), layer_mean.T @ diag(1 / rho)

        lifting = diag(self._conductance())
        inertia = np.where(interior, h * (1 + tau * tiled(self.columns.damping)), 1)
        buoyancy = diag(tau * (jump @ exner))
        w_row = [diag(inertia), None, None, tau * diag(theta) @ jump]
        rho_row = [tau * outflow @ diag(mean @ rho) @ lifting, diag(d), None, None]
        theta_row = [tau * outflow @ diag(theta * (mean @ rho)) @ lifting, None, diag(d), None]
        exner_row = [
            None,
            None,
            diag(-kappa_of(self.columns.planet) * d / new[2]),
            diag(d / new[3]),
        ]
        if name == "full":
            w_row[1:3] = (buoyancy @ part for part in warming)
        elif name == "stratified":
            w_row[0] = w_row[0] - buoyancy @ diag(tau * (jump @ (rho_theta / rho)) / h) @ lifting
        else:
            at_ends = 1 - layer_mean @ interior  # there θ is that of the layer
            layer_theta = layer_mean @ theta + at_ends * rho_theta / rho
            w_row[2] = buoyancy @ mean @ diag(1 / rho)
            theta_row[0] = tau * diag(rho_theta) @ outflow @ lifting
            theta_row[1] = tau * diag(d) @ layer_mean @ diag(w / h) @ jump @ diag(layer_theta)
        return [w_row, rho_row, theta_row, exner_row]


def _by_unknown(vector: np.ndarray) -> np.ndarray:
    """(unknown, column and level)."""
    return vector.transpose(1, 0, 3, 2).reshape(vector.shape[1], -1)
