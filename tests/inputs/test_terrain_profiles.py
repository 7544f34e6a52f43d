"""A text profile gives the same ground however it is saved, or a message with the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Box, Sphere, UsageError
from equipoise._inputs.relief import Relief
from equipoise._inputs.terrain import SMOOTHING, read_terrain

SLICE = Box(height=1e4, length=1.0)
POINTS = [(0, 200.5), (2500, 900), (5000, 1300), (7500, 1700), (12500, 400), (20000, 100)]
X = np.linspace(0, 20000, 41)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "ridge.txt"

    def read(text, domain=SLICE, cells=8):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_terrain(path, domain, cells, 3)

    return read


def table(form="{} {}\n", along=1.0, up=1.0, points=POINTS):
    return "".join(form.format(f"{x / along:.12g}", f"{h / up:.12g}") for x, h in points)


@pytest.mark.parametrize("nodes", [4.5, 10])
def test_a_wave_is_damped_as_by_a_gaussian(read, nodes):
    x = np.linspace(0, 9e4, 1801)
    wave = np.sin(2 * np.pi * x / (1000 * nodes))
    relief = read(table(points=zip(x, 500 + 100 * wave, strict=True)), cells=30)
    left = np.exp(-((2 * np.pi * SMOOTHING / nodes) ** 2) / 2)
    # The averaging takes 2 % more of the shorter wave.
    assert relief.ground(x, 7.0)[400:-400] == pytest.approx(
        500 + 100 * left * wave[400:-400], abs=1
    )


def test_unequal_ends_meet_half_way_without_a_cliff(read):
    relief = read("0 1000\n100000 2000\n", cells=100)
    assert relief.extent == {"length": 1e5} and "tapered to 1500 m" in relief.notes[-2]
    heights = relief.ground([0, 1e5, 3e4, 1.3e5, 5e3], 0)
    assert heights == pytest.approx([1500, 1500, 1300, 1300, 1275], abs=1)
    again = Relief.from_arrays(relief.as_arrays())
    assert again.extent == relief.extent
    assert np.array_equal(again.ground(X, 0), relief.ground(X, 0))


SAME = {
    "kilometres": "distance_km,elevation_m\n" + table("{},{}\n", 1000),
    "feet": "# x [km]  height above sea level [ft]\n" + table(along=1000, up=0.3048),
    "nautical miles": "distance (nautical miles),height (yd)\n" + table("{},{}\n", 1852, 0.9144),
    "NM": "Distance (NM),Elevation (m)\n" + table("{},{}\n", 1852),
    "a state": "Profile in NM\n" + table(),
    "row of units": "x\th\nkm\tkm\n" + table("{}\t{}\n", 1000, 1000),
    "title": "40 N section, 20 km long\nPoints: 6\n\n" + table(),
    "a fort": "Elevation near Ft Collins\nx (m), height (m)\n" + table(),
    "german": "sep=;\nWeg (km);Höhe (m)\n" + table("{};{};\r\n", 1000).replace(".", ","),
    "decimal commas": table().replace(".", ","),
    "quoted": table('"{}","{}"\r'),
    "swapped": "height,x\n" + table("{1},{0}\n"),
    "more columns": "lon,distance (km),elevation,remark\n" + table("-105.5,{},{},ok\n", 1000),
    "distance first": "dist (km),x (m),y (m),z (m)\n" + table("{},7,8,{}\n", 1000),
    "y is the height": "x (km), y (m)\n" + table("{},{}\n", 1000),
    "backwards": table(points=POINTS[::-1]),
    "moved": table(points=[(x - 9999, h) for x, h in POINTS]),
    "utf-16": table().encode("utf-16"),
    "marked utf-8": table().encode("utf-8-sig"),
    "latin-1": ("Côte\n" + table()).encode("latin-1"),
    **{f"gap {mark}": table("{},{}\n").replace("1300", mark) for mark in ("", "NaN", "-9999")},
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_ground_however_it_is_saved(read, name):
    relief = read(SAME[name])
    assert relief.extent == pytest.approx({"length": 20000})
    assert relief.ground(X, 0) == pytest.approx(read(table()).ground(X, 0))
    assert any("missing heights" in note for note in relief.notes) == name.startswith("gap")


@pytest.mark.parametrize(
    ("header", "east", "north"),
    [
        ("x (m),y (m),z (m)", 1, 1),
        ("X,Y,Z", 1, 1),
        ("Easting [km],Northing [ft],Elevation", 1000, 0.3048),
        ("x,y,z\nkm,km,m", 1000, 1000),
    ],
)
def test_map_coordinates_give_the_distance_along_the_line(read, header, east, north):
    rows = [f"{(45e4 - 0.6 * x) / east},{(44e5 + 0.8 * x) / north},{h}" for x, h in POINTS]
    relief = read("\n".join([header, *rows]))
    assert relief.extent == pytest.approx({"length": 20000})
    assert relief.ground(X, 0) == pytest.approx(read(table()).ground(X, 0))


def test_longitudes_and_latitudes_give_the_distance_on_the_globe(read):
    # At 60 degrees, tables give 55.800 km to a degree of longitude, and 111.412 km of latitude.
    along = read("id,Latitude,Longitude,elev (ft)\n1,60,179.5,1000\n2,60,-179.5,1000\n")
    assert along.extent["length"] == pytest.approx(55800, abs=2)
    assert along.ground(2e4, 0) == pytest.approx(304.8)
    assert any("2 (latitude), 3 (longitude), 4 (height)" in note for note in along.notes)
    up = read("lon lat z\n10 59.5 50\n10 60.5 90\n")
    assert up.extent["length"] == pytest.approx(111412, abs=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(along=1000), "may be kilometres"),
        (table(up=1000), "may not be in metres"),
        ("units: km\n" + table(), "line 1: this names a unit"),
        ("lon,height\n" + table(), "line 1: the first column is in degrees"),
        ("distance (m),depth (m)\n" + table(), "line 1: the second column is a depth"),
        (table("{} {} ft\n"), "line 1: units belong"),
        (table("{} 0 {}\n"), "line 1: it has 3 columns"),
        (table().replace("1300", "13OO"), "line 3: .*'13OO'"),
        (table().replace("1300", "1 300"), "line 3: it has 3 columns"),
        (table().replace("7500", "750"), "line 4: .* in order"),
        ("0;1,200\n5000;1,300\n", "line 1: the comma"),
        ("NaN 5\n" + table(), "line 1: the distance is missing"),
        ("x,h\nO,5\n" + table("{},{}\n"), "line 2: .*not start with a number"),
        (table() + "Total 4600\n", "line 7"),
        (" \n", "empty"),
        (b"PK\x03\x04", "ZIP"),
        (b"II*\0", "it is a map"),
        ("x y z\n" + "".join(f"{x}e3 {y}e3 9\n" for x in range(3) for y in range(3)), "one line"),
        ("x,y,z\n-105,40,300\n-104,41,900\n", "kilometres or degrees"),
        ("lon,lat,z\n40,-105,300\n41,-104,900\n", "one line on the globe"),
        ("x,y,z\n0,0,300\n5000,,900\n9000,9000,5\n", "line 3: the y is missing"),
    ],
)
def test_a_slip_is_named(read, text, cause):
    with pytest.raises(UsageError, match=f"ridge.txt.*{cause}"):
        read(text)


@pytest.mark.parametrize("domain", [Sphere(height=1), Box(height=1, length=1, width=1)])
def test_a_profile_is_only_for_a_slice(read, domain):
    with pytest.raises(UsageError, match="profile, for a slice"):
        read(table(), domain)


def test_paths_may_start_at_home_and_must_exist(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "sea.txt").write_text("0 -300\n5000 -100\n9000 0\n10000 40\n")
    note = read_terrain("~/sea.txt", SLICE, 3, 3).notes[0]
    assert "lowest -300 m" in note and "mean 2 m" in note
    for path in ("~/absent", "~nobody-at-all/x", tmp_path):
        with pytest.raises(UsageError, match="cannot read the terrain file"):
            read_terrain(path, SLICE, 3, 3)


@given(st.integers(0, 60), st.integers(0, 4), st.text('019.,;-e "#\n\tkmx', max_size=4))
def test_any_edit_gives_ground_or_a_message(read, at, cut, typed):
    text = "x,h\n" + table("{},{}\n")
    try:
        relief = read(text[:at] + typed + text[at + cut :])
    except UsageError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(relief.ground(X, 0)).all()
