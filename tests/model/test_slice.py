"""A slice has one point across, and is the box whose air does not change with y."""

import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

from equipoise import Box, Model
from equipoise._geometry.interval import Interval
from equipoise._model.model import core_of
from equipoise.testcases.density_current import DensityCurrent
from stored_runs import contents
from support import ROOT, equipoise_here, relative_difference

LENGTH = 51.2e3


@dataclass(frozen=True)
class Turning(DensityCurrent):
    width: float | None = None

    def domain(self):
        return Box(length=LENGTH, width=self.width, height=6400.0, coriolis=0.01)

    def perturbed(self, air, at):
        wave = np.sin(2 * np.pi * at.x / LENGTH + at.z / 2000)
        return replace(super().perturbed(air, at), u=10 * wave, v=20 + 5 * wave**2, w=5 * wave)


def along_x(width, **settings):
    model = Model(Turning(width=width), cells=5, levels=6, tolerance=1e-12, **settings)
    model.step(2)
    grid, state = core_of(model).grid, core_of(model).state
    cells = np.flatnonzero(grid.mesh.j == 0)
    cells = cells[grid.mesh.i[cells].argsort()]
    u = grid.vector_by_cell(state.u)[cells]
    fields = [grid.scalar_by_cell(f)[cells, :, 0] for f in (state.w, state.rho_theta)]
    return [u[:, 0, :, 0] / grid.gauss.jacobian[0, 0, 0, 1, 1], u[:, 1, 0], *fields]


@pytest.mark.parametrize(
    "settings",
    [
        {"dt": 2},
        pytest.param(
            {"dt": 10, "stepper": "split", "substeps": 6, "kernels": "ufl"}, marks=pytest.mark.long
        ),
        {"dt": 2, "transport": "paper"},
        {"dt": 10, "stepper": "split", "substeps": 6},
        {"dt": 10, "stepper": "implicit"},
    ],
    ids=str,
)
def test_it_is_the_box_that_is_the_same_at_every_y(settings):
    box = along_x(LENGTH, **settings | {"kernels": "compiled"})
    for ours, expected in zip(along_x(None, **settings), box, strict=True):
        assert relative_difference(ours, expected) < 1e-8


def test_noise_cannot_start_a_flow_across_it():
    class Noisy(DensityCurrent):
        def perturbed(self, air, at):
            return air.warmed(np.random.default_rng(0).uniform(-1, 1, at.z.shape))

    model = Model(Noisy(), cells=5, levels=6)
    model.step(5)
    assert core_of(model).state.rho.shape[0] == 5 * 3
    assert abs(model.field("u").dat.data_ro).max() > 1e-3
    assert not model.field("v").dat.data_ro.any()


FLAGS = ["--cells", 3, "--levels", 4, "--dt", 5, "--output-interval", 50]


def test_a_slice_of_the_first_release_resumes_as_a_new_one_runs(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "data" / "format-1-slice", tmp_path / "old")
    equipoise_here("run", "density_current", "--resume", "--end-time", 100, "--output", old)
    scheme = ["--stepper", "hevi", "--transport", "paper", "--viscosity", 0.5, "--end-time", 100]
    equipoise_here("run", "density_current", *FLAGS, *scheme, "--output", tmp_path / "new")
    resumed, fresh = contents(old), contents(tmp_path / "new")
    for name in ("theta", "u", "w", "diagnostics.csv energy"):
        assert relative_difference(resumed[name], fresh[name]) < 1e-8, name


def test_what_a_stored_slice_had_across_it_is_averaged_and_keeps_its_mass(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "data" / "format-1-slice", tmp_path / "old")
    (path,) = (old / "checkpoints").iterdir()
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["rho"][:, :, 1] *= 1.01
    np.savez_compressed(path, **arrays)
    equipoise_here("run", "density_current", "--resume", "--end-time", 55, "--output", old)
    mass = contents(old)["diagnostics.csv mass"]
    assert mass[-1] / mass[0] == pytest.approx(1 + 0.01 * Interval(3).gauss_weights[1], rel=1e-13)
