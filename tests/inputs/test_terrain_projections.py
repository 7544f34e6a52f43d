"""GeoTIFFs, ESRI grids and projected maps give the ground at its true size, the right way up."""

import sys

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio

from equipoise import Box, UsageError
from equipoise._inputs import maps
from equipoise._inputs.terrain import read_terrain
from support import python

BOX = Box(height=1e4, length=1.0, width=1.0)
ROWS, COLUMNS = 21, 31
# From the north, as rasters are stored. It rises 300 m eastwards, and 100 m northwards.
PLANE = 1000 + 10.0 * np.arange(COLUMNS) + 5.0 * np.arange(ROWS)[::-1, None]
MERCATOR_AT_60 = 6378137 * np.log(np.tan(np.radians(75)))
# The projection, the map's middle, and the true metres in a unit of x and y there, by formula.
PROJECTIONS = {
    # cos 60°, times the ellipsoid's two radii of curvature over its equator's.
    "web mercator": ("EPSG:3857", (1e6, MERCATOR_AT_60), (0.501260, 0.500418)),
    "utm": ("EPSG:32613", (5e5, 44e5), (1 / 0.9996,) * 2),
    "polar": ("+proj=stere +lat_0=90 +lat_ts=60 +R=6371000", (0, 0), (2 / (1 + 0.75**0.5),) * 2),
    "lambert": ("+proj=lcc +lat_0=45 +lat_1=30 +lat_2=60 +R=6371000", (0, 0), (1 / 0.965718,) * 2),
    "feet": ("+proj=tmerc +ellps=GRS80 +units=ft", (0, 1e7), (0.3048,) * 2),
}


def read(path):
    return read_terrain(path, BOX, 20, 3)


def check(path, length, width, warnings=0):
    relief = read(path)
    assert relief.extent == pytest.approx({"length": length, "width": width}, rel=2e-5)
    heights = relief.ground(np.multiply([0.3, 0.7], length), np.multiply([0.6, 0.4], width))
    assert heights == pytest.approx([1150, 1250], abs=0.1)
    assert sum(note.startswith("warning") for note in relief.notes) == warnings
    return relief


def tiff(path, crs, middle, step=1000.0, heights=PLANE[None], **options):
    corner = middle[0] - step * COLUMNS / 2, middle[1] + step * ROWS / 2
    grid = rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])
    options = {"crs": crs, "transform": grid, "dtype": "float32", **options}
    with rasterio.open(path, "w", "GTiff", COLUMNS, ROWS, len(heights), **options) as file:
        file.write(heights)
    return path


def netcdf(path, middle, mapping, units="m"):
    with netCDF4.Dataset(path, "w") as file:
        for name, centre, size in zip("xy", middle, (COLUMNS, -ROWS), strict=True):
            points = centre + 500 * np.linspace(1 - abs(size), abs(size) - 1, abs(size))
            file.createDimension(name, abs(size))
            file.createVariable(name, "f8", name).units = units
            file[name][:] = points[:: np.sign(size)] / (1000 if units == "km" else 1)
        file.createVariable("crs", "i4").setncatts(mapping)
        file.createVariable("Band1", "f4", ("y", "x")).grid_mapping = "crs"
        file["Band1"][:] = PLANE
    return path


def esri(path, header, heights=PLANE, end="\n"):
    rows = [" ".join(f"{height:g}" for height in row) for row in heights]
    path.write_text(end.join([f"ncols {COLUMNS}", f"nrows {ROWS}", *header.split(";"), *rows]))
    return path


@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_projected_map_has_its_true_size(tmp_path, name):
    crs, middle, scales = PROJECTIONS[name]
    size = np.multiply(scales, [30e3, 20e3])
    doubts = name == "feet"  # whose heights may be in feet too
    relief = check(tiff(tmp_path / "map.tif", crs, middle), *size, doubts)
    assert f"highest 1400 m at x = {relief.extent['length'] / 1000:.5g} km" in relief.notes[0]
    check(
        netcdf(tmp_path / "map.nc", middle, {"spatial_ref": pyproj.CRS(crs).to_wkt()}, ""),
        *size,
        doubts,
    )


