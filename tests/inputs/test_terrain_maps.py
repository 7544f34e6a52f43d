"""NetCDF maps give the ground that theory says, however they are laid out."""

import tracemalloc

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre, ive

from equipoise import Box, Sphere, UsageError
from equipoise._inputs import maps
from equipoise._inputs.axes import longitude_axis
from equipoise._inputs.relief import Relief
from equipoise._inputs.terrain import SMOOTHING, read_terrain

SPHERE, BOX = Sphere(height=1e4), Box(height=1e4, length=1.0, width=1.0)
LON, LAT = np.arange(0.0, 360, 2), np.arange(-89.0, 90, 2)
EAST, NORTH = np.linspace(10, 11, 21), np.linspace(59.5, 60.5, 21)
PLACES = np.linspace(-4, 7, 45), np.linspace(-np.pi / 2, np.pi / 2, 31)[:, None]
DEGREES = "degrees_east", "degrees_north"


def write(path, x, y, heights, *, name="z", axes=DEGREES, order="yx", options=None, **attributes):
    options = {"datatype": "f8", **(options or {})}
    with netCDF4.Dataset(path, "w", format=options.pop("format", "NETCDF4")) as file:
        for axis, values, units in zip("xy", (x, y), axes, strict=True):
            file.createDimension(axis, len(values))
            file.createVariable(axis, "f8", axis)[:] = values
            file[axis].units = units
        file.createDimension("t", 1)
        variable = file.createVariable(name, dimensions=tuple(order), **options)
        variable.setncatts({k: v for k, v in {"units": "m", **attributes}.items() if v})
        heights = heights + np.zeros((len(y), len(x)))
        variable[:] = (heights.T if order == "xy" else heights).reshape(variable.shape)
    return path


@pytest.fixture
def read(tmp_path):
    def read(*contents, domain=SPHERE, cells=4, **layout):
        return read_terrain(write(tmp_path / "map.nc", *contents, **layout), domain, cells, 3)

    return read


def warnings_of(relief):
    return [note for note in relief.notes if note.startswith("warning: ")]


def cosine_from(centre, lon, lat):
    east, north = np.radians(centre)
    return np.sin(north) * np.sin(lat) + np.cos(north) * np.cos(lat) * np.cos(lon - east)


def continents(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)[:, None]
    return 3000 * cosine_from((40, 30), lon, lat) ** 3 + 900 * np.sin(3 * lon) * np.cos(lat)


@pytest.mark.parametrize("centre", [(0, 90), (200, -70), (359, 0)])
def test_a_harmonic_is_damped_by_its_eigenvalue_about_any_axis(read, centre):
    lon, lat, n = np.arange(0.5, 360), np.arange(-89.5, 90), 12
    wave = eval_legendre(n, cosine_from(centre, np.radians(lon), np.radians(lat)[:, None]))
    relief = read(lon, lat, 2000 + 1000 * wave)
    sharpness = (6 * 12**2 + 2) / (4 * np.pi * SMOOTHING**2)
    left = ive(n + 0.5, sharpness) / ive(0.5, sharpness)
    exact = 2000 + 1000 * left * eval_legendre(n, cosine_from(centre, *PLACES))
    # The averaging cells, a third of a spacing wide, damp by 1 % more.
    assert relief.ground(*PLACES) == pytest.approx(exact, abs=0.025 * 1000 * left)
    assert np.ptp(relief.ground(PLACES[0], np.pi / 2)) < 0.01
    assert relief.extent == {}


def test_the_sea_is_zeroed_before_fine_ridges_are_averaged(read):
    lon = np.arange(0, 360, 0.25)
    relief = read(lon, LAT, np.resize([3000.0, -5000, -5000], len(lon)))
    assert relief.ground(*PLACES) == pytest.approx(1000, abs=0.5)
    assert "lowest -5000 m" in relief.notes[0] and "area mean 1000 m" in relief.notes[0]


def test_the_notes_give_the_peaks_place_and_the_mean_by_area(read):
    heights = np.where(LAT[:, None] > 30, 1000.0, -10) + 0 * LON
    heights[10, 150] = 1000.25
    note = read(LON, LAT, heights).notes[0]
    assert "180 x 90 points" in note and "highest 1000.25 m at 60 W 69 S" in note
    assert "area mean 250.03 m" in note  # a quarter of the globe, and one cell


