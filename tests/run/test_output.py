"""The files of a run, as other programs read them."""

import json
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import xarray

from equipoise import Air, Model, Points, run
from equipoise._model.model import core_of
from equipoise.constants import GAS_CONSTANT
from equipoise.testcases.gravity_wave import RADIUS, GravityWave
from known_flow import GRID, KNOWN_FLOWS, RESOLVED, misfit
from support import ENVIRONMENT, GEOMETRIES, read_table, small_model


@dataclass(frozen=True)
class Tilted(GravityWave):
    """A wind over the poles and a lopsided θ, which would show any seam or hole."""

    def background(self, at):
        x, y = np.cos(at.lat) * np.cos(at.lon), np.cos(at.lat) * np.sin(at.lon)
        return Air(
            rho=1.0,
            theta=300 + x + 2 * y + 3 * np.sin(at.lat) + at.z / 1e3,
            u=-10 * np.sin(at.lat) * np.cos(at.lon),
            v=10 * np.sin(at.lon),
        )

    def perturbed(self, air, at):
        return replace(air, w=at.z / 1e4)


@pytest.mark.parametrize("cells", [24, 25])  # the poles lie on corners, then in the middle of cells
def test_fields_match_their_formulas_everywhere(tmp_path, cells):
    run(Model(Tilted(), cells=cells, levels=4, end_time=0, balance=False), tmp_path)
    with xarray.open_dataset(tmp_path / "fields.nc") as data:
        fields = data.isel(time=0).load()
    assert fields.lat[[0, -1]].values.tolist() == [-90, 90]
    assert fields.lon[0] == 0
    assert fields.lon[-1] + fields.lon[1] == pytest.approx(360)
    z, lat, lon = np.meshgrid(
        fields.z, np.radians(fields.lat), np.radians(fields.lon), indexing="ij"
    )
    air = Tilted().background(Points(lon, lat, z))
    # The error of degree 2 on cells of 4°.
    assert abs(fields.theta - air.theta).max() < 1e-4
    assert abs(fields.u - air.u).max() < 1e-3
    assert abs(fields.v - air.v).max() < 1e-3
    assert abs(fields.vorticity * RADIUS - 20 * np.cos(lat) * np.cos(lon)).max() < 0.05
    assert abs(fields.pressure / air.pressure - 1).max() < 1e-6
    assert abs(fields.w - z / 1e4)[:-1].max() < 1e-12


@pytest.fixture(scope="module", params=GEOMETRIES)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    model = small_model(request.param, levels=30)
    dt = model.settings.dt
    model = small_model(request.param, levels=30, end_time=2 * dt, means_interval=dt, means_start=0)
    run(model, folder, vtk=True, pressure_levels=[990, 900])
    return folder


def test_fields_pass_a_cf_checker(folder):
    checker = [Path(sys.executable).with_name("compliance-checker")]
    arguments = ["--test", "cf:1.8", folder / "fields.nc", folder / "pressure_levels.nc"]
    result = subprocess.run([*checker, *arguments], env=ENVIRONMENT, capture_output=True, text=True)
    assert result.stdout.count("All tests passed") == 2, result.stdout + result.stderr


def test_files_hold_what_is_promised(folder):
    promised = "step,time,mass,rho_theta,kinetic_horizontal,kinetic_vertical,potential,internal,"
    promised += "energy,newton_iterations,wall_time,potential_to_kinetic,"
    assert (folder / "diagnostics.csv").read_text().startswith(promised)
    assert read_table(folder / "diagnostics.csv")["step"].tolist() == [0, 1, 2]
    description = json.loads((folder / "run.json").read_text())
    assert (description["status"], description["ranks"], description["step"]) == ("finished", 1, 2)
    assert "firedrake" in description["versions"]
    with xarray.open_dataset(folder / "fields.nc") as data:
        assert data.sizes["time"] == 2  # the first and last states
        assert data.theta.dims[:2] == ("time", "z")
        assert abs(data.surface_pressure[0] - 1e5).max() < 10  # from 25 m or 41 m down to p₀


