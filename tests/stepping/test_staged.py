"""What both fast steppers share: V at an instant, dissipation once a step, and fast updraughts."""

import numpy as np
import pytest

from equipoise import Model, RunError
from equipoise._dynamics.instant import InstantVertical
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of
from equipoise._solvers.rise import ImplicitRise
from equipoise.testcases.density_current import DensityCurrent
from experiments import Channel, Ridge, Smoky, values
from support import add_noise, begin_vertical, largest_drift, relative_difference


@pytest.mark.parametrize("height", [0, pytest.param(1500, marks=pytest.mark.ci)])
def test_v_at_an_instant_is_that_of_the_vertical_step(height):
    model = Model(Channel(height=height), cells=3, sponge_depth=3000, sponge_rate=0.05)
    core = core_of(add_noise(model))
    grid, ours, theirs = core.grid, Dynamics(core.grid), Dynamics(core.grid)
    derived = begin_vertical(core, core.state, Dynamics(grid))
    terms, here, residual = (
        core.vertical_terms,
        core.vertical.problem.old,
        core.columns.new_vector(),
    )
    terms.residual(here, here, here, residual)
    core.columns.unpack(residual, [theirs.w, theirs.rho, theirs.rho_theta])
    (instant := InstantVertical(core, core.columns.damping)).add(derived, ours)
    for name in ("w", "rho", "rho_theta"):
        expected = theirs.fields[name] / (grid.levels.thickness[0] * terms.dt)
        assert relative_difference(ours.fields[name], expected) < 1e-11
    assert instant.powers(derived) == pytest.approx(terms.powers(here, here), rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_the_implicit_part_of_advection_solves_its_equation(seed):
    grid, dt, rng = core_of(Model(Channel(), cells=3)).grid, 100.0, np.random.default_rng(seed)
    count, depth = grid.levels.count, grid.levels.thickness[0]
    courant, speed = np.append(0, rng.uniform(-3, 3, count - 1)), grid.new("w")
    speed[:, :count] = courant * depth / dt
    stage, out = Dynamics(grid), Dynamics(grid)
    stage.values[:, :count], out.values[:, :count] = rng.normal(size=(2, len(out.values), count))
    explicit = {
        name: np.array(out.fields[name] - stage.fields[name])[:, :count] for name in out.fields
    }
    rise = ImplicitRise(grid, None)
    assert not rise.begin(speed, 0.19 * dt)
    assert rise.begin(speed, dt)
    rise.correct(stage, out)

    middles = np.append([0, 0], (courant[1:-1] + courant[2:]) / 2)
    for name, wanted in explicit.items():
        bounds, x = middles if name == "w" else courant, out.fields[name] - stage.fields[name]
        beyond, x = 0.4 * (bounds - np.clip(bounds, -0.6, 0.6)), x[:, :count]
        flux = beyond * np.where(beyond > 0, np.roll(x, 1, axis=1), x)
        stretching = 0 if name != "u" else x * (np.roll(beyond, -1) - beyond)
        assert x + np.roll(flux, -1, axis=1) - flux - stretching == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("stepper", ["split", "semi-implicit"])
def test_a_downdraught_through_thin_layers_sets_no_step(stepper):
    def run(**settings):
        scheme = {"cells": 12, "levels": 96, "stepper": stepper, "diffusivity": 0} | settings
        model, rows = Model(DensityCurrent(), **scheme), []
        model.add_callback(lambda m: rows.append(m.diagnostics["courant_vertical"]))
        assert max(largest_drift(model, round(240 / scheme["dt"]), "mass", "rho_theta")) < 1e-14
        return model.diagnostics["kinetic_horizontal"], max(rows)

    (long, courant), (short, _) = run(dt=20), run(dt=2, vertical_advection="explicit")
    assert courant > 4
    assert long == pytest.approx(short, rel=0.04)
    with pytest.raises(RunError):
        run(dt=20, vertical_advection="explicit")


def test_dissipation_once_a_step_errs_by_a_small_part_of_its_effect():
    def run(**settings):
        scheme = {"stepper": "semi-implicit", "dt": 20, "viscosity": 0.01, "diffusivity": 1000}
        model, rows = Model(Smoky(wind=30), **scheme | settings), []
        model.add_callback(lambda m: rows.append(m.diagnostics["viscosity_energy"]))
        model.step(20)
        return values(model, "theta"), sum(rows)

    (once, work), (thrice, whole), (never, _) = (
        run(),
        run(dissipation="stage"),
        run(viscosity=0, diffusivity=0),
    )
    assert 0 < abs(once - thrice).max() < 0.06 * abs(never - thrice).max()
    assert work == pytest.approx(whole, rel=0.03)


def test_strong_dissipation_is_taken_in_every_stage():
    def theta(dissipation):
        model = Model(
            Smoky(), stepper="semi-implicit", dt=20, diffusivity=1.1e4, dissipation=dissipation
        )
        assert 20 < model.stable_dt < 25
        model.step(2)
        return values(model, "theta")

    assert np.array_equal(theta("step"), theta("stage"))


@pytest.mark.ci
def test_a_wind_that_starts_through_thin_sloping_layers_settles():
    model = Model(Ridge(45, 10, wind=10), dt=10, stepper="semi-implicit")
    assert model.diagnostics["courant_vertical"] > 9
    model.step(8)
    assert model.diagnostics["courant_vertical"] < 1


def test_dissipation_lands_where_it_was_found_in_a_fast_downdraught():
    def downdraught(dissipation):
        scheme = {"stepper": "semi-implicit", "dt": 10, "diffusivity": 300}
        model = Model(DensityCurrent(), cells=30, levels=16, dissipation=dissipation, **scheme)
        model.step(50)
        return core_of(model).state.w.min()

    assert downdraught("step") == pytest.approx(downdraught("stage"), rel=0.01)
