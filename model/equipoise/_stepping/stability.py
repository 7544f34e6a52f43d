"""How fast things happen in a state, from which each stepper finds its limit."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from equipoise._components.process import Process
from equipoise._equations.instant import stratification
from equipoise._experiment.thermodynamics import kappa_of
from equipoise._geometry.field import Field
from equipoise._kernels.algebra import Algebra
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation


class Courant:
    """How far the wind carries air in a second."""

    def __init__(self, on: Discretisation) -> None:
        grid, levels = on.grid, on.grid.levels
        self._comm, self._algebra = grid.comm, Algebra(grid)
        self._per_gap, self._ones = levels.padded(1 / levels.gap), np.ones(levels.width)
        # A row holds the wind in cells per second, times det J.
        lines, points = grid.interval.lobatto[:, None], grid.interval.gauss
        areas = [grid.surface(*places).determinant for places in ((lines, points), (points, lines))]
        by_slot = grid.degree / np.stack(areas, axis=1)
        by_slot[:, 1] *= not grid.chart.is_slice
        self._per_row = by_slot.ravel()[grid.vector_rows.first_slot]

    def of(self, derived: Derived, speed_up: np.ndarray | float = 1.0) -> tuple[float, float]:
        """The most of all ranks: along a line of the grid in nodes, and upward in layers."""
        vertical = self._algebra.row_maxima(derived.zeta_dot, self._per_gap)
        horizontal = self._algebra.row_maxima(derived.state.u, self._ones * speed_up)
        largest = np.array([(horizontal * self._per_row).max(), vertical.max()])
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return float(largest[0]), float(largest[1])


def fastest_sound(on: Discretisation, derived: Derived) -> float:
    """√(κΠθ)."""
    largest = float((derived.exner * derived.theta).max())
    return math.sqrt(kappa_of(on.planet) * on.comm.allreduce(largest, MPI.MAX))


def fastest_decay(on: Discretisation, processes: Sequence[Process]) -> float:
    """In 1/s, of the shortest wave, in the wind or in a scalar."""
    rates = [p.decay_rates(on.wavenumber**2, (2 / on.grid.thinnest) ** 2) for p in processes]
    return float(max(map(sum, zip((0, 0), *rates, strict=True))))


class Frequencies:
    """In 1/s, and the highest of all ranks."""

    def __init__(
        self,
        on: Discretisation,
        derived: Derived,
        courant: Courant,
        processes: Sequence[Process],
        is_start: bool,
    ) -> None:
        self._on, self._derived, self._processes, grid = on, derived, processes, on.grid
        self.wavenumber, speed_up = on.wavenumber, np.ones(1)
        if is_start and grid.heights.has_ground:  # the wind has yet to speed up over the crests
            speed_up = grid.levels.padded(1 + grid.steepest * grid.heights.layer_decay)
        self.horizontal, self.vertical = courant.of(derived, speed_up)
        self.sound = self.wavenumber * fastest_sound(on, derived)

    def wind_decay(self, wavenumbers: np.ndarray) -> np.ndarray:
        return sum((p.decay_rates(wavenumbers**2, 0)[0] for p in self._processes), 0 * wavenumbers)

    @cached_property
    def decay(self) -> float:
        return fastest_decay(self._on, self._processes)

    @cached_property
    def along_slope(self) -> float:
        """N |s|, with which air swings along a sloping level."""
        grid = self._on.grid
        if grid.heights.decay is None:
            return 0.0
        slope = np.hypot(*grid.node_slope).reshape(-1, 1) * grid.heights.decay[:-1]
        return self._highest(self._stratification[:, : grid.levels.count] * slope**2) ** 0.5

    @cached_property
    def waves(self) -> float:
        """Of the deepest inertia–gravity wave that the grid resolves well."""
        return max(self._gravity_wave(self._highest(self._stratification) ** 0.5), self.rotation)

    @property
    def deep_waves(self) -> float:
        """Of that gravity wave in a column's mean N, which a thin, stable layer hardly changes."""
        levels = self._on.grid.levels
        weights = levels.padded(levels.gap * levels.is_interior / levels.gap[1:].sum())
        buoyancy = np.sqrt(self._stratification)
        return self._gravity_wave(self._highest(np.einsum("cl,l->c", buoyancy, weights)))

    @property
    def rotation(self) -> float:
        return self._highest(abs(self._on.grid.chart.coriolis(self._on.grid.gauss.y)))

    def _gravity_wave(self, buoyancy: float) -> float:
        k = self.wavenumber / 4
        return buoyancy * k / math.hypot(k, math.pi / self._on.grid.domain.height)

    @cached_property
    def _stratification(self) -> Field:
        out = self._derived.array("stratification", "w")
        self._on.generated.set(out, stratification, self._derived.theta)
        return out

    def _highest(self, values: np.ndarray) -> float:
        return self._on.comm.allreduce(float(np.max(values)), MPI.MAX)


def time_for(*rates: float) -> float:
    """The shortest of their times."""
    return float(1 / max(rates)) if any(rates) else math.inf
