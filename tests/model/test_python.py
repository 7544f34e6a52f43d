"""The Python interface."""

import gc
import json
import weakref

import firedrake as fd
import numpy as np
import pytest
import ufl

import equipoise
from equipoise import Forcing, Model, UsageError, run
from equipoise._model.model import core_of
from equipoise.testcases.rising_bubble import RisingBubble
from support import GEOMETRIES, add_noise, python, read_table, small_model


def test_public_names_all_exist():
    assert all(getattr(equipoise, name) is not None for name in equipoise.__all__)


def test_fields_are_firedrake_functions_on_the_true_domain():
    model = Model(RisingBubble(), cells=4, levels=20)
    model.step(20)
    rho, w = model.field("rho"), model.field("w")
    z = fd.SpatialCoordinate(rho.function_space().mesh())[2]
    assert fd.assemble(rho * fd.dx) == pytest.approx(model.diagnostics["mass"], rel=1e-12)
    potential = fd.assemble(rho * equipoise.constants.GRAVITY * z * fd.dx)
    assert potential == pytest.approx(model.diagnostics["potential"], rel=1e-12)
    assert w.dat.data_ro.max() > 0.01
    with pytest.raises(UsageError, match="theta"):
        model.field("thetta")


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_forcing_acts_at_its_rate_and_is_in_the_budget(geometry):
    def forced(strength):
        model = add_noise(small_model(geometry, cells=3, dt=1e-3, viscosity=0), relative=0)
        rate = fd.Constant(strength)
        model.add_forcing(lambda flow, at: Forcing(u=-rate * flow.u, v=-rate * flow.v))
        model.add_forcing(lambda flow, at: Forcing(w=-rate * flow.w, rho_theta=rate * flow.rho))
        model.step()
        return model.diagnostics

    free, dragged = forced(0.0), forced(1.0)
    for name in ("kinetic_horizontal", "kinetic_vertical"):
        assert dragged[name] / free[name] - 1 == pytest.approx(
            -2e-3, rel=0.02
        )  # O(Δt) in the noise
    assert dragged["rho_theta"] - free["rho_theta"] == pytest.approx(1e-3 * free["mass"], rel=1e-6)
    assert dragged["forcing_energy"] == pytest.approx(dragged["energy"] - free["energy"], rel=1e-4)


def test_forcing_sees_the_time_and_the_place():
    model = Model(RisingBubble(amplitude=0), cells=2, levels=4, dt=0.1, viscosity=0)
    model.add_forcing(lambda flow, at: Forcing(u=flow.time * at.z / 1000))
    model.step(10)
    mean = model.integrate(lambda flow, at: flow.u / at.z) / model.integrate(lambda flow, at: 1)
    assert mean == pytest.approx(0.5 / 1000, rel=1e-9)  # the trapezoid rule is exact for this


def test_a_bad_forcing_is_refused():
    with pytest.raises(UsageError, match="scalar"):
        small_model("box").add_forcing(lambda flow, at: Forcing(u=ufl.as_vector([flow.u, 0])))


def test_callbacks_and_diagnostics(tmp_path):
    model, seen = small_model("box", dt=0.1, end_time=0.3), []
    model.add_callback(lambda m: seen.append(m.time))
    model.add_diagnostic('odd, "name"', lambda m: 2 * m.diagnostics["mass"])
    run(model, tmp_path)
    assert seen == [0.1, 0.2, 0.3]
    header, *rows = (tmp_path / "diagnostics.csv").read_text().splitlines()
    assert header.endswith(',"odd, ""name"""')
    assert [float(row.split(",")[-1]) for row in rows] == [2 * float(r.split(",")[2]) for r in rows]
    with pytest.raises(UsageError, match="already"):
        model.add_diagnostic("mass", lambda m: 0)
    for name in ("two\nlines", "return\r", "", "\udcff"):
        with pytest.raises(UsageError, match="one line of text"):
            model.add_diagnostic(name, lambda m: 0)


def test_dropped_models_free_their_meshes_and_each_keeps_its_options():
    kinds, meshes = ["gmres", "bcgs", "preonly", "richardson", "fgmres"], []
    keeper = small_model("box", petsc_options={"vertical_ksp_type": "gcr"})
    for kind in 2 * kinds:
        model = small_model("sphere", petsc_options={"vertical_ksp_type": kind})
        model.step()
        model.field("u")
        keeper.step()
        assert [core_of(m).vertical.snes.getKSP().getType() for m in (model, keeper)] == [
            kind,
            "gcr",
        ]
        meshes.append(weakref.ref(core_of(model).grid.mesh.unit_cubes.topology))
    del model
    for _ in range(3):  # PETSc lets go of its Python objects only once it is itself collected
        gc.collect()
    assert [mesh() for mesh in meshes] == [None] * 10
    assert small_model("box")._core.vertical.snes.getKSP().getType() == "preonly"


def test_a_notebooks_arguments_do_not_reach_petsc(tmp_path):
    cell = (
        "import sys; sys.argv = ['ipykernel_launcher.py', '-f', 'kernel.json', '-help']\n"
        "from equipoise import Model, run\n"
        "from equipoise.testcases.rising_bubble import RisingBubble\n"
        "class MyBubble(RisingBubble): pass\n"
        "run(Model(MyBubble(), cells=2, levels=3, end_time=0.1), 'here', quiet=True)\n"
        "assert sys.argv[1] == '-f'\n"
    )
    result = python("-c", cell, cwd=tmp_path)
    assert result.stdout + result.stderr == ""
    description = json.loads((tmp_path / "here" / "run.json").read_text())
    assert (description["case"], description["petsc_options"]) == ("my_bubble", {})


@pytest.mark.long
def test_memory_is_flat_on_two_ranks(tmp_path):
    script = (
        "import psutil\n"
        "from equipoise import Model, run\n"
        "from equipoise.testcases.baroclinic_wave import BaroclinicWave\n"
        "from mpi4py import MPI\n"
        "times = dict(dt=600, end_time=360e3, output_interval=6e3)\n"
        "model = Model(BaroclinicWave(), cells=3, levels=8, **times)\n"
        "resident = lambda _: MPI.COMM_WORLD.allreduce(psutil.Process().memory_info().rss)\n"
        "model.add_diagnostic('bytes', resident)\n"
        "run(model, 'out', checkpoint_interval=0.5)\n"
    )
    python("-c", script, ranks=2, cwd=tmp_path)
    resident = read_table(tmp_path / "out" / "diagnostics.csv")["bytes"]
    # Keeping one field of each step would add 15 MB, and keeping each record over 100 MB.
    assert np.median(resident[-50:]) - np.median(resident[50:100]) < 5e6
