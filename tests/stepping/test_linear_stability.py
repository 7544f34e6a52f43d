"""The eigenvalues of H + V in a slice, linearised about a stratified wind, or rest over a ridge."""

import numpy as np
import pytest

from equipoise import Box, Model
from equipoise._equations import column
from equipoise._equations.thermodynamics import upwind_bias
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of
from equipoise._stepping import semi_implicit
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
    return eigenvalues(
        model, lambda core, values: -rates(core, values), 1e-2, 1e-5, 1e-6, 3e-4
    ).real.max()


def eigenvalues(model, function, *sizes):
    """`sizes` are steps: small for the nonlinear terms, and large for the round-off of Π."""
    core, cell_width = core_of(model), model.case.domain().length / model.settings.cells
    steady = unknowns(core.grid, core.state)
    steps = (np.multiply(sizes, [cell_width, 1, 1, 1])[:, None, None, None] + 0 * steady).ravel()
    columns = [
        (function(core, steady + change) - function(core, steady - change)).ravel() / 2
        for change in np.diag(steps).reshape(-1, *steady.shape)
    ]
    return np.linalg.eigvals(np.array(columns) / steps)


def amplification(case, **settings):
    """The most by which a semi-implicit step multiplies a small disturbance."""

    def step(core, values):
        with core.solver_options():
            core.stepper.step(state_of(core.grid, values), 0, core.settings.dt, core.next_state)
        return unknowns(core.grid, core.next_state)

    exact = {
        "semi_implicit_helmholtz": {"pc_double": True, "ksp_type": "fgmres", "ksp_rtol": 1e-11}
    }
    model = Model(
        case, stepper="semi-implicit", petsc_options=exact, **{"cells": 3, "levels": 5} | settings
    )
    return abs(eigenvalues(model, step, 1e-3, 1e-4, 1e-6, 1e-5)).max()


def unknowns(grid, state):
    """(field, cell, node along x, level)."""
    scalars = (grid.scalar_by_cell(f)[:, :, 0] for f in (state.w, state.rho, state.rho_theta))
    return np.array([grid.vector_by_cell(state.u)[:, 0, :-1, 0], *scalars])


def state_of(grid, values):
    state = Dynamics(grid)
    wind, order = grid.vector_by_cell(state.u), np.argsort(grid.mesh.i)
    wind[:, 0, :-1] = values[0][:, :, None]
    wind[order, 0, -1] = wind[np.roll(order, -1), 0, 0]
    grid.set_vector(state.u, wind)
    for field, part in zip((state.w, state.rho, state.rho_theta), values[1:], strict=True):
        grid.scalar_by_cell(field)[:] = part[:, :, None]
    state.w[:, 0] = 0
    return state


def rates(core, values):
    """H + V."""
    grid, h, v = core.grid, Dynamics(core.grid), Dynamics(core.grid)
    begin_vertical(core, state_of(grid, values), h)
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
    def unfaded(departure, w, spacing, m):
        return upwind_bias(departure, w, 0, m)

    class Low(Ridge):
        def domain(self):
            return Box(length=self.length, height=6e3)

    def growth():
        scheme = {"stepper": "hevi", "dt": 1, "damping": False, "viscosity": 0.005}
        return fastest_growth(Model(Low(slope=35, length=8e3), cells=4, levels=12, **scheme))

    assert growth() < 1e-9
    monkeypatch.setattr(column, "upwind_bias", unfaded)
    assert growth() > 1 / 86400


@pytest.mark.parametrize(
    ("spacing", "wind", "control"),
    [(1e3, 50, {"_WEIGHT": 0.18}), (4e5, 30, {"_EXPLICIT_BUOYANCY": np.inf})],
    ids=["sound is stiff", "buoyancy too"],
)
def test_the_semi_implicit_step_amplifies_nothing_in_a_stratified_wind(
    spacing, wind, control, monkeypatch
):
    class Channel(SliceGravityWave):
        def domain(self):
            return Box(length=9 * spacing, height=20e3)

    case = Channel(amplitude=0, wind=wind, buoyancy_frequency=0.018)
    settings = {"dt": 0.52 * spacing / wind, "viscosity": 0.003 * wind * spacing**-0.2}
    assert amplification(case, **settings) < 1 + 1e-7
    monkeypatch.setattr(semi_implicit, *control.popitem())
    assert amplification(case, **settings) > 1.01


@pytest.mark.long
def test_the_semi_implicit_step_keeps_air_at_rest_over_a_slope_of_45_degrees():
    class Low(Ridge):
        def domain(self):
            return Box(length=self.length, height=6e3)

    scheme = {"dt": 80, "damping": False, "viscosity": 0.005}
    growth = amplification(Low(slope=45, length=8e3), cells=4, levels=8, **scheme) - 1
    assert growth / 80 < 1 / (30 * 86400)
