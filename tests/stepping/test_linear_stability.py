"""The eigenvalues of H + V in a slice, linearised about a stratified wind, or rest over a ridge."""

import numpy as np
import pytest

from equipoise import Box, Model
from equipoise._equations import column
from equipoise._equations.thermodynamics import vertical_side
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from experiments import Ridge
from support import begin_vertical

WIND, SPACING, CELLS, LEVELS = 20.0, 4000.0, 4, 6


def growth_rate(degree, viscosity, **settings):
    """Of the fastest mode that is uniform across the slice, in U/Δx. `viscosity` is in UΔx³."""

    class Channel(SliceGravityWave):
        def domain(self):
            return Box(length=CELLS * degree * SPACING, height=10e3)

    grid = {"cells": CELLS, "levels": LEVELS, "degree": degree, "dt": 1}
    settings["viscosity"] = viscosity * WIND * SPACING**-0.2
    model = Model(Channel(amplitude=0, wind=WIND), **grid, **settings)
    return fastest_growth(model) * SPACING / WIND


def fastest_growth(model):
    """In 1/s."""
    core, cell_width = core_of(model), model.case.domain().length / model.settings.cells
    steady = unknowns(core.grid, core.state)
    # Steps that are small for the nonlinear terms, and large for the round-off of Π.
    sizes = np.array([1e-2 * cell_width, 1e-5, 1e-6, 3e-4])[:, None, None, None]
    steps = (sizes * np.ones_like(steady)).ravel()
    columns = [
        (rates(core, steady - change) - rates(core, steady + change)).ravel() / 2
        for change in np.diag(steps).reshape(-1, *steady.shape)
    ]
    return np.linalg.eigvals(np.array(columns) / steps).real.max()


def unknowns(grid, state):
    """(field, cell, node along x, level)."""
    scalars = (grid.scalar_by_cell(f)[:, :, 0] for f in (state.w, state.rho, state.rho_theta))
    return np.array([grid.vector_by_cell(state.u)[:, 0, :-1, 0], *scalars])


def rates(core, values):
    """H + V."""
    grid, state, h, v = core.grid, Dynamics(core.grid), Dynamics(core.grid), Dynamics(core.grid)
    wind, order = grid.vector_by_cell(state.u), np.argsort(grid.mesh.i)
    wind[:, 0, :-1] = values[0][:, :, None]
    wind[order, 0, -1] = wind[np.roll(order, -1), 0, 0]
    grid.set_vector(state.u, wind)
    for field, part in zip((state.w, state.rho, state.rho_theta), values[1:], strict=True):
        grid.scalar_by_cell(field)[:] = part[:, :, None]
    state.w[:, 0] = 0
    begin_vertical(core, state, h)
    problem, residual = core.vertical.problem, core.columns.new_vector()
    problem.terms.residual(problem.old, problem.old, problem.old, residual)
    core.columns.unpack(residual, [v.w, v.rho, v.rho_theta])
    h.values += v.values / grid.levels.thickness[0]
    return unknowns(grid, h)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_no_mode_grows_where_the_papers_flux_has_one(degree):
    assert growth_rate(degree, 0.003) < 1e-5
    assert growth_rate(degree, 0.003, transport="paper", upwind=False) > 0.1


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_growth_is_slow_without_any_viscosity(degree):
    assert growth_rate(degree, 0) < 0.03
    assert growth_rate(degree, 0, transport="paper", upwind=False) > 0.1


def test_no_mode_grows_over_a_slope_where_the_centred_half_of_the_upwinding_has_one(monkeypatch):
    def unfaded(curvature, slope, w, spacing, m):
        return -(m.gap**2) / 6 * (curvature - vertical_side(w, m.gap) * m.gap / 2 * slope)

    class Low(Ridge):
        def domain(self):
            return Box(length=self.length, height=6e3)

    def growth():
        scheme = {"stepper": "hevi", "dt": 1, "damping": False, "viscosity": 0.005}
        return fastest_growth(Model(Low(slope=35, length=8e3), cells=4, levels=12, **scheme))

    assert growth() < 1e-9
    monkeypatch.setattr(column, "upwind_bias", unfaded)
    assert growth() > 1 / 86400
