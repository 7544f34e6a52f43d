"""The horizontal geometry: a surface is covered by panels, each a grid of unit cells.

A place on a panel is (s, t), counted in cells. Within a cell it is (α, β) in [0, 1]². Both are
right-handed about the upward direction, and the same on any number of ranks.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.domains import Box, Domain, Sphere

# For each face of the cube: the directions of s, of t, and outward. The first three faces meet at
# a corner, so that two ranks share a short boundary.
_X, _Y, _Z = np.eye(3, dtype=int)
CUBE_FACES = np.array(
    [[_Y, _Z, _X], [_Z, _X, _Y], [_X, _Y, _Z], [_Z, _Y, -_X], [_X, _Z, -_Y], [_Y, _X, -_Z]]
)


class Surface(NamedTuple):
    """Coordinates, and the Jacobian ∂(east, north)/∂(α, β) in m, at some points."""

    x: np.ndarray
    y: np.ndarray
    jacobian: np.ndarray

    @property
    def determinant(self) -> np.ndarray:
        jacobian = self.jacobian
        return jacobian[..., 0, 0] * jacobian[..., 1, 1] - jacobian[..., 0, 1] * jacobian[..., 1, 0]


class Chart(ABC):
    shape: tuple[int, int, int]  # panels, cells along s, cells along t
    is_slice = False

    @property
    def cell_count(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    def column_count(self, degree: int) -> int:
        return self.cell_count * degree ** (1 if self.is_slice else 2)

    @abstractmethod
    def spacing(self, degree: int) -> float:
        """The mean distance between nodes in m, which sets the biharmonic viscosity."""

    @abstractmethod
    def surface(self, panel: np.ndarray, s: np.ndarray, t: np.ndarray) -> Surface:
        """The map from panels to the surface."""

    @abstractmethod
    def locate(self, x: np.ndarray, y: np.ndarray, nudge: np.ndarray) -> tuple[np.ndarray, ...]:
        """(panel, i, j, α, β) of points. One on an edge goes to the cell that `nudge` faces."""

    @abstractmethod
    def coriolis(self, y: np.ndarray) -> np.ndarray:
        """The Coriolis parameter in 1/s."""

    @abstractmethod
    def cartesian(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Positions in three-dimensional space, along a new last axis."""

    @abstractmethod
    def describe(self, x: float, y: float) -> str:
        """A place, in words."""


class CubedSphereChart(Chart):
    """The equiangular cubed sphere, with its exact Jacobian."""

    def __init__(self, sphere: Sphere, cells: int) -> None:
        self._sphere, self._cells = sphere, cells
        self.shape = (6, cells, cells)

    def spacing(self, degree: int) -> float:
        nodes = self.cell_count * degree**2 + 2
        return self._sphere.radius * (4 * np.pi / nodes) ** 0.5

    def surface(self, panel: np.ndarray, s: np.ndarray, t: np.ndarray) -> Surface:
        step = np.pi / 2 / self._cells
        tan_s, tan_t = (np.tan(step * (c - self._cells / 2))[..., None] for c in (s, t))
        along_s, along_t, outward = np.moveaxis(CUBE_FACES[panel], -2, 0)
        on_cube = outward + tan_s * along_s + tan_t * along_t
        lon, lat = _lon_lat(on_cube)
        east, north, _ = local_frame(lon, lat)
        scale = self._sphere.radius * step / np.linalg.norm(on_cube, axis=-1, keepdims=True)
        tangents = [scale * (1 + tan_s**2) * along_s, scale * (1 + tan_t**2) * along_t]
        jacobian = np.stack([east, north], axis=-2) @ np.stack(tangents, axis=-1)
        return Surface(lon, lat, jacobian)

    def locate(self, x: np.ndarray, y: np.ndarray, nudge: np.ndarray) -> tuple[np.ndarray, ...]:
        east, north, up = local_frame(x, y)
        nudged = up + nudge[0] * east + nudge[1] * north
        panel = np.argmax(nudged @ CUBE_FACES[:, 2].T, axis=-1)

        def on_panel(direction: np.ndarray) -> np.ndarray:
            s, t, outward = np.einsum("nab,nb->an", CUBE_FACES[panel], direction)
            return self._cells * (0.5 + np.arctan2([s, t], outward) / (np.pi / 2))

        corner = np.clip(np.floor(on_panel(nudged)), 0, self._cells - 1).astype(int)
        return panel, *corner, *(on_panel(up) - corner)

    def coriolis(self, y: np.ndarray) -> np.ndarray:
        return 2 * self._sphere.rotation * np.sin(y)

    def cartesian(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (self._sphere.radius + z)[..., None] * local_frame(x, y)[2]

    def describe(self, x: float, y: float) -> str:
        return f"{np.degrees(x):.1f}°E, {abs(np.degrees(y)):.1f}°{'N' if y >= 0 else 'S'}"


class BoxChart(Chart):
    def __init__(self, box: Box, cells: int) -> None:
        if cells < (least := 3 if box.width is None else 2):
            raise UsageError(f"this periodic box needs at least {least} cells along its length.")
        self._box, self.is_slice = box, box.width is None
        self.shape = (1, cells, 1 if box.width is None else cells)
        self.extent = np.array([box.length, box.width or box.length])
        self._cell_size = self.extent / self.shape[1:]

    def spacing(self, degree: int) -> float:
        resolved = self._cell_size[:1] if self._box.width is None else self._cell_size
        return float(resolved.prod() ** (1 / len(resolved))) / degree

    def surface(self, panel: np.ndarray, s: np.ndarray, t: np.ndarray) -> Surface:
        x, y = np.broadcast_arrays(s * self._cell_size[0], t * self._cell_size[1])
        return Surface(x, y, np.broadcast_to(np.diag(self._cell_size), (*x.shape, 2, 2)))

    def locate(self, x: np.ndarray, y: np.ndarray, nudge: np.ndarray) -> tuple[np.ndarray, ...]:
        place = np.array([x, y]) / self._cell_size[:, None]
        corner = np.floor(place + nudge[:, None]).astype(int)
        i, j = corner % np.array(self.shape[1:])[:, None]
        return np.zeros_like(i), i, j, *(place - corner)

    def coriolis(self, y: np.ndarray) -> np.ndarray:
        return np.full_like(y, self._box.coriolis)

    def cartesian(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.stack(np.broadcast_arrays(x, y, z), axis=-1)

    def describe(self, x: float, y: float) -> str:
        return f"x = {x:.6g} m, y = {y:.6g} m"


def chart_of(domain: Domain, cells: int) -> Chart:
    if isinstance(domain, Sphere):
        return CubedSphereChart(domain, cells)
    return BoxChart(domain, cells)


def local_frame(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, ...]:
    """The unit vectors east, north and up."""
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return east, np.cross(up, east), up


def _lon_lat(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def morton_code(panel: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Interleave the bits of i and j. Sorted by this, cells come in nested compact blocks."""
    code = np.asarray(panel, dtype=np.int64) << 48
    for bit in range(24):
        code = code | ((i >> bit & 1) << 2 * bit) | ((j >> bit & 1) << 2 * bit + 1)
    return code