PACKED = {"scale_factor": 2.0, "add_offset": 100.0, "options": {"datatype": "i2"}}
LAYOUTS = {
    "ferret": (LON + 20, LAT, 1, {"name": "ROSE", "units": "METERS"}),
    "seam twice": (np.arange(-180.0, 181, 2), LAT, 1, {"options": {"format": "NETCDF3_CLASSIC"}}),
    "era5": (LON, LAT[::-1], 9.80665, {"units": "m**2 s**-2", "order": "tyx", **PACKED}),
    "transposed": (LON[::-1], LAT, 1e-3, {"order": "xy", "units": "km"}),
    "chunks": (LON, LAT, 1, {"options": {"chunksizes": (40, 70), "zlib": True}}),
    "depths": (LON, LAT, -1, {"positive": "down"}),
    **{
        units: (LON, LAT, 9.80665, {"name": "PHIS", "units": units})
        for units in ("m+2 s-2", "m^2/s^2", "m2.s-2", "m²/s²", "J kg-1", "meter2 second-2", "")
    },
    "no units": (LON, LAT, 1, {"units": ""}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_ground_in_strips(read, layout, monkeypatch):
    plain = read(LON, LAT, continents(LON, LAT))
    monkeypatch.setattr(maps, "STRIP", 2000)
    lon, lat, factor, attributes = LAYOUTS[layout]
    other = read(lon, lat, factor * continents(lon, lat), **attributes)
    assert other.ground(*PLACES) == pytest.approx(plain.ground(*PLACES), abs=0.05)
    if layout != "era5":  # whose packing rounds
        assert other.notes[0].partition("highest")[2] == plain.notes[0].partition("highest")[2]
    assert not warnings_of(other)
    assert any("taken as metres" in note for note in other.notes) == (layout == "no units")


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    lon, lat = np.arange(0.1, 360, 0.2), np.arange(-89.9, 90, 0.2)
    path = write(tmp_path / "large.nc", lon, lat, 7.0, options={"datatype": "i2"})
    monkeypatch.setattr(maps, "STRIP", 40_000)
    tracemalloc.start()
    relief = read_terrain(path, SPHERE, 2, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size and relief.ground(1, 1) == pytest.approx(7)


@given(st.floats(-360, 360, allow_subnormal=False), st.integers(3, 40), st.integers(1, 50))
def test_the_weights_of_a_full_circle_keep_constants_and_the_mean(start, points, cells):
    axis = longitude_axis(start + np.arange(points) * 360 / points)
    weights = axis.averages(np.linspace(-3, 357, cells + 1), on_globe=True).toarray()
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights.mean(axis=0) == pytest.approx(1 / points)


@pytest.mark.parametrize("lon", [np.arange(-40.0, 61, 2), np.r_[0:61:2, 320:360:2]])
def test_a_cut_out_lies_in_its_place_and_nowhere_else(read, lon):
    relief = read(lon, np.arange(0.0, 61, 2), 1000.0, cells=12)
    heights = relief.ground(*np.radians([[10, 190, 100, 10, 10, 10], [30, 30, 30, -30, 90, 0]]))
    assert heights[:5] == pytest.approx([1000, 0, 0, 0, 0], abs=0.01)
    assert heights[5] < 250  # A cliff would be smoothed to 500 m.
    assert "only 40 W 0 N to 60 E 60 N" in relief.notes[1]


def test_a_polar_cap_has_no_seam_and_no_hole(read):
    relief = read(LON, LAT[:25], 2000.0, cells=8)
    assert relief.ground(PLACES[0], np.radians([[-90], [-75]])) == pytest.approx(2000, abs=0.01)
    assert relief.ground(0, np.pi / 2) < 1e-6


@pytest.mark.parametrize(
    "mark", [np.ma.masked, np.nan, -99, -999, -999.9, -9999, -32768, 65535, 1e20]
)
def test_a_void_is_filled_from_around_it(read, mark):
    heights = np.ma.array(np.full((21, 21), 800.0))
    heights[8:12, 8:12] = mark
    relief = read(EAST, NORTH, heights, domain=BOX)
    assert relief.ground(np.linspace(0, 5e4, 20), 5.3e4) == pytest.approx(800)
    assert "missing values (16," in relief.notes[1] and "area mean 800 m" in relief.notes[0]


def test_the_sea_floor_may_be_as_deep_as_a_mark(read):
    heights = np.where(EAST < 10.5, 30.0, -998) + 0 * NORTH[:, None]
    heights[5, 15] = -999
    notes = read(EAST, NORTH, heights, domain=BOX).notes
    assert "lowest -999 m" in notes[0] and not any("missing" in note for note in notes)


@pytest.mark.parametrize("mark", [0, -1, -5555])
def test_a_pit_with_no_shore_gets_a_warning(read, mark):
    heights = 1400 + 100 * (EAST - 10) + 0 * NORTH[:, None]
    heights[8:12, 8:12] = mark
    (warning,) = warnings_of(read(EAST, NORTH, heights, domain=BOX))
    assert f"{mark} m is taken as sea" in warning


def test_a_highland_that_is_clipped_to_a_border_gets_no_sea(read):
    heights = np.where(EAST < 10.6, 800, np.nan)
    assert read(EAST, NORTH, heights, domain=BOX).ground(4.5e4, 5e4) == pytest.approx(800)


def test_a_map_of_land_alone_has_sea_where_it_is_masked(read):
    heights = continents(LON, LAT)
    masked = read(LON, LAT, np.ma.masked_less(heights, 0))
    assert masked.ground(*PLACES) == pytest.approx(read(LON, LAT, heights).ground(*PLACES))
    assert "taken as sea" in masked.notes[1]


def test_a_box_takes_the_regions_size_and_tapers_it_to_one_height(read):
    slope = 1000 + 400 * (EAST - 10.5) + 100 * (NORTH[:, None] - 60)
    relief = read(EAST, NORTH[::-1], slope[::-1], domain=BOX, cells=60)
    length, width = relief.extent["length"], relief.extent["width"]
    assert (length, width) == pytest.approx((55599, 111199), abs=1)
    assert relief.ground(0.7 * length, 0.3 * width) == pytest.approx(1060, abs=0.01)
    along = np.linspace(0, 1, 30)
    assert relief.ground(0, along * width) == pytest.approx(1000, abs=6)
    assert relief.ground(along * length, 0) == pytest.approx(1000, abs=6)
    assert relief.ground(-0.3 * length, 2.3 * width) == pytest.approx(1060, abs=0.01)


@pytest.mark.parametrize("order", ["yx", "xy"])
def test_a_round_hill_in_an_oblong_box_spreads_as_a_gaussian_does(read, order):
    x, y = np.linspace(0, 60, 241), np.linspace(0, 40, 161)
    squared = (x - 28) ** 2 + (y[:, None] - 21) ** 2
    hill = 1000 * np.exp(-squared / (2 * 3**2))
    relief = read(x + 500, y, hill, axes=("km", "km"), order=order, domain=BOX, cells=10)
    variance = 3**2 + (SMOOTHING * 2) ** 2
    exact = 1000 * 3**2 / variance * np.exp(-squared / (2 * variance))
    assert relief.ground(1000 * x, 1000 * y[:, None]) == pytest.approx(exact, abs=6)


@pytest.mark.parametrize("domain", [SPHERE, BOX])
def test_a_checkpoints_arrays_give_the_same_bits(read, domain):
    relief = read(EAST, NORTH, 10 * EAST * NORTH[:, None], domain=domain)
    arrays = relief.as_arrays()
    assert all(name.startswith("terrain_") and a.dtype == float for name, a in arrays.items())
    assert sum(a.size for a in arrays.values()) < 4.1 * 12**2 * (6 if domain is SPHERE else 1)
    again = Relief.from_arrays({name: a.copy() for name, a in arrays.items()})
    assert again.extent == relief.extent and relief.ground(*PLACES).any()
    assert np.array_equal(again.ground(*PLACES), relief.ground(*PLACES))


@pytest.mark.parametrize(
    ("heights", "layout", "cause"),
    [
        (1.0, {"domain": BOX}, "is global"),
        (1.0, {"domain": Box(height=1, length=1)}, "slice needs a profile"),
        (1.0, {"axes": ("m", "m")}, "sphere needs longitude"),
        (1.0, {"axes": ("degrees", "degrees")}, "degrees_east"),
        (1.0, {"axes": DEGREES[::-1]}, "latitudes reach 358"),
        (280.0, {"units": "K"}, "only 'z' in 'K'"),
        (20000.0, {"units": ""}, "geopotential"),
        (-50.0, {}, "no ground above sea level"),
        (np.nan, {}, "every value"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(read, heights, layout, cause):
    with pytest.raises(UsageError, match=f"terrain file .*map.nc.*{cause}"):
        read(LON, LAT, heights, **layout)


def test_the_ground_is_chosen_among_fields_or_the_doubt_is_named(tmp_path):
    path = write(tmp_path / "map.nc", LON, LAT, 0.1, name="snow")

    def add(name, height):
        with netCDF4.Dataset(path, "a") as file:
            file.createVariable(name, "f4", ("y", "x"))[:] = height
            file[name].units = "m"
        return read_terrain(path, SPHERE, 2, 3).ground(0, 0)

    assert add("orog", 50) == pytest.approx(50)
    with pytest.raises(UsageError, match="'orog' or 'elevation'"):
        add("elevation", 60)


@pytest.mark.parametrize(
    "labels",
    [
        {"x": {"units": "degrees", "long_name": "Longitude"}, "y": {"long_name": "Latitude"}},
        {"lon": {}, "lat": {}},
    ],
)
def test_axes_and_ground_are_known_by_their_names(read, tmp_path, labels):
    with netCDF4.Dataset(tmp_path / "bare.nc", "w") as file:
        for (name, attributes), values in zip(labels.items(), (LON, LAT), strict=True):
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", name).setncatts(attributes)
            file[name][:] = values
        file.createVariable("land_mask", "f4", tuple(labels))[:] = 1
        file.createVariable("zsurf", "f8", tuple(labels))[:] = continents(LON, LAT).T
    bare, plain = (
        read_terrain(tmp_path / "bare.nc", SPHERE, 4, 3),
        read(LON, LAT, continents(LON, LAT)),
    )
    assert bare.ground(*PLACES) == pytest.approx(plain.ground(*PLACES)) and not warnings_of(bare)


@pytest.mark.parametrize(
    ("offset", "field"),
    [
        (0, {"name": "sdor", "long_name": "Standard deviation of orography"}),
        (0, {"name": "orog_std"}),
        (0, {"name": "h", "long_name": "Boundary layer height"}),
        (0, {"name": "swh"}),
        (5500, {"name": "hgt"}),
    ],
)
def test_a_field_that_may_not_be_the_ground_gets_a_warning(read, offset, field):
    assert len(warnings_of(read(LON, LAT, offset + continents(LON, LAT) / 10, **field))) == 1


@pytest.mark.parametrize(
    "label", [{"lev": 500.0}, {"long_name": "Height at 850 hPa"}, {"GRIB_typeOfLevel": "isobaric"}]
)
def test_a_pressure_level_is_known_by_its_attributes(read, label):
    with pytest.raises(UsageError, match="pressure levels"):
        read(LON, LAT, 5500.0, units="gpm", **label)


def test_a_map_that_is_too_large_is_refused_before_it_is_read(read, monkeypatch):
    monkeypatch.setattr(maps, "_LONGEST_SIDE", 179)
    with pytest.raises(UsageError, match="too large, with 180 points"):
        read(LON, LAT, 5.0)


def test_a_pressure_levels_geopotential_is_not_taken_for_ground(tmp_path):
    path = write(tmp_path / "map.nc", LON, LAT, 5e4, units="m2 s-2", order="tyx")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("t", "f4", "t").units = "hPa"
    with pytest.raises(UsageError, match="pressure levels"):
        read_terrain(path, SPHERE, 2, 3)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_half_a_download_is_not_read_as_sea(tmp_path, kind):
    path = write(tmp_path / "map.nc", LON, LAT, 5.0, options={"format": kind})
    path.write_bytes(path.read_bytes()[:70_000])
    with pytest.raises(UsageError, match="incomplete"):
        read_terrain(path, SPHERE, 2, 3)