def test_vtk_files_have_the_true_shape(folder):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    assert (folder / "vtk" / "fields.pvd").read_text().count("<DataSet") == 2
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(folder / "vtk" / "fields" / "fields_1.vtu"))
    reader.Update()
    domain = json.loads((folder / "run.json").read_text())["domain"]
    top = domain.get("radius", 0) + domain["height"]
    assert reader.GetOutput().GetBounds()[5] == pytest.approx(top)
    assert reader.GetOutput().GetPointData().GetArray("theta").GetRange()[0] > 200


def test_vtk_integrates_to_the_volume_and_the_mass(folder):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(folder / "vtk" / "fields" / "fields_1.vtu"))
    sizes, integrals = vtkCellSizeFilter(), vtkIntegrateAttributes()
    for each in (sizes, integrals):
        each.SetInputConnection(reader.GetOutputPort())
        each.Update()
    assert vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume")).min() > 0
    mass = integrals.GetOutput().GetPointData().GetArray("rho").GetValue(0)
    # Flat faces between nodes 15° apart lose 3 % of a shell, and its depth adds 0.2 %.
    bound = 0.03 if "sphere" in folder.name else 1e-5
    assert mass == pytest.approx(read_table(folder / "diagnostics.csv")["mass"][-1], rel=bound)


@pytest.mark.parametrize("geometry", KNOWN_FLOWS)
def test_vtk_values_are_at_their_places(tmp_path, geometry):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    case, reader = KNOWN_FLOWS[geometry](), vtkXMLUnstructuredGridReader()
    run(Model(case, GRID), tmp_path, vtk=True, quiet=True)
    reader.SetFileName(str(tmp_path / "vtk" / "fields" / "fields_0.vtu"))
    reader.Update()
    x, y, z = vtk_to_numpy(reader.GetOutput().GetPoints().GetData()).T
    at, arrays = Points(x, y, z), reader.GetOutput().GetPointData()
    if geometry == "sphere":
        z = np.sqrt(x**2 + y**2 + z**2) - case.domain().radius
        at = Points(np.arctan2(y, x), np.arctan2(at.z, np.hypot(x, y)), z)
    w, pressure, rho = (vtk_to_numpy(arrays.GetArray(name)) for name in ("w", "pressure", "rho"))
    assert misfit(pressure / (GAS_CONSTANT * rho), case.exact(at)["temperature"]) < RESOLVED
    assert misfit(w, case.exact(at)["w"]) < RESOLVED


@pytest.mark.parametrize(("dt", "interval"), [(0.02, 0.1), (0.1, 0.3), (1 / 6, 0.5)])
def test_records_fall_on_the_requested_times(tmp_path, dt, interval):
    run(small_model("box", dt=dt, end_time=3, output_interval=interval), tmp_path)
    with xarray.open_dataset(tmp_path / "fields.nc") as data:
        elapsed = (data.time - data.time[0]).values / np.timedelta64(1, "ms")
    assert elapsed == pytest.approx(np.arange(0, 3001, round(1000 * interval)), abs=2e-6)
    with xarray.open_dataset(tmp_path / "fields.nc", decode_times=False) as data:
        assert data.time.values.tolist() == [round(n * interval, 9) for n in range(len(elapsed))]


def test_output_interval_changes_nothing_and_odd_times_are_announced(tmp_path, capsys):
    models = [small_model("box", dt=0.1, end_time=0.95, output_interval=t) for t in (0.25, 10)]
    for number, model in enumerate(models):
        run(model, tmp_path / str(number))
    assert np.array_equal(*(core_of(model).state.values for model in models))
    assert "no multiple of the step, so the run ends at 1 s" in capsys.readouterr().out
    with xarray.open_dataset(tmp_path / "0" / "fields.nc", decode_times=False) as data:
        assert data.time.values.tolist() == [0, 0.3, 0.5, 0.8, 1]


def test_fields_can_be_read_during_the_run(tmp_path):
    model, held_open = small_model("box", dt=0.1, end_time=0.4, output_interval=0.1), []
    model.add_callback(lambda _: held_open.append(xarray.open_dataset(tmp_path / "fields.nc")))
    run(model, tmp_path)
    assert [data.sizes["time"] for data in held_open] == [1, 2, 3, 4]
    assert all(float(data.theta[-1].min()) > 299 for data in held_open)
