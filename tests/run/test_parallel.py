"""The same answer on any number of ranks, and no rank left waiting."""

import shutil

import numpy as np
import pytest

from stored_runs import contents, differences
from support import equipoise, equipoise_on, python, read_table, relative_difference

CHEBYSHEV = (
    "-mass_ksp_type chebyshev -mass_pc_type jacobi -mass_ksp_chebyshev_eigenvalues 0.45,1.55 "
    "-mass_ksp_norm_type none -mass_ksp_max_it 28"
)
RUNS = {
    "sphere": "baroclinic_wave --cells 3 --levels 9 --dt 600 --end-time 1800 "
    "--pressure-levels 850,250",
    "split": "held_suarez --cells 3 --levels 9 --dt 3600 --end-time 3h --stepper split "
    "--means-start 0 --means-interval 1h",
    "implicit": "baroclinic_wave --cells 3 --levels 9 --dt 7200 --end-time 4h --stepper implicit",
    "slice": "density_current --cells 9 --levels 9 --end-time 40 --stepper split",
    "box": "rising_bubble --cells 4 --levels 9 --dt 0.1 --end-time 2",
}


def run(folder, arguments, ranks):
    equipoise_on(ranks, "run", *arguments.split(), "--tolerance", 1e-12, "--output", folder)
    return {name: values for name, values in contents(folder).items() if ".csv" not in name}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folders = {geometry: tmp_path_factory.mktemp(geometry) for geometry in RUNS}
    return {g: (folder, run(folder, RUNS[g], ranks=1)) for g, folder in folders.items()}


@pytest.mark.parametrize(
    ("geometry", "ranks", "options"),
    [
        ("sphere", 2, ""),
        pytest.param(
            "split", 5, "", marks=pytest.mark.long
        ),  # on so many, the seams are solved by their inverse
        ("implicit", 3, ""),
        pytest.param("split", 3, "", marks=pytest.mark.ci),
        pytest.param("slice", 2, "", marks=pytest.mark.long),
        pytest.param("box", 3, "", marks=pytest.mark.long),
        pytest.param("sphere", 3, CHEBYSHEV, marks=pytest.mark.long),
        pytest.param("sphere", 2, "-mass_ksp_type cg", marks=pytest.mark.long),
        pytest.param(
            "sphere", 2, "-vertical_pc_type lu -mass_pc_type bjacobi", marks=pytest.mark.long
        ),
    ],
)
def test_ranks_agree(serial, tmp_path, geometry, ranks, options):
    folder, expected = serial[geometry]
    for name, values in run(tmp_path, f"{RUNS[geometry]} {options}", ranks).items():
        if (geometry, name) == ("box", "vorticity"):
            continue  # a round bubble has none
        # The winds are small remainders of large forces, and w is outside the stopping test.
        of_wind = (
            "u",
            "v",
            "w",
            "vorticity",
            "streamfunction",
            "eddy_heat_flux",
            "eddy_momentum_flux",
        )
        is_remainder = name.split()[-1] in (*of_wind, "temperature_variance")
        bound = 1e-7 if is_remainder else 1e-12
        assert abs(values - expected[name]).max() <= bound * abs(expected[name]).max(), name
    tables = [read_table(f / "diagnostics.csv") for f in (tmp_path, folder)]
    assert np.allclose(tables[0]["energy"], tables[1]["energy"], rtol=1e-13, atol=0)


@pytest.mark.ci
def test_a_parallel_run_resumes_bit_for_bit_and_on_other_ranks_to_round_off(tmp_path):
    whole, same, other = (tmp_path / name for name in ("whole", "same", "other"))
    expected = run(whole, RUNS["split"], ranks=3)
    run(same, f"{RUNS['split']} --end-time 1h", ranks=3)
    shutil.copytree(same, other)
    run(same, f"{RUNS['split']} --resume", ranks=3)
    assert differences(same, whole) == []
    found = run(other, f"{RUNS['split']} --resume", ranks=2)
    for name in ("last u", "last rho", "last rho_theta"):
        assert relative_difference(found[name], expected[name]) < (
            1e-7 if name == "last u" else 1e-12
        )


@pytest.mark.long
def test_more_ranks_than_columns_is_refused_once(tmp_path):
    folder = tmp_path / "run"
    result = equipoise("run", "rising_bubble", "--cells", 2, "--output", folder, ranks=5, status=2)
    assert result.stderr.count("5 ranks cannot share 4 columns") == 1
    assert not folder.exists()


def test_an_error_on_one_rank_ends_all(tmp_path):
    script = tmp_path / "faulty.py"
    script.write_text(
        "import os\n"
        "from equipoise import main\n"
        "from equipoise.testcases.rising_bubble import RisingBubble\n"
        "class Faulty(RisingBubble):\n"
        "    def perturbed(self, air, at):\n"
        "        return air.warmed(1 / (int(os.environ['OMPI_COMM_WORLD_RANK']) - 1))\n"
        "main(Faulty())\n"
    )
    result = python(
        script, "--cells", 2, "--output", tmp_path / "run", ranks=2, status=2, timeout=120
    )
    assert "rank 1" in result.stderr
    assert "line 6: ZeroDivisionError" in result.stderr


@pytest.mark.long
def test_the_ranks_vtk_pieces_make_up_the_whole(tmp_path):
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    flags = ["--cells", 2, "--levels", 5, "--end-time", 0, "--vtk", "--output", tmp_path]
    equipoise("run", "rising_bubble", *flags, ranks=2)
    reader, integrals = vtkXMLPUnstructuredGridReader(), vtkIntegrateAttributes()
    reader.SetFileName(str(tmp_path / "vtk" / "fields" / "fields_0.pvtu"))
    integrals.SetInputConnection(reader.GetOutputPort())
    integrals.Update()
    mass = integrals.GetOutput().GetPointData().GetArray("rho").GetValue(0)
    # The trapezoid rule, on a bubble that changes the density by a thousandth.
    assert mass == pytest.approx(read_table(tmp_path / "diagnostics.csv")["mass"][0], rel=1e-4)
