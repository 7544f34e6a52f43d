"""What several test files share."""

import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from equipoise._cli.main import main
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.rising_bubble import RisingBubble

ROOT = Path(__file__).parents[1]
ENVIRONMENT = {
    **os.environ,
    "PYTHONDONTWRITEBYTECODE": "",  # the tests start a hundred processes
    "OMPI_MCA_pml": "ob1",  # spares each of them a search for networks
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # other tests want the cores too
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
GEOMETRIES = {"sphere": BaroclinicWave(), "box": RisingBubble()}


def mostly_long(values, *, short):
    """Parameters, of which `make test` takes only the short ones."""
    return [v if v in short else pytest.param(v, marks=pytest.mark.long) for v in values]


def command(*arguments, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, status=0, **options):
    """Run Python in a new process, check its exit status, and return the finished process."""
    result = subprocess.run(
        command(*arguments, ranks=ranks),
        **{"env": ENVIRONMENT, "timeout": 600, **options},
        capture_output=True,
        text=True,
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def equipoise(*arguments, **options):
    return python("-m", "equipoise", *arguments, **options)


def equipoise_here(*arguments, status=0):
    """The command in this process, which saves seconds. PETSc's own printing is not returned."""
    from petsc4py import PETSc

    options, out, err = PETSc.Options(), io.StringIO(), io.StringIO()
    earlier_options = set(options.getAll())
    with (
        mock.patch.multiple(sys, argv=["equipoise"], path=list(sys.path), stdout=out, stderr=err),
        pytest.raises(SystemExit) as exit,
    ):
        main([str(argument) for argument in arguments])
    for name in set(options.getAll()) - earlier_options:
        options.delValue(name)
    assert exit.value.code == status, out.getvalue() + err.getvalue()
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def equipoise_on(ranks, *arguments):
    """In this process if one rank will do."""
    return equipoise(*arguments, ranks=ranks) if ranks > 1 else equipoise_here(*arguments)


def small_model(geometry, **settings):
    from equipoise import Model

    return Model(GEOMETRIES[geometry], **{"cells": 2, "levels": 10, **settings})


def noise(grid, seed, shape):
    """Uniform noise for each cell, the same on any number of ranks."""
    values = np.random.default_rng(seed).uniform(-1, 1, (grid.chart.cell_count, *shape))
    return values[grid.mesh.global_index]


def add_noise(model, seed=0, wind=10.0, relative=0.02):
    """Roughen every field at the scale of the grid."""
    from equipoise._model.model import core_of

    grid, state = core_of(model).grid, core_of(model).state
    shape = grid.scalar_by_cell(state.rho).shape[1:]
    grid.scalar_by_cell(state.w)[..., 1:] += wind * noise(grid, seed, shape)[..., 1:]
    grid.scalar_by_cell(state.rho)[:] *= 1 + relative * noise(grid, seed + 1, shape)
    grid.scalar_by_cell(state.rho_theta)[:] *= 1 + relative * noise(grid, seed + 2, shape)
    u = grid.vector_by_cell(state.u)
    cell_width = grid.chart.spacing(grid.degree) * grid.degree
    grid.set_vector(state.u, u + wind * cell_width * noise(grid, seed + 3, u.shape[1:]))
    core_of(model).restore(core_of(model).clock)
    return model


def begin_vertical(core, state, rates, powers=None):
    """Write H to `rates`, and set the vertical step up about the same state."""
    from equipoise._model.step import begin_step

    begin_step(core, core.state, core.settings.dt)
    derived = core.explicit.evaluate(state, 0.0, rates, powers)
    core.vertical.begin(state, derived.exner, core.settings.dt)
    derived.set_slope_velocity(core.vertical_terms, "old", "new")
    return derived


def relative_difference(actual, expected):
    return np.abs(np.subtract(actual, expected)).max() / np.abs(expected).max()


def largest_drift(model, steps, *names):
    """For each diagnostic, its largest relative change from the start."""
    start, drift = model.diagnostics, np.zeros(len(names))
    for _ in range(steps):
        model.step()
        drift = np.maximum(drift, [abs(model.diagnostics[n] / start[n] - 1) for n in names])
    return drift if len(names) > 1 else drift[0]


def read_table(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
