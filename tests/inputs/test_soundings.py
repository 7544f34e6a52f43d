"""Soundings give hydrostatic air with the file's values, or a message with the line and cause."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from equipoise import Planet, UsageError
from equipoise._inputs.profile import Sounding
from equipoise._inputs.soundings import read_sounding

EARTH = Planet()
Z = np.linspace(-50, 20000, 402)
WRF = """\
 965.0 300.0 14.0
 100.0 300.5 13.0 -9.0 1.0
 300.0 301.0 12.0 -7.0 1.0
 3000.0 312.0 4.0 5.0 2.5
 9000.0 330.0 0.2 20.0 0.0
"""
NAMES = "PRES HGHT TEMP DWPT RELH MIXR DRCT SKNT THTA"
UNITS = "hPa m C C % g/kg deg knot K"
ROWS = """\
1000.0,90,,,,,,,
950.0,540,20.0,15.0,73,11.40,270,10,297.5
850.0,1490,14.0,10.0,77,9.15,180,20,300.8
850.0,1487,14.0,10.0,77,9.15,180,20,300.8
700.0,3100,3.0,2.0,93,6.35,,,305.8
500.0,5750,-15.0,,,,45,40,314.7
200.0,12000,-65.0,,,,,,329.7
"""
CSV = (
    "pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,relative humidity_%,"
    "mixing ratio_g/kg,wind direction_degree,wind speed_knot,theta_K\n" + ROWS
)
TEXT = "".join(
    "".join(cell.rjust(7) for cell in row) + "\n"
    for row in [NAMES.split(), UNITS.split(), *(row.split(",") for row in ROWS.splitlines())]
)
PAGE = f"<H2>Somewhere</H2>\n<PRE>\n-----\n{TEXT}</PRE><H3>Station information</H3>\n K index: 2\n"
TODAY = f"<H1>Station 1</H1><PRE>\n{TEXT}</PRE></div><button>More</button>\n<TD>LI</TD><TD>4</TD>"
SPC = """\
%TITLE%
 XYZ   260301/1200

   LEVEL       HGHT       TEMP       DWPT       WDIR       WSPD
-------------------------------------------------------------------
%RAW%
 1000.00,    90.00,  -9999.00,  -9999.00,  -9999.00,  -9999.00
 950.00,    540.00,     20.00,     15.00,    270.00,     10.00
 850.00,   1490.00,     14.00,     10.00,    180.00,     20.00
 700.00,   3100.00,      3.00,      2.00,  -9999.00,  -9999.00
%END%
----- Parcel Information-----
LPL: 950, 20, 15
"""
IGRA = """\
#XXM00000001 2026 03 01 12 1100    5 ncdc-gts ncdc-gts  400000 -1000000
21     0  95000B  540   200B-9999    50   270    51
10 -9999 100000    90 -9999 -9999 -9999 -9999 -9999
10   300  85000  1490B  140B  770 -8888   180   103
10   800  70000  3100B   30B  930    10 -9999 -9999
30   500  -9999  2000 -9999 -9999 -9999    90   150
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("soundings") / "input_sounding"

    def read(text, planet=EARTH):
        path.write_text(text, "utf-8")
        return read_sounding(path, planet)

    return read


def temperature(air):
    return air.theta * (air.pressure / 1e5) ** (2 / 7)


def humidity(air):
    """With Buck's vapour pressure, which is within 2 % of Bolton's above −60 C."""
    celsius = temperature(air) - 273.15
    most = 611.21 * np.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))
    return air.pressure * air.vapour / (0.622 + air.vapour) / most


def test_an_input_soundings_values_come_in_si_units(read):
    sounding = read(WRF)
    air = sounding.at(np.array([[0.0, 200.0]]))
    assert air.pressure[0, 0] == pytest.approx(96500) and sounding.has_vapour
    expected = [[300, 300.75], [0.014, 0.0125], [-10, -8], [1, 1]]
    assert np.array(air[1:])[:, 0] == pytest.approx(np.array(expected))
    assert sounding.at(5.0).theta.shape == ()


