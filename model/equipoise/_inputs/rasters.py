"""GeoTIFFs and ESRI ASCII grids, which GDAL reads."""

import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from equipoise._errors import UsageError
from equipoise._inputs.axes import axis_of
from equipoise._inputs.heights import metres_in
from equipoise._inputs.maps import Map, check_size, map_format, unit_of
from equipoise._inputs.text import UTF_16

_ESRI_KEY = re.compile(r"\b(ncols|nrows|[xy]llc\w+|cellsize|d[xy]|nodata_value)\s", re.I | re.A)


def read_raster(path: Path, stack: ExitStack) -> Map:
    try:
        import pyproj
        import rasterio
    except ImportError:
        raise UsageError(
            "GeoTIFFs and ESRI ASCII grids need the extra `maps`: pip install rasterio."
        ) from None
    # GDAL would keep a twentieth of the machine's memory in blocks, and guess a text's type.
    stack.enter_context(rasterio.Env(GDAL_CACHEMAX=2**26, AAIGRID_DATATYPE="Float64"))
    count, prj = None, b""
    if (driver := map_format(path)) == "AAIGrid":
        path, count, prj = _plain_copy(path, Path(stack.enter_context(TemporaryDirectory())))
    with warnings.catch_warnings(action="ignore"):  # of a missing position, which we refuse
        file = stack.enter_context(rasterio.open(path.resolve(), driver=driver))
    check_size(file.shape, np.prod(file.block_shapes[0]) * np.dtype(file.dtypes[0]).itemsize)
    if count not in (None, file.width * file.height):
        raise UsageError(f"it has {count} values, not {file.width} x {file.height}.")
    if file.count > 2 or file.count > 1 + (file.colorinterp[-1].name == "alpha"):
        raise UsageError(f"it has {file.count} bands, as a picture has. Keep only the heights.")
    crs, notes = pyproj.CRS(file.crs.to_wkt()) if file.crs else None, []
    is_odd = crs and crs.is_geographic and (crs.is_derived or "grad" in crs.axis_info[0].unit_name)
    if (grid := file.transform).is_identity or grid.b or grid.d or is_odd:
        raise UsageError("its pixels have no position, or are rotated or in grads. Use `gdalwarp`.")
    vertical = crs.axis_info[2:] if crs else []
    units = [file.units[0], file.tags(1).get("units"), *(axis.unit_name for axis in vertical)]
    units.insert(1, "ft" if re.search(rb"(?i)zunits\s+feet", prj) else "")
    if (factor := metres_in(unit := next(filter(None, units), ""))) is None and unit:
        raise UsageError(f"its values are in {unit!r}, and are not heights.")
    if factor and any(axis.direction == "down" for axis in vertical):
        factor = -factor
    x = grid.c + grid.a * (np.arange(file.width) + 0.5)
    y = grid.f + grid.e * (np.arange(file.height) + 0.5)
    in_degrees = crs.is_geographic if crs else abs(x).max() < 360.01 and abs(y).max() < 90.01
    if not crs:
        cause = "warning: its .prj file is not understood" if prj else "no projection is given"
        if in_degrees and not prj and grid.c == 0 and 0 <= y.min() <= abs(grid.e):
            cause = "warning: it starts at (0, 0), as a grid in metres may, and has no projection"
        notes.append(f"{cause}: x and y are taken as {'degrees' if in_degrees else 'true metres'}")
    if file.dtypes[0] == "uint8":
        notes.append("warning: its values are bytes, which may be a picture's shades")

    def read(rows: slice, columns: slice) -> np.ndarray:
        window = rows.indices(file.height)[:2], columns.indices(file.width)[:2]
        return file.read(1, window=window, masked=True) * file.scales[0] + file.offsets[0]

    across = axis_of("x", x, "longitude" if in_degrees else "length", unit_of(crs))
    down = axis_of("y", y, "latitude" if in_degrees else "length", unit_of(crs))
    return Map("band 1", across, down, read, file.block_shapes[0][1], factor, crs, notes)


def _plain_copy(path: Path, folder: Path) -> tuple[Path, int, bytes]:
    """An ESRI grid in ASCII, its number of values, and its .prj. GDAL takes any word for a zero."""
    beside = filter(Path.is_file, (path.with_suffix(".prj"), path.with_suffix(".PRJ")))
    (folder / "map.prj").write_bytes(prj := next(map(Path.read_bytes, beside), b""))
    with path.open("rb") as file:
        encoding = "utf-16" if file.read(2) in UTF_16 else "utf-8-sig"
    count, keys, copy = 0, set(), folder / "map.asc"
    with path.open(encoding=encoding, errors="replace") as lines, copy.open("w") as plain:
        for number, line in enumerate(lines, 1):
            line = line.partition("#")[0].replace(",", ".")
            if is_header := bool(_ESRI_KEY.match(line.lstrip())):
                line = line.lower().replace("centre", "center")
            words = line.split()
            keys.update(words[:is_header])
            if words and (is_header or plain.tell()):  # or else it is a title
                try:
                    count += np.array(words[is_header:], float).size * (not is_header)
                except ValueError as error:
                    cause = f"an ESRI ASCII grid has numbers between blanks ({str(error)[:80]})"
                    raise UsageError(f"line {number}: {cause}.") from None
                plain.write(" ".join(words) + "\n")
    if not any({f"xll{at}", f"yll{at}"} <= keys for at in ("corner", "center")):  # GDAL takes 0, 0
        raise UsageError("its header needs xllcorner and yllcorner, or xllcenter and yllcenter.")
    return copy, count, prj