@pytest.mark.parametrize(("units", "offset"), [("m", 3e6), ("km", 3e3)])
def test_a_grid_mapping_needs_no_wkt(tmp_path, units, offset):
    mapping = {
        "grid_mapping_name": "mercator",
        "standard_parallel": 60.0,
        "false_northing": offset,
        "earth_radius": 6371e3,
    }
    check(netcdf(tmp_path / "map.nc", (0, 3e6), mapping, units), 60e3, 40e3)


def test_an_unknown_projection_and_a_curved_region_get_warnings(tmp_path):
    unknown = read(netcdf(tmp_path / "map.nc", (0, 0), {"grid_mapping_name": "mine"}))
    assert any(note.startswith("warning: its projection") for note in unknown.notes)
    wide = read(tiff(tmp_path / "map.tif", "EPSG:4326", (0, 50), step=1.0))
    # cos 50° / cos 60°
    assert "warning: a flat box changes its distances by up to 29 %" in wide.notes


def test_a_tiff_is_unpacked_and_filled_in_strips(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "STRIP", 100)
    stored = (PLANE[None] / 0.3048 - 500) * 4
    stored[0, 0, 0] = 7
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    path = tiff(tmp_path / "map.tif", "EPSG:4326", (10, 60), 0.01, stored, nodata=7, **tiles)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = [0.25], [500], ["ft"]
    assert "missing values (1," in check(path, 0.3 * 55599.5, 0.2 * 111199).notes[1]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "header",
    [
        "xllcorner 9.845;yllcorner 59.895;cellsize 0.01;NODATA_value -1",
        "XLLCENTER 9.85;YLLCENTER 59.9;CELLSIZE 0.01",
        "xllcentre 9.85;yllcentre 59.9;dx 0.01;dy 0.01",
    ],
)
def test_an_esri_grid_in_degrees(tmp_path, header, end):
    relief = check(esri(tmp_path / "map", header, end=end), 0.3 * 55599.5, 0.2 * 111199)
    assert "lowest 1000 m at 9.85 E 59.9 N" in relief.notes[0]


def test_an_esri_grid_in_metres_takes_the_projection_beside_it(tmp_path):
    heights = PLANE.copy()
    heights[0, 0] = 0
    header = f"xllcenter 0;yllcenter {MERCATOR_AT_60 - 1e4};cellsize 1000;nodata_value 0"
    path = esri(tmp_path / "map.asc", header, heights)
    assert "taken as true metres" in check(path, 30e3, 20e3).notes[1]
    path.with_suffix(".prj").write_text(pyproj.CRS("EPSG:3857").to_wkt("WKT1_ESRI"))
    check(path, *np.multiply(PROJECTIONS["web mercator"][2], [30e3, 20e3]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_an_esri_grid_may_be_edited_by_hand(tmp_path, encoding):
    path = esri(tmp_path / "map.txt", "xllcorner 0;yllcorner 0; cellsize 100,5 # m;")
    path.write_text("Côte\n" + path.read_text(), encoding, newline="\r")
    check(path, 3015, 2010)


def test_a_prj_file_gives_the_heights_unit_or_a_warning(tmp_path):
    path = esri(tmp_path / "map.asc", "xllcenter 485e3;yllcenter 0;cellsize 1000", PLANE / 0.3048)
    prj = path.with_suffix(".prj")
    for text in (
        "Projection UTM\nZone 13\nDatum NAD83\nZunits FEET\nUnits METERS\nParameters\n",
        pyproj.CRS("EPSG:26913+8228").to_wkt("WKT1_ESRI"),
    ):
        prj.write_text(text)
        check(path, 30e3 / 0.9996, 20e3 / 0.9996)
    prj.write_text("unknown")
    assert read(path).notes[1].startswith("warning: its .prj")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 1110 ", " 111O ", "line 6: .*111O"),
        (" 1110 ", " ", "650 values, not 31 x 21"),
        ("cellsize 100\n", "", "damaged"),
        ("xllcorner 0\n", "", "needs xllcorner and yllcorner"),
        ("yllcorner", "yllcenter", "needs xllcorner and yllcorner"),
    ],
)
def test_a_slip_in_an_esri_grid_is_named(tmp_path, old, new, cause):
    path = esri(tmp_path / "map.asc", "xllcorner 0;yllcorner 0;cellsize 100")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(UsageError, match=cause):
        read(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"heights": np.stack([PLANE] * 3)}, "3 bands"),
        ({"transform": rasterio.Affine(90, 9, 0, 9, -90, 0)}, "rotated"),
        ({"crs": "EPSG:4807"}, "grads"),
        ({"crs": "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +R=6371000"}, "rotated"),
        ({}, "incomplete"),
    ],
)
def test_a_tiff_that_is_no_map_is_refused(tmp_path, options, cause):
    path = tiff(tmp_path / "map.tif", **{"crs": "EPSG:32613", "middle": (5e5, 44e5), **options})
    path.write_bytes(path.read_bytes()[: None if options else 1500])
    with pytest.raises(UsageError, match=cause):
        read(path)


