"""The files of a run over terrain, with tracers and water, and one that takes a user's files."""

import json

import netCDF4
import numpy as np
import pytest

from equipoise import Model, UsageError, run
from experiments import LENGTH, LID, Channel, Cloudy, Smoky
from stored_runs import contents, differences
from support import ENVIRONMENT, ROOT, equipoise_here, python, read_table, relative_difference

HEIGHT = 1500
RECORDING = {"pressure_levels": [900, 600], "quiet": True}
SETTINGS = {"means_interval": 2, "end_time": 8}
SOUNDING = "1000 300 10\n0 300 10 4 0\n3000 309 3 7 0\n40000 800 0 7 0\n"


@pytest.fixture(scope="module")
def shower(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shower")
    run(Model(Cloudy(HEIGHT, 10), **SETTINGS), folder, vtk=True, **RECORDING)
    return folder


def test_the_hybrid_height_gives_the_altitude_and_the_mass(shower):
    with netCDF4.Dataset(shower / "fields.nc") as data:
        data.set_auto_mask(False)
        ground, altitude, x = (data[name][:] for name in ("surface_altitude", "altitude", "x"))
        assert data["z"].standard_name == "atmosphere_hybrid_height_coordinate"

        def heights(variable):
            words = data[variable].formula_terms.split()
            a, b, orog = (
                data[words[words.index(f"{term}:") + 1]][:] for term in ("a", "b", "orog")
            )
            return a[..., None, None] + b[..., None, None] * orog

        assert ground[0] == pytest.approx(HEIGHT * np.sin(np.pi * x / LENGTH) ** 8, abs=40)
        assert np.abs(heights("z") - altitude).max() < 1e-9
        bounds = heights(data["hybrid_a"].bounds)
        assert np.abs(bounds[0, 0] - ground).max() < 1e-9 and (bounds[-1, 1] == LID).all()
        air = data["rho"][-1] * data["cell_area"][:] * (bounds[:, 1] - bounds[:, 0])
        ratios = sum(data[name][-1] for name in ("vapour", "cloud", "rain"))
        last = read_table(shower / "diagnostics.csv")[-1]
        assert air.sum() == pytest.approx(last["mass"], rel=1e-3)
        assert (air * ratios / (1 + ratios)).sum() == pytest.approx(last["water"], rel=0.01)
        assert (air / (1 + ratios)).sum() == pytest.approx(last["one"], rel=1e-3)
        assert data["smoke"].units == "kg kg-1" and data["precipitation"].units == "kg m-2"


def test_pressure_levels_are_missing_inside_the_ridge(tmp_path):
    run(Model(case := Channel(HEIGHT), end_time=0), tmp_path, **RECORDING)
    scale = case.planet.gas_constant * 280 / case.planet.gravity
    with netCDF4.Dataset(tmp_path / "pressure_levels.nc") as data:
        low, high = data["geopotential_height"][0, :, 0]
    with netCDF4.Dataset(tmp_path / "fields.nc") as data:
        ground, pressure = data["surface_altitude"][0], data["surface_pressure"][0, 0]
    assert abs(pressure / (1e5 * np.exp(-ground / scale)) - 1).max() < 1e-3
    assert np.array_equal(low.mask, pressure < 9e4) and 0 < low.count() < low.size
    assert low.compressed() == pytest.approx(-scale * np.log(0.9), abs=5)
    assert high.filled(0) == pytest.approx(-scale * np.log(0.6), abs=5)


def test_the_means_hold_what_the_air_carries(shower):
    stored = contents(shower)
    assert stored["mean one"] == pytest.approx(1, abs=1e-13)
    for name in ("smoke", "vapour"):
        expected = stored[name].mean(axis=(0, 3))
        assert relative_difference(stored[f"mean {name}"].reshape(expected.shape), expected) < 0.01


def test_paraview_sees_the_ground_and_the_rain(shower):
    import vtk
    from vtk.util.numpy_support import vtk_to_numpy

    reader = vtk.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(max((shower / "vtk").rglob("*.*vtu"))))
    reader.Update()
    x, _, z = vtk_to_numpy(reader.GetOutput().GetPoints().GetData()).T
    assert z[abs(x - LENGTH / 2) < 1].min() == pytest.approx(HEIGHT, rel=0.03)
    rain = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("rain"))
    assert rain.max() == pytest.approx(2e-3, rel=0.5)


