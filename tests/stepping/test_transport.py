"""Upwind transport against the donor-cell scheme, which it is at degree 1, and against theory."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Settings
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._equations import horizontal, transport
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of
from equipoise._state.values import points_at
from equipoise.studies.channel import Channel
from equipoise.testcases.gravity_wave import GravityWave
from support import add_noise, begin_vertical, noise, small_model

CELLS, LEVELS, DX, RHO = 7, 4, 100.0, 0.8
BACKGROUND, WARMTH, W = np.random.default_rng(0).uniform(-1, 1, (3, CELLS))


@dataclass(frozen=True)
class Steps(Case):
    wind: float = 0.0

    def domain(self):
        return Box(length=CELLS * DX, height=1000.0)

    def background(self, at):
        return Air(rho=RHO, theta=300 + BACKGROUND[cell_of(at.x)], u=self.wind)

    def perturbed(self, air, at):
        return replace(air, theta=air.theta + WARMTH[cell_of(at.x)], w=W[cell_of(at.x)])


def cell_of(x):
    return (x // DX).astype(int) % CELLS


def tendency(name, wind, **settings):
    """H along the slice, half way up."""
    grid = Settings(
        cells=CELLS, levels=LEVELS, degree=1, dt=0.01, end_time=1, output_interval=1, balance=False
    )
    core = core_of(Model(Steps(wind), grid, **settings))
    core.explicit.evaluate(core.state, 0.0, h := Dynamics(core.grid))
    return core.grid.scalar_by_cell(getattr(h, name))[np.argsort(core.grid.mesh.i), 0, 0, 2]


@pytest.mark.parametrize("viscosity", [0, 0.1])
@pytest.mark.parametrize("wind", [20.0, -20.0, 0.1])
def test_departure_of_theta_comes_from_upstream_and_the_background_is_centred(wind, viscosity):
    from_west = (1 + wind / np.hypot(wind, 0.1)) / 2
    east_face = 300 + (BACKGROUND + np.roll(BACKGROUND, -1)) / 2
    east_face += from_west * WARMTH + (1 - from_west) * np.roll(WARMTH, -1)
    expected = RHO * wind * (east_face - np.roll(east_face, 1)) / DX
    assert tendency("rho_theta", wind, viscosity=viscosity) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("wind", [20.0, -20.0])
def test_w_comes_from_upstream_with_or_without_viscosity(wind):
    upstream = abs(wind) * (W - np.roll(W, int(np.sign(wind)))) / DX
    centred = wind * (np.roll(W, -1) - np.roll(W, 1)) / (2 * DX)
    blended = centred + abs(wind) / np.hypot(wind, 0.1) * (upstream - centred)
    assert tendency("w", wind, viscosity=1e-9) == pytest.approx(upstream, rel=1e-9)
    assert tendency("w", wind, viscosity=0) == pytest.approx(blended, rel=1e-9)
    assert tendency("w", wind, viscosity=0.1, transport="paper") == pytest.approx(centred, rel=1e-9)


@pytest.mark.parametrize("w", [30.0, -30.0, 0.5, 0.15])
def test_vertical_upwinding_adds_a_third_difference_of_the_wind_from_upstream(w):
    count, h, dt = 10, 100.0, 0.5
    u = np.random.default_rng(1).uniform(-1, 1, count)

    class Lifted(Steps):
        def background(self, at):
            return Air(rho=RHO, theta=300.0, u=u[(at.z // h).astype(int)], w=w)

        def perturbed(self, air, at):
            return air

    def acceleration(upwind):
        grid = Settings(cells=CELLS, levels=count, degree=1, dt=dt, end_time=1, output_interval=1)
        core = core_of(Model(Lifted(), grid, balance=False, upwind=upwind))
        begin_vertical(core, core.state, rates := Dynamics(core.grid))
        wind, change = (core.grid.vector_by_cell(s.u)[0, 0, 0, 0] for s in (core.state, rates))
        return (change * u / wind)[2:-2]

    centred = w * (u[3:-1] - u[1:-3]) / (2 * h)
    third = np.diff(u, 3)[:-1] if w > 0 else np.diff(u, 3)[1:]
    strength = (
        max(w**2 - (0.002 * h) ** 2, 0) / (w**2 + (0.01 * h) ** 2) / (1 + (2 * dt * w / h) ** 2)
    )
    strength *= abs(w) / np.hypot(w, u[2:-2] / 2)
    assert acceleration(False) == pytest.approx(centred, rel=1e-9)
    assert acceleration(True) == pytest.approx(centred - strength * w * third / (3 * h), rel=1e-9)


@pytest.mark.parametrize("geometry", ["sphere", "box"])
def test_within_cells_transport_does_not_change_the_variance_of_theta(geometry):
    core = core_of(add_noise(small_model(geometry)))
    terms, u = core.terms, core.state.u
    theta, heat, mass, on_faces = map(core.grid.new, ("rho", "rho", "rho", "face"))
    core.grid.scalar_by_cell(theta)[:] = noise(core.grid, 7, (3, 3, 10))
    terms.set(on_faces, transport.upwind_theta, theta, theta, u)  # which is then centred
    terms.set(heat, transport.theta_flux_divergence, theta, on_faces, u)
    terms.set(mass, horizontal.divergence, u)
    shares = core.grid.column_area[:, None] * theta * (heat - theta / 2 * mass)
    assert abs(shares.sum()) < 1e-13 * abs(shares).sum()


@pytest.mark.parametrize(("transport", "is_kept"), [("upwind", True), ("paper", False)])
def test_the_vertical_flux_keeps_the_variance_of_theta_and_the_papers_does_not(transport, is_kept):
    core = core_of(add_noise(small_model("sphere", transport=transport, upwind=False)))
    state, rows = core.state, Dynamics(core.grid)
    begin_vertical(core, state, rows)
    old, residual = core.vertical.problem.old, core.columns.new_vector()
    core.vertical_terms.residual(old, old, old, residual)
    core.columns.unpack(residual, [rows.w, rows.rho, rows.rho_theta])
    theta = state.rho_theta[:, :10] / state.rho[:, :10]
    shares = theta * (rows.rho_theta[:, :10] - theta / 2 * rows.rho[:, :10])
    assert (abs(shares.sum(axis=1)).max() < 1e-13 * abs(shares).max()) == is_kept


def theta_departure(model):
    core = core_of(model)
    rho_theta, rho, background = map(
        core.grid.scalar_by_cell, (core.state.rho_theta, core.state.rho, core.background.theta)
    )
    return rho_theta / rho - background


def test_gravity_wave_needs_no_viscosity_where_the_papers_flux_goes_wrong():
    def largest(transport):
        model = Model(GravityWave(), cells=6, levels=8, dt=3, viscosity=0, transport=transport)
        model.step(600)
        return abs(theta_departure(model)).max()

    assert largest("upwind") < 0.2  # linear theory has 0.1 K at 5 km
    assert largest("paper") > 1


@pytest.mark.parametrize(("transport", "order"), [("upwind", 2), ("paper", 1)])
def test_order_of_theta_in_the_lowest_and_highest_layers(transport, order):
    def error(factor):
        sizes = {"cells": 50 * factor, "levels": 8 * factor, "dt": 2.5 / factor}
        settings = Settings(**sizes, end_time=200, output_interval=200, transport=transport)
        model = Model(case := Channel(), settings, tolerance=1e-11, upwind=transport == "upwind")
        model.step(80 * factor)
        grid = core_of(model).grid
        at = points_at(grid, grid.nodes)
        exact = case.exact(at, 200)["theta"] - case.background(at).theta
        return np.sqrt(np.mean((theta_departure(model) - exact)[..., [0, -1]] ** 2))

    observed = np.log2(error(1) / error(2))
    assert observed > 1.9 if order == 2 else observed < 1.3


@pytest.mark.parametrize("name", built_in_scripts("testcases"))
def test_only_the_papers_own_runs_keep_its_scheme(name):
    for preset, settings in built_in_case(name).presets.items():
        is_papers = preset == "paper" and name in (
            "baroclinic_wave",
            "gravity_wave",
            "rising_bubble",
        )
        is_centred = name in ("single_column", "stable_layer")  # which have no updraughts
        expected = ("paper", False) if is_papers else ("upwind", not is_centred)
        assert (settings.transport, settings.upwind) == expected, preset
