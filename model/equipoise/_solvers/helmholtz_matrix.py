"""The Helmholtz operator with its entries, for those of PETSc's preconditioners that need them."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from equipoise._geometry.grid import Grid
from equipoise._solvers.modes import nodal_divergence


class HelmholtzMatrix:
    """∇ₕ² holds the inverse of u's mass matrix, for which this takes that of its diagonal.

    That is exact in a box. On the sphere it is within a factor of 0.45 to 1.55, on any grid.
    """

    def __init__(self, grid: Grid, mass_diagonal: np.ndarray) -> None:
        self._levels = levels = grid.levels
        laplacian = _laplacian(grid, mass_diagonal)
        start, column, values = laplacian.getValuesCSR()
        own = np.arange(*laplacian.getOwnershipRange())
        laplacian.destroy()
        self._horizontal = np.outer(values, levels.thickness).ravel()

        def nodes(columns: np.ndarray) -> np.ndarray:
            return levels.width * columns[:, None] + np.arange(levels.width)

        pairs = [
            [nodes(side)[:, : levels.count] for side in (own.repeat(np.diff(start)), column)],
            [nodes(own)] * 2,
            *(
                [
                    nodes(own)[:, 1 - up : levels.count - up],
                    nodes(own)[:, up : levels.count - 1 + up],
                ]
                for up in (0, 1)
            ),
        ]
        sides = (np.concatenate(side, axis=None) for side in zip(*pairs, strict=True))
        sizes = (len(own) * levels.width, None)
        self.mat = PETSc.Mat().createAIJ((sizes, sizes), comm=grid.comm)
        self.mat.setPreallocationCOO(*(side.astype(PETSc.IntType) for side in sides))
        self._speed = self.mat.createVecLeft()
        self._entries: tuple[np.ndarray, ...] = ()

    def fill(self, entries: tuple[np.ndarray, ...]) -> None:
        """With those of `Helmholtz`. While they are the same, PETSc keeps what it has set up."""
        if entries is self._entries:
            return
        self._entries, count = entries, self._levels.count
        diagonal, coupling, speed = entries[0].copy(), entries[1], entries[2].copy()
        diagonal[:, count:] = speed[:, count:] = 1  # the padding's rows stand alone
        coupling = coupling[:, 1:count] / (speed[:, 1:count] * speed[:, : count - 1])
        parts = self._horizontal, diagonal / speed**2, coupling, coupling
        self.mat.setValuesCOO(np.concatenate(parts, axis=None))
        self._speed.array_w[:] = speed.ravel()
        self.mat.diagonalScale(self._speed, self._speed)
        self.mat.setOption(PETSc.Mat.Option.SPD, True)


def _laplacian(grid: Grid, mass_diagonal: np.ndarray) -> PETSc.Mat:
    """−∇ₕ² times the area."""
    rows = grid.vector_rows
    local = sparse.coo_array(nodal_divergence(grid))
    sizes = (grid.column_count, None), (rows.owned_count, None)
    root = PETSc.Mat().createAIJ(sizes[::-1], comm=grid.comm)
    first = sum(grid.comm.allgather(grid.column_count)[: grid.comm.rank])
    sides = rows.global_numbers()[local.col], first + local.row
    root.setPreallocationCOO(*(side.astype(PETSc.IntType) for side in sides))
    root.setValuesCOO(grid.column_area[local.row] * local.data / mass_diagonal[local.col] ** 0.5)
    product = root.transposeMatMult(root)
    root.destroy()
    return product