def test_a_tiff_may_be_south_up_or_cross_the_date_line(tmp_path):
    grid = rasterio.Affine(0.01, 0, 179.845, 0, 0.01, 59.895)
    path = tiff(
        tmp_path / "map.tif", "EPSG:4326", (0, 0), heights=PLANE[None, ::-1], transform=grid
    )
    assert "highest 1400 m at 179.85 W 60.1 N" in check(path, 0.3 * 55599.5, 0.2 * 111199).notes[0]


def test_a_sites_own_grid_in_feet_with_the_heights_unit_in_a_tag(tmp_path):
    crs = 'LOCAL_CS["site",UNIT["foot",0.3048]]'
    path = tiff(tmp_path / "map.tif", crs, (0, 0), heights=PLANE[None] / 0.3048)
    with rasterio.open(path, "r+") as file:
        file.update_tags(1, units="ft")
    check(path, 30e3 * 0.3048, 20e3 * 0.3048)


def test_a_tiff_of_depths_counts_downwards(tmp_path):
    path = tiff(tmp_path / "map.tif", "EPSG:32613+5715", (5e5, 44e5), heights=-PLANE[None])
    check(path, 30e3 / 0.9996, 20e3 / 0.9996)


def test_a_small_esri_grid_at_the_origin_may_not_be_in_degrees(tmp_path):
    relief = read(esri(tmp_path / "map.asc", "xllcorner 0;yllcorner 0;cellsize 0.5"))
    assert relief.notes[1].startswith("warning: it starts at (0, 0)")
    across = read(esri(tmp_path / "map.asc", "xllcorner 0;yllcorner -5;cellsize 0.5"))
    assert across.notes[1].startswith("no projection")


@pytest.mark.parametrize(
    ("axes", "key"),
    [(("east", "north"), "Units"), (("xc", "yc"), "unit"), (("x_m", "y_m"), "UNITS")],
)
def test_netcdf_with_x_first_and_names_of_its_own(tmp_path, axes, key):
    with netCDF4.Dataset(tmp_path / "map.nc", "w") as file:
        for name, size in zip(axes, (COLUMNS, ROWS), strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name).units = "km"
            file[name][:] = np.arange(size)
        file.createVariable("elevation", "f8", axes).setncattr(key, "feet")
        file["elevation"][:] = PLANE[::-1].T / 0.3048
    check(tmp_path / "map.nc", 30e3, 20e3)


def test_only_rasters_need_the_extra(tmp_path, monkeypatch):
    path = tiff(tmp_path / "map.tif", "EPSG:32613", (5e5, 44e5))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(UsageError, match=r"extra `maps`"):
        read(path)
    check(netcdf(tmp_path / "map.nc", (0, 0), {"proj4": "+proj=tmerc +R=6371000"}), 30e3, 20e3)


def test_a_run_without_terrain_loads_no_library_of_maps():
    script = "import sys, equipoise._inputs.terrain; print({'pyproj', 'rasterio'} & {*sys.modules})"
    assert python("-c", script).stdout.strip() == "set()"
