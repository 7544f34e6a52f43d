"""From a file of heights to ground that the model's grid resolves."""

import math
import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.domains import Box, Domain, Sphere
from equipoise._inputs.averaging import average
from equipoise._inputs.axes import TAPER, axis_of, taper
from equipoise._inputs.heights import distance, metres, on_globe
from equipoise._inputs.maps import Map, flattened, map_format
from equipoise._inputs.rasters import read_raster
from equipoise._inputs.relief import Relief
from equipoise._inputs.smoothing import smooth_globe, smooth_periodic
from equipoise._inputs.text import read_lines, reading
from equipoise._inputs.transects import read_transect

# The Gaussian's standard deviation, in mean spacings of the nodes. A wave of 4.5 nodes makes the
# model noisy: this leaves 31 % of it, and 79 % of a wave of 10 nodes.
SMOOTHING = 1.1

# The cells of the averaging grid to each spacing. The relief keeps half as many.
_CELLS_ON_SPHERE, _CELLS_IN_BOX = 3, 4


def read_terrain(
    path: str | os.PathLike[str], domain: Domain, cells: int, degree: int, zone: float = 0.0
) -> Relief:
    """The ground of a map or a text profile, for a grid of `cells` and `degree`.

    If a box has open sides, its edges are tapered within their `zone`, in m.
    """
    nodes = cells * degree
    is_slice = isinstance(domain, Box) and domain.width is None
    with reading("terrain", path) as file:
        if not (kind := map_format(file)):
            x, heights, notes = read_transect(read_lines(file))
            if not is_slice:
                raise UsageError("it is a profile, for a slice. A box or a sphere needs a map.")
            axis = axis_of("x", x)
            means = axis.averages(axis.edges(_CELLS_IN_BOX * nodes)) @ heights
            return _made_periodic(means, heights[[0, -1]].mean(), [axis.span], nodes, notes, zone)
        if is_slice:
            raise UsageError(
                "it is a map, for a sphere or a box. A slice needs a profile: "
                "a text file with a distance and a height on each line."
            )
        return _from_map(file, kind, domain, nodes, zone)


def _from_map(file: Path, kind: str, domain: Domain, nodes: int, zone: float) -> Relief:
    from equipoise._inputs.netcdf_maps import read_netcdf  # Only a map should wait for pyproj.

    try:
        with ExitStack() as stack:
            source = (read_netcdf if kind == "netCDF" else read_raster)(file, stack)
            if isinstance(domain, Sphere):
                return _on_sphere(source, domain.radius, nodes)
            return _in_box(source, nodes, zone)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error.__cause__ or error
        raise UsageError(f"it is damaged, or its download is incomplete ({cause}).") from None


def _on_sphere(source: Map, radius: float, nodes: int) -> Relief:
    if source.x.kind != "longitude":
        raise UsageError(
            "its axes are lengths, for a box. A sphere needs longitude and latitude, "
            "which `gdalwarp -t_srs EPSG:4326` makes from a projected map."
        )
    spacing = math.sqrt(4 * math.pi / (6 * nodes**2 + 2))
    rows = 2 * max(8, math.ceil(_CELLS_ON_SPHERE * math.pi / spacing / 2))
    latitudes = np.linspace(-90, 90, rows + 1)
    longitudes = np.linspace(0, 360, 2 * rows + 1) - 90 / rows
    down = source.y.averages(latitudes, on_globe=True)
    means, notes = average(source, down, source.x.averages(longitudes, on_globe=True))
    if not all(source.x.closed + source.y.closed):
        notes.append(
            f"it covers only {_region(source)}: its outer {100 * TAPER:g} % are tapered to sea "
            "level, and the rest of the globe is sea"
        )
    heights = smooth_globe(means, SMOOTHING * spacing)
    row, column = np.unravel_index(heights.argmax(), heights.shape)
    peak = on_globe(round(column * 360 / rows, 1), round(latitudes[2 * row + 1], 1))
    notes.append(_what_is_left(heights, SMOOTHING * spacing * radius, peak))
    return Relief.through(heights, {}, notes)


def _region(source: Map) -> str:
    x, y = source.x.points, source.y.points
    if source.x.closed[0]:
        return f"latitudes {y[0]:.5g} to {y[-1]:.5g}"
    return f"{on_globe(x[0], y[0])} to {on_globe(x[-1], y[-1])}"


def _in_box(source: Map, nodes: int, zone: float) -> Relief:
    in_degrees = source.x.kind == "longitude"
    if in_degrees and (source.x.span > 180 or any(source.y.closed)):
        is_global = all(source.x.closed + source.y.closed)
        raise UsageError(
            f"it {'is global' if is_global else 'covers ' + _region(source)}, and a box needs a "
            "region that is nearly flat. Cut one out, or run a case on the sphere."
        )
    x, y, distortion = flattened(source)
    sides = [x.span, y.span]
    origin = f", from {_region(source)}" if in_degrees else ""
    if not in_degrees and source.projection:
        origin = f" on the ground, from the projection {source.projection.name!r}"
        source = source._replace(x=x, y=y)
    down, across = (axis.averages(axis.edges(_CELLS_IN_BOX * nodes)) for axis in (y, x))
    means, notes = average(source, down, across)
    notes.append(f"the box is {' by '.join(map(distance, sides))}{origin}")
    if distortion > 0.05:
        notes.append(f"warning: a flat box changes its distances by up to {100 * distortion:.0f} %")
    rim = np.average([means[[0, -1]].mean(), means[:, [0, -1]].mean()], weights=sides)
    return _made_periodic(means, float(rim), sides, nodes, notes, zone)


def _made_periodic(
    means: np.ndarray, rim: float, sides: list[float], nodes: int, notes: list[str], zone: float
) -> Relief:
    """Tapers the edges to the height `rim`, then smooths to what the coarser direction resolves."""
    middles = (np.arange(len(means)) + 0.5) / len(means)
    shares = [min(TAPER, zone / side or TAPER) for side in reversed(sides)]
    ramps = [taper(np.minimum(middles, 1 - middles) * (TAPER / share)) for share in shares]
    inside = np.outer(*ramps) if means.ndim == 2 else ramps[0]
    deviation = SMOOTHING * max(sides) / nodes
    in_cells = [deviation / size * len(means) for size in reversed(sides)]
    heights = smooth_periodic(rim + inside * (means - rim), in_cells)
    top = np.array(np.unravel_index(heights.argmax(), heights.shape))[::-1]
    places = (top + 0.5) / len(heights) * sides
    peak = ", ".join(f"{name} = {distance(at)}" for name, at in zip("xy", places, strict=False))
    outer = f"{100 * max(shares):.2g} %"
    tapered = f"the domain is periodic: its outer {outer} are tapered to {rim:.0f} m"
    notes = [*notes, tapered, _what_is_left(heights, deviation, peak)]
    return Relief.through(heights, dict(zip(("length", "width"), sides, strict=False)), notes)


def _what_is_left(heights: np.ndarray, deviation: float, peak: str) -> str:
    lowest, highest = (metres(round(abs(h), 0)) for h in (heights.min(), heights.max()))
    return (
        f"smoothing with a Gaussian of {distance(deviation)} leaves heights from {lowest} to "
        f"{highest}, the highest near {peak}"
    )