@pytest.mark.parametrize("planet", [EARTH, Planet(3.7, 190.0, 800.0, 9e4)])
@pytest.mark.parametrize("end", [-200.0, 7000.0, 25000.0])
def test_the_pressure_bears_the_weight_of_the_moist_air(read, planet, end):
    sounding = read(WRF.replace("330.0 0.2", "360.0 1.0"), planet)

    def minus_weight(z, p):
        _, theta, vapour, _, _ = sounding.at(z)
        kelvin = theta * (p / planet.reference_pressure) ** (planet.gas_constant / planet.cp)
        return -planet.gravity * (1 + vapour) * p / (planet.gas_constant + 461.5 * vapour) / kelvin

    exact = solve_ivp(minus_weight, (0, end), [96500.0], rtol=1e-8).y[0, -1]
    assert sounding.at(end).pressure == pytest.approx(exact, rel=3e-6)


def test_above_its_top_it_is_isothermal_and_not_supersaturated(read):
    sounding = read(WRF.replace("330.0 0.2", "330.0 3.0"))
    air = sounding.at(np.linspace(9000.001, 40000, 50))
    assert temperature(air) == pytest.approx(temperature(sounding.at(9000.0)))
    assert 0.9 < humidity(air).max() < 1.02 and (air.u == 20).all()
    assert "supersaturated" in sounding.notes(1e4)[-2]
    assert "isothermally" in sounding.notes(9001)[-1]
    assert "isothermally" not in " ".join(sounding.notes(9000))


def test_a_dry_sounding_with_a_level_at_the_ground(read):
    sounding = read("1000 305 0\n0 300 0 4 0\n20000 300 0 4 0\n")
    assert not sounding.has_vapour and "replaces" in sounding.notes(1e4)[1]
    exact = 1e5 * (1 - EARTH.gravity * Z / (EARTH.cp * 300)) ** 3.5
    assert sounding.at(Z).pressure == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("text", [WRF, PAGE])
def test_json_gives_the_same_bits_and_notes(read, text):
    sounding = read(text)
    again = Sounding.from_json(json.loads(json.dumps(sounding.as_json(), allow_nan=False)), EARTH)
    assert np.array_equal(again.at(Z), sounding.at(Z)) and again.notes(3e4) == sounding.notes(3e4)


def test_a_radiosonde_counts_from_its_ground_and_its_wind_blows_from_its_direction(read):
    sounding = read(PAGE)
    air = sounding.at(np.array([540.0, 1490, 5750, 12000]) - 540)
    assert air.pressure == pytest.approx([95000, 85000, 50000, 20000], rel=5e-3)
    assert air.theta == pytest.approx([297.5, 300.8, 314.7, 329.7], abs=0.06)
    assert air.vapour[:2] == pytest.approx([0.0114, 0.00915])
    assert air.u == pytest.approx([5.144, 0, -14.551, -14.551], abs=1e-3)
    assert air.v == pytest.approx([0, 10.289, -14.551, -14.551], abs=1e-3)
    notes = " ".join(sounding.notes(1e4))
    assert "7 rows" in notes and "540 m above the sea" in notes and "humidity ends 2560" in notes


@pytest.mark.parametrize("text", [CSV, CSV.replace("-65.0,,,", "-65.0,,,0.01")])
def test_missing_humidity_is_moist_but_never_saturated(read, text):
    air = read(text).at(np.linspace(2560, 11000, 2000))
    assert 0.9 < humidity(air).max() < 1 and air.vapour.min() > 0


@pytest.mark.parametrize("absent", [["mixing"], ["mixing", "dew"]])
def test_the_dew_point_or_the_relative_humidity_serves_too(read, absent):
    text = CSV
    for name in absent:
        text = text.replace(name, "other")
    assert read(text).at([0, 950]).vapour == pytest.approx([0.0114, 0.00915], rel=0.01)


def test_a_first_row_without_a_height_gets_one(read):
    assert read(CSV.replace("950.0,540", "950.0,")).at(950).theta == pytest.approx(300.8, abs=0.06)


