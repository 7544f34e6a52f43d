"""The direct solver of `modes.py` for a box or a slice, where it needs no factors.

There the operator is a sum of one along each of x, y and z, so it is diagonal in the products of
their modes. Each transform takes an array's last axis and makes it the first, so that it is one
product of matrices. A new step changes only the vertical modes.
"""

import numpy as np

from equipoise._geometry.grid import Grid
from equipoise._geometry.interval import Interval
from equipoise._solvers.dealer import Dealer

_MOST_DENSE = 200  # nodes along an axis, beyond which Fourier's transform is the faster


class BoxModes:
    """On several ranks, each takes the horizontal transforms of some of the vertical modes."""

    def __init__(self, grid: Grid, precision: type) -> None:
        _, *cells = grid.chart.shape
        sizes = np.diagonal(grid.gauss.jacobian[0, 0, 0])
        along = list(zip(grid.intervals, cells, sizes, strict=True))
        self._axes = [
            (_LongAxis if count * grid.degree > _MOST_DENSE else _Axis)(
                line, count, size, precision
            )
            for line, count, size in along[: 1 if grid.chart.is_slice else 2]
        ]
        self._across = sizes[1] if grid.chart.is_slice else 1.0
        self._levels, self._precision = grid.levels, precision

        (alpha, beta), mesh = grid.cell_shape, grid.mesh
        x = alpha * mesh.i[:, None, None] + np.arange(alpha)[:, None]
        y = beta * mesh.j[:, None, None] + np.arange(beta)
        places = (x * beta * cells[1] + y).ravel()
        self._order = places.argsort()
        self._inverse_order = self._order.argsort()
        self._dealer = None
        if grid.comm.size > 1:
            count = grid.chart.column_count(grid.degree)
            self._dealer = Dealer(grid.comm, places[self._order], count, grid.levels.count)

    def set_modes(self, rates: np.ndarray, shapes: np.ndarray) -> None:
        """The vertical ones."""
        self._shapes: np.ndarray = self._levels.padded(shapes.T).astype(self._precision)
        sums = rates[self._dealer.mine] if self._dealer else rates
        for axis in self._axes[::-1]:
            sums = np.add.outer(axis.rates, sums)
        self._inverses = (1 / (self._across * sums)).astype(self._precision).ravel()

    def solve(self, right: np.ndarray, out: np.ndarray) -> None:
        values = self._shapes @ right.astype(self._precision).take(self._order, axis=0).T
        if self._dealer:
            values = self._dealer.deal(values)
        if values.size:
            for axis in self._axes[::-1]:
                values = axis.to_modes(values)
            values = values.ravel()
            values *= self._inverses
            for axis in self._axes:
                values = axis.from_modes(values)
        if self._dealer:
            values = self._dealer.collect(values)
        values = values.reshape(len(self._shapes), -1).T @ self._shapes
        np.copyto(out, values.take(self._inverse_order, axis=0))


class _Axis:
    """The modes of −∂²/∂x² on a ring of equal cells, and their eigenvalues."""

    def __init__(self, line: Interval, cells: int, size: float, precision: type) -> None:
        shift = np.roll(np.eye(cells), 1, axis=1)
        own, next_cells = _difference(line, size)
        difference = np.kron(np.eye(cells), own) + np.kron(shift, next_cells)
        self.rates, shapes = np.linalg.eigh(difference @ difference.T)
        self.rates[0] = 0
        lengths = np.tile(size * line.gauss_weights, cells)
        self._shapes: np.ndarray = np.ascontiguousarray(shapes.T / lengths**0.5, precision)

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        return self._shapes @ values.reshape(-1, len(self.rates)).T

    def from_modes(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.rates), -1).T @ self._shapes


class _LongAxis:
    """The same by Fourier's transform over the cells, which leaves a cell's worth for each wave."""

    def __init__(self, line: Interval, cells: int, size: float, precision: type) -> None:
        own, next_cells = _difference(line, size)
        phases = np.exp(2j * np.pi * np.arange(cells // 2 + 1) / cells)
        shapes, roots, _ = np.linalg.svd(own + phases[:, None, None] * next_cells)
        shapes = shapes / (size * line.gauss_weights[:, None]) ** 0.5
        # Real and imaginary parts count as modes of their own, and lie side by side.
        blocks = np.kron(shapes.real, np.eye(2)) + np.kron(shapes.imag, [[0, -1], [1, 0]])
        self._blocks: np.ndarray = np.ascontiguousarray(blocks.swapaxes(1, 2), precision)
        self.rates, self._shape = roots.repeat(2) ** 2, (-1, cells, len(own))

    def to_modes(self, values: np.ndarray) -> np.ndarray:
        from scipy.fft import rfft

        waves = rfft(values.reshape(self._shape), axis=1)
        return self._blocks @ waves.view(values.dtype).transpose(1, 2, 0)

    def from_modes(self, values: np.ndarray) -> np.ndarray:
        from scipy.fft import irfft

        waves = values.reshape(*self._blocks.shape[:2], -1).swapaxes(1, 2) @ self._blocks
        waves = waves.view(np.result_type(values, np.complex64)).swapaxes(0, 1)
        return irfft(waves, self._shape[1], axis=1)


def _difference(line: Interval, size: float) -> tuple[np.ndarray, np.ndarray]:
    """∂/∂x in orthonormal bases, from a cell's own Lobatto points and from the next cell's."""
    weights = line.lobatto_weights.copy()
    weights[[0, -1]] *= 2  # which two cells share
    scaled = line.gauss_weights[:, None] ** 0.5 * line.slope / weights**0.5 / size
    next_cells = np.zeros_like(scaled[:, :-1])
    next_cells[:, 0] = scaled[:, -1]
    return scaled[:, :-1], next_cells
