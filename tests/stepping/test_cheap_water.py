"""Long steps and skipped work leave the tracers and the water as they should be."""

import numpy as np
import pytest

from equipoise import Air, Box, Model, Tracer
from equipoise._model.model import core_of
from equipoise._solvers.limiter import Limiter
from equipoise.physics import Kessler
from equipoise.testcases.squall_line import SquallLine
from experiments import LENGTH, LID, Channel, Cloudy, isothermal, nodes, top_hat, values
from support import ROOT, largest_drift, python, relative_difference


class Overturning(Channel):
    """Two rolls, whose air crosses some very thin layers."""

    def domain(self):
        layers = np.array([10] * 9 + [0.2] * 5 + [10] * 10)
        return Box(length=LENGTH, interfaces=[0, *(LID * layers.cumsum() / layers.sum())])

    def prescribed_wind(self, at, time):
        return self.wind * np.sin(2 * np.pi * at.x / LENGTH) * np.cos(np.pi * at.z / LID), 0

    def tracers(self):
        return [
            Tracer("hat", "1", top_hat),
            Tracer("mirror", "1", lambda at: 3 - 2 * top_hat(at)),
            Tracer("one", "1", 1.0),
            Tracer("origin", "m", lambda at: at.z),
        ]


@pytest.mark.parametrize(("wind", "dt", "cycles"), [(20, 25, 1), (-20, 25, 1), (20, 100, 2)])
def test_thin_layers_cause_no_sub_cycles_and_harm_no_tracer(wind, dt, cycles):
    blended, explicit = (
        Model(Overturning(wind=wind), levels=24, stepper="split", dt=dt, vertical_advection=name)
        for name in ("blended", "explicit")
    )
    assert largest_drift(blended, 100 // dt, "hat", "one", "origin").max() < 1e-14
    explicit.step(100 // dt)
    assert core_of(blended).transport._plan.cycles == cycles
    assert core_of(explicit).transport._plan.cycles > 10 * cycles
    hat = values(blended, "hat")
    assert max(hat.max() - 1, -hat.min()) < 1e-14
    assert abs(values(blended, "one") - 1).max() < 1e-13
    assert abs(values(blended, "mirror") + 2 * hat - 3).max() < 1e-12
    lifts = [nodes(model).z - values(model, "origin") for model in (blended, explicit)]
    assert abs(lifts[1]).max() > 500
    # A thin layer is left with the mean of the air that passed it, and so lags by half a step.
    lifts = [lift[abs(nodes(blended).z / LID - 0.474) > 0.004] for lift in lifts]
    assert np.linalg.norm(lifts[0] - lifts[1]) < 0.1 * np.linalg.norm(lifts[1])


class Shower(Cloudy):
    """Dry air, but for a shower and a patch that is about to condense. Most cells have neither."""

    def background(self, at):
        dry = isothermal(at, self.planet)
        return isothermal(at, self.planet, u=self.wind, vapour=0.5 * dry.saturation)

    def perturbed(self, air, at):
        shower, patch = (top_hat(at) * (abs(at.x - x) < 700) for x in (16e3, 24e3))
        water = {"cloud": 3e-3 * shower, "rain": 2e-3 * shower}
        water["vapour"] = air.vapour * (1 + shower + 1.2 * patch)
        return Air.from_pressure(air.pressure, air.theta, u=air.u, **water)


def shower(microphysics=Kessler):
    settings = {"stepper": "split", "diffusivity": 200}
    model = Model(Shower(500, 20), cells=24, levels=11, dt=10, **settings)
    model.add_component(microphysics(anticipated=True))
    model.step(4)
    return model


def assert_alike(model, other):
    for name, array in core_of(model).state.arrays.items():
        assert array.any()
        assert relative_difference(array, core_of(other).state.arrays[name]) < 1e-10, name


def test_skipping_the_cells_far_from_a_tracer_changes_nothing(monkeypatch):
    skipping = shower()
    core = core_of(skipping)
    assert core.transport._limiter.cells_near(2, core.state.tracers["rain"]).mean() < 0.7
    monkeypatch.setattr(Limiter, "cells_near", lambda *arguments: np.ones(24, bool))
    assert_alike(skipping, shower())


def test_kernels_on_the_cloudy_columns_do_what_adjust_does_on_all():
    calls = []

    class Mine(Kessler):
        def adjust(self, air, dt):
            calls.append(len(air.temperature))
            super().adjust(air, dt)

    assert_alike(model := shower(), shower(Mine))
    core = core_of(model)
    assert calls == [72] * 4 and len(core.processes[-1]._active_columns(core.state)) < 36


def test_heat_that_was_anticipated_in_vain_leaves_no_trace_in_a_wind():
    class Neutral(Channel):
        def background(self, at):
            return Air.from_theta(at.z, 300, vapour=1e-6, u=40)

    def trace(scheme):
        settings = {"stepper": "split", "coupling": "anticipated", "vertical_advection": scheme}
        model = Model(Neutral(), cells=24, dt=5, **settings)
        before = values(model, "theta")
        model.set(latent_heating=lambda at: 1e-5 * np.exp(-(((at.x - 2e4) / 2e3) ** 2)))
        model.step()
        return abs(values(model, "theta") - before).max()

    # Taken out where it was given, it leaves θ Δt²/2 u ∂H/∂x.
    stray = 300 * 5**2 / 2 * 40 * 1e-5 * np.sqrt(2 / np.e) / 2e3
    assert trace("explicit") == pytest.approx(stray, rel=0.1)
    assert trace("blended") < 0.03 * stray


@pytest.mark.ci
def test_a_cloudy_updraught_is_nearly_second_order_if_water_is_mixed_when_theta_is():
    def order(mixes_first):
        def updraught(dt):
            settings = {"stepper": "split", "microphysics": "saturation", "coupling": "anticipated"}
            grid = {"cells": 25, "levels": 24, "scalar_diffusivity": 1000}
            model = Model(SquallLine(amplitude=6), dt=dt, **grid, **settings)
            core_of(model).transport._mixes_first &= mixes_first
            model.step(720 // dt)
            return values(model, "w").max()

        coarse, middle, fine = map(updraught, (24, 12, 6))
        return np.log2((coarse - middle) / (middle - fine))

    assert order(False) < 1.55 < 1.65 < order(True)


ON_RANKS = """
import sys, numpy
from equipoise import Model
from equipoise.testcases.supercell import Supercell

class InACorner(Supercell):
    def perturbed(self, air, at):
        distance = numpy.hypot(at.x - 50e3, at.y - 35e3) / 10e3
        return air.warmed(15 * numpy.exp(-(distance**2) - (at.z / 1500 - 1) ** 2))

model = Model(InACorner(), cells=10, levels=40, dt=30, coupling="anticipated", stepper="split")
model.step(20)
totals = [model.integrate(lambda f, at: f.tracers[n] ** 2) for n in ("vapour", "cloud", "rain")]
totals += [model.diagnostics[n] for n in ("kinetic_vertical", "courant_vertical")]
if model._core.comm.rank == 0:
    print(*totals)
"""


@pytest.mark.ci
def test_a_storm_that_some_ranks_do_not_see_is_the_same_on_three():
    one, three = (
        np.array(python("-c", ON_RANKS, ranks=ranks, cwd=ROOT / "tests").stdout.split(), float)
        for ranks in (1, 3)
    )
    assert one.min() > 0 and one[-1] > 0.9  # so that a part is implicit
    assert three == pytest.approx(one, rel=1e-9)