@pytest.mark.parametrize(
    ("plain", "saved"),
    [
        (WRF, "A title\n# p theta qv\n" + WRF.replace("\n", " ! remark\r\n")),
        (WRF, WRF.replace(".0 ", ".0D0, ").replace("14.0", "14.0 surface values")),
        (WRF, WRF.replace(".", ",").replace(" ", "\t").replace("-", "−")),
        (CSV, TEXT),
        (SPC, SPC.replace("%END%", ", ".join(["-9999.00"] * 6) + "\n%END%")),
        (CSV, PAGE.replace(" ", "\N{NO-BREAK SPACE}")),
        (CSV, "".join(f"  {line.rstrip()}\n" for line in TEXT.splitlines())),
        (CSV, "Title\n\n" + CSV.upper().replace(",", ";").replace(".", ",")),
        (CSV, CSV.replace(",,,\n", ",-9999,NaN,\n")),
        (
            CSV,
            "\n".join([CSV.splitlines()[0], *ROWS.splitlines()[:3:-1], *ROWS.splitlines()[2::-1]]),
        ),
    ],
)
def test_the_same_air_however_it_is_saved(read, plain, saved):
    assert np.array(read(saved).at(Z)) == pytest.approx(np.array(read(plain).at(Z)))


def test_the_winds_unit_is_the_headers(read):
    for text in (CSV.replace("knot", "m/s"), TEXT.replace("SKNT", "SPED").replace("knot", " m/s")):
        assert read(text).at(0).u == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WRF.replace("965.0", "96500"), "line 1: .*hPa"),
        (WRF.replace("300.0 14", "27.0 14"), "line 1: .*Celsius"),
        ("1000 300 0.014\n100 301 0.012 0 0\n900 303 0.01 0 0", "line 2: .*kg/kg"),
        ("1000 300 0\n1 303 0 0 0\n12 340 0 0 0", "line 3: .*km"),
        ("1000 300 0\n40000 300 0 0 0", "falls to zero"),
        (WRF.replace("330.0", "230.0"), "line 5: .*potential temperature"),
        (WRF.replace(" 3000.0", " 200.0"), "line 4: .*not above"),
        (WRF.replace("12.0 -7.0", "-7.0"), "line 3: .*This has 4"),
        (WRF.replace("312.0", "3l2.0"), "line 4: .*'3l2.0'"),
        (WRF.replace("20.0", "-999"), "line 5: u"),
        (WRF.partition("\n")[2], "line 1: the surface line"),
        ("0 3 -9 288 0.002 97000\n200 3 -9 286 0.002\n", "line 1: .*single-column"),
        ("<HTML>Sorry, the server is too busy</HTML>", "no sounding"),
        (PAGE + PAGE, "line 18: a second sounding"),
        (CSV + ROWS, "line 9: the pressure rises"),
        (TEXT.replace("-15.0    ", "-15.0"), "line 8: .*line up"),
        (CSV.replace("_hPa", "_Pa"), "line 3: .*not near the ground"),
        (CSV.replace("height_m", "height_ft"), "line 4: .*does not fit"),
        (CSV.replace("20.0,15", "293.0,15"), "line 3: the temperature"),
        (CSV.replace("11.40", "0.0114"), "line 3: the mixing ratio"),
        (CSV.replace("_knot", ""), "line 1: the wind speed needs a unit"),
        (CSV.replace("wind speed", "gust"), "line 1: .*no column for the wind speed"),
        (CSV.replace("14.0", "14,0"), "line 4: it has 10 columns"),
    ],
)
def test_a_slip_is_named_with_its_line(read, text, cause):
    with pytest.raises(UsageError, match=f"input_sounding.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "text", [WRF, CSV, TEXT, SPC, IGRA], ids=["wrf", "csv", "text", "spc", "igra"]
)
@given(
    st.floats(0, 1, allow_subnormal=False),
    st.integers(0, 8),
    st.text('019.,;-e "#\n\t', max_size=4),
)
def test_any_edit_gives_air_or_a_message(read, text, where, cut, typed):
    at = int(where * len(text))
    try:
        air = read(text[:at] + typed + text[at + cut :]).at(Z)
    except UsageError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(air).all() and (np.diff(air.pressure) < 0).all()
        assert air.vapour.min() >= 0


def test_a_page_ends_where_its_table_does(read):
    assert np.array_equal(read(TODAY).at(Z), read(TEXT).at(Z))


