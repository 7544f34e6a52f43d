"""A map of heights, whatever its file's format, and the true distances across it."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from equipoise._errors import UsageError
from equipoise._inputs.axes import Axis
from equipoise._inputs.heights import distance, on_globe, voids
from equipoise._inputs.text import NETCDF, TIFF
from equipoise.constants import EARTH_RADIUS

STRIP = 2_000_000  # the most values in memory at once
_LONGEST_SIDE = 2_000_000  # points; the globe at one arc second has 1.3 million


def map_format(path: Path) -> str:
    """GDAL's name for the file's format, if it is a map's."""
    with path.open("rb") as file:
        start = file.read(2000)
    if start.startswith(NETCDF + TIFF):
        return "GTiff" if start.startswith(TIFF) else "netCDF"
    keys = re.findall(rb"\b(ncols|nrows)\s", start.replace(b"\0", b"").lower())
    return "AAIGrid" if len({*keys}) == 2 else ""


class Map(NamedTuple):
    """Heights over two axes, in a file that is open."""

    name: str
    x: Axis
    y: Axis
    read: Callable[[slice, slice], np.ndarray]  # a masked block, with the file's slower axis first
    block_width: int  # along the faster axis, as the file stores it
    to_metres: float | None  # or None, if the file gives no unit
    projection: Any  # a pyproj.CRS, or None
    notes: list[str]
    is_transposed: bool = False  # if y is the faster axis
    is_geopotential: bool = False

    def place(self, row: int, column: int) -> str:
        x, y = self.x.place(column), self.y.place(row)
        if self.x.kind == "longitude":
            return on_globe(x, y)
        return f"x = {distance(x - self.x.points[0])}, y = {distance(y - self.y.points[0])}"

    def strips(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Rows, columns and their heights in m, with NaN where missing, in the file's order."""
        slow, fast = (self.x, self.y) if self.is_transposed else (self.y, self.x)
        width = min(self.block_width, STRIP)
        # Down one column of blocks at a time, so that each is decompressed only once.
        for left in range(0, fast.size, width):
            for top in range(0, slow.size, STRIP // width):
                down, across = slice(top, top + STRIP // width), slice(left, left + width)
                stored = self.read(down, across)
                heights = np.ma.filled(stored.astype(float), np.nan)
                heights[voids(heights)] = np.nan
                heights *= self.to_metres or 1.0
                yield (across, down, heights.T) if self.is_transposed else (down, across, heights)


def check_size(shape: tuple[int, ...], block_bytes: int) -> None:
    """The axes are held whole, and so is a compressed block, with its copies."""
    if max(shape) > _LONGEST_SIDE or 4 * block_bytes > psutil.virtual_memory().total:
        raise UsageError(
            f"it is too large, with {max(shape)} points along a side and blocks of {block_bytes} "
            f"bytes. The limits are {_LONGEST_SIDE}, and a quarter of the memory. Cut out a part."
        )


def unit_of(crs: Any) -> float:
    """The metres in the unit of a projection's coordinates."""
    return crs.axis_info[0].unit_conversion_factor if crs and not crs.is_geographic else 1.0


def flattened(source: Map) -> tuple[Axis, Axis, float]:
    """Axes in m along the middle row and column, and the largest relative error elsewhere."""
    import pyproj

    x, y, crs = source.x, source.y, source.projection
    if x.kind == "length" and not (crs and crs.is_projected):
        return x, y, 0.0
    crs = crs if x.kind == "length" else None
    globe = (crs and crs.get_geod()) or pyproj.Geod(a=EARTH_RADIUS, f=0)

    def along(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        east, north = np.broadcast_arrays(east, north)
        if crs:
            east, north = pyproj.Proj(crs)(east / unit_of(crs), north / unit_of(crs), inverse=True)
        if not np.isfinite(steps := globe.line_lengths(east, north)).all():
            raise UsageError("its projection puts a part of it beyond the globe.")
        return np.r_[0, np.cumsum(steps)]

    east, north = along(x.points, y.edges(2)[1]), along(x.edges(2)[1], y.points)
    xs, ys = x.edges(50), y.edges(50)
    sides = [along(xs, ys[end])[-1] / east[-1] for end in (0, -1)]
    sides += [along(xs[end], ys)[-1] / north[-1] for end in (0, -1)]
    sides += [along(xs, ys[::way])[-1] / np.hypot(east[-1], north[-1]) for way in (1, -1)]
    return x._replace(points=east), y._replace(points=north), max(abs(1 / s - 1) for s in sides)