def test_it_resumes_bit_for_bit(shower, tmp_path):
    for end in (3, 8):
        model = Model(Cloudy(HEIGHT, 10), **SETTINGS | {"end_time": end})
        run(model, tmp_path, resume=True, **RECORDING)
    assert differences(tmp_path, shower) == []


@pytest.mark.parametrize(
    ("case", "cause"), [(Cloudy(HEIGHT + 1, 10), "height"), (Smoky(HEIGHT, 10), "case|water")]
)
def test_it_does_not_resume_on_other_ground_or_in_other_air(case, cause, shower):
    with pytest.raises(UsageError, match=cause):
        run(Model(case, **SETTINGS), shower, resume=True, **RECORDING)


@pytest.mark.parametrize("stepper", ["hevi", pytest.param("split", marks=pytest.mark.long)])
def test_two_ranks_agree_with_one(stepper, tmp_path):
    script = f"""if True:
        from equipoise import Model, run
        from experiments import Cloudy
        model = Model(Cloudy({HEIGHT}, 10), stepper={stepper!r}, **{SETTINGS})
        run(model, {str(tmp_path / "two")!r}, **{RECORDING})"""
    python("-c", script, ranks=2, env=ENVIRONMENT, cwd=ROOT / "tests")
    run(Model(Cloudy(HEIGHT, 10), stepper=stepper, **SETTINGS), tmp_path / "one", **RECORDING)
    one, two = contents(tmp_path / "one"), contents(tmp_path / "two")
    for name in ("w", "theta", "rain", "smoke", "altitude", "diagnostics.csv water", "mean cloud"):
        assert relative_difference(two[name], one[name]) < 1e-9, name


def test_a_run_takes_its_files_and_goes_on_without_them(tmp_path):
    ridge, sounding = tmp_path / "ridge.csv", tmp_path / "input_sounding"
    rows = (f"{x}, {400 * np.exp(-(((x - 30) / 9) ** 2)):.2f}\n" for x in range(61))
    ridge.write_text("distance (km), height (m)\n" + "".join(rows))
    sounding.write_text(SOUNDING)
    command = ["run", "slice_gravity_wave", "--cells", 12, "--levels", 10, "--dt", 2]
    command += ["--terrain", ridge, "--sounding", sounding, "--set", "amplitude=0"]
    said = equipoise_here(*command, "--end-time", 12, "--output", tmp_path / "whole").stdout
    assert "terrain:" in said and "sounding:" in said
    whole = contents(tmp_path / "whole")
    assert json.loads((tmp_path / "whole" / "run.json").read_text())["domain"]["length"] == 60e3
    assert whole["surface_altitude"].max() == pytest.approx(390, abs=15)
    z, is_low = whole["altitude"], whole["altitude"] < 2900
    assert whole["theta"][0][is_low] == pytest.approx(300 + 0.003 * z[is_low], abs=0.01)
    assert whole["vapour"][0][is_low] == pytest.approx(0.01 - 7e-6 / 3 * z[is_low], abs=1e-5)

    equipoise_here(*command, "--end-time", 4, "--output", parts := tmp_path / "parts")
    ridge.write_text(ridge.read_text().replace("400.00", "500.00"))
    assert "ground" in equipoise_here(*command, "--resume", "--output", parts, status=2).stderr
    ridge.unlink()
    sounding.unlink()
    equipoise_here(*command, "--resume", "--end-time", 8, "--output", parts)
    equipoise_here(*command[:2], "--resume", "--end-time", 12, "--output", parts)
    assert differences(parts, tmp_path / "whole") == []