@pytest.mark.parametrize("text", [SPC, IGRA], ids=["spc", "igra"])
def test_other_archives_give_the_same_ascent(read, text):
    sounding = read(text)
    air = sounding.at([0, 950, 2560])
    assert sounding.station == 540 and air.pressure == pytest.approx([95e3, 85e3, 70e3], rel=2e-3)
    assert air.theta == pytest.approx([297.5, 300.8, 305.8], abs=0.06)
    assert air.vapour == pytest.approx([0.0114, 0.00915, 0.00635], rel=0.01)
    assert [air.u[0], air.v[1]] == pytest.approx([5.14, 10.29], abs=0.05)
    assert not any(remark.startswith("warning") for remark in sounding.remarks)


def test_igra_gives_its_winds_between_pressures_and_names_its_ascent(read):
    sounding = read(IGRA + IGRA.replace("03 01", "03 02").replace(" 200B", " 190B"))
    assert sounding.at(2000 - 540).u == pytest.approx(-15)
    assert temperature(sounding.at(0)) == pytest.approx(293.15)
    assert (
        "warning: it is IGRA's ascent of 2026-03-01, 12 UTC, the first of 2" in sounding.remarks[-1]
    )


# Each has 950 hPa, 540 m, 20 C, 11.4 g/kg and a wind of (3, 4) m/s in its first row.
@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("Pressure (hPa),Height (m),Temperature (C),Humidity (%),u (m/s),v (m/s)", "73,3,4"),
        ("p [mb];z [m];T [°C];Td [°C];U [m s-1];V [m s-1]", "15;3;4"),
        ("pres hght temp q(g/kg) u_wind (kt) v_wind (kt)", "11.27 5.83 7.78"),
        ("PRES,ALT,TEMP,RH,WDIR,WSPD\nhPa,m,degC,fraction,deg,km/h", "0.73,216.87,18"),
        ('p,z,T,q[unit="g/g"],u[unit="m/s"],v[unit="m s-1"]', "0.01127,3,4"),
        ("pressure,height,temperature,qv,v_ms,u_ms", "11.4,4,3"),
        (
            "air_pressure,altitude,air_temperature,dew point depression,eastward_wind,"
            "northward_wind\nhectopascal,meter,degree_Celsius,K,meter / second,meter / second",
            "5,3,4",
        ),
        (
            "pressure,height,temperature,dewpoint,direction,speed_m/s,u_wind,v_wind",
            "15,216.87,5,3,4",
        ),
    ],
)
def test_columns_go_by_their_usual_names(read, header, first):
    gap = next((mark for mark in ",;" if mark in first), " ")
    rows = [gap.join([*start.split(), first]) for start in ("950 540 20", "940 631 20")]
    sounding = read("\n".join([header, *rows]))
    assert sounding.at(0) == pytest.approx((95000, 297.5, 0.0114, 3, 4), rel=0.01)
    assert not any(remark.startswith("warning") for remark in sounding.remarks)


def test_a_column_that_is_not_read_is_named(read):
    sounding = read(CSV.replace("relative humidity_%", "moisture"))
    assert sounding.remarks[-1] == "warning: these columns are empty or unknown: 'moisture'"
    assert "'v_kt'" in read("p,z,T,u_kt,v_kt\n950,540,20,3,\n940,631,20,3,").remarks[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p,z,T,u,v\n950,540,20,3,4\n940,631,20,3,4", "line 1: the eastward wind needs a unit"),
        ("p,z,T,u_kt\n950,540,20,3\n940,631,20,3", "line 1: .*no column for the northward wind"),
        ("p,z,T,RH\n950,540,20,0.7\n940,631,20,0.7", "line 1: the relative humidity needs a unit"),
        ("p,z,T,q\n950,540,20,0.01\n940,631,20,0.01", "line 1: the specific humidity needs a unit"),
        (SPC + SPC, "line 19: a second sounding"),
        (IGRA.rpartition("30   500")[0], "line 1: .*4 of its 5 levels"),
        (IGRA.replace("10   300", "10 300"), "line 4: .*columns of IGRA"),
    ],
)
def test_what_would_be_a_guess_is_refused(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(text)


def test_a_table_in_pascals_and_kelvin(read):
    header = "pressure (Pa),height (m),temperature (K),specific_humidity (kg/kg),u (knots),v (kt)"
    sounding = read(f"{header}\n95000,540,293.15,0.01127,10,0\n85000,1490,287.15,0.009,10,0")
    assert sounding.at(0) == pytest.approx((95000, 297.5, 0.0114, 5.144, 0), rel=1e-3)
