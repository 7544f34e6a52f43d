"""θ on the interfaces of air that a surface stirs."""

import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Settings
from equipoise._equations import instant
from equipoise._model.model import core_of
from equipoise._state.observed import Observed
from equipoise.physics import Surface

SETTINGS = Settings(
    cells=6, levels=20, dt=4, end_time=0, output_interval=1e3, stepper="split", upwind=True
)


class Capped(Case):
    def domain(self):
        return Box(length=3000, height=1000)

    def background(self, at):
        return Air.from_theta(at.z, {450: 300, 550: 304, 1000: 304})


@pytest.mark.parametrize("w", [30.0, -30.0])
def test_it_is_the_upstream_layers_with_van_leers_slope(w):
    core = core_of(Model(Capped(), SETTINGS))
    theta, rise, bias = map(core.grid.new, ("rho", "w", "w"))
    theta[:, :20] = values = np.random.default_rng(0).normal(size=(18, 20)).cumsum(axis=1)
    rise[:, 1:20] = w
    core.terms.set(bias, instant.monotone_bias, theta, rise)
    jumps = np.diff(values)
    here, upstream = jumps[:, 1:-1], jumps[:, :-2] if w > 0 else jumps[:, 2:]
    slope = np.where(here * upstream > 0, 2 / (1 / here + 1 / upstream), 0)
    assert bias[:, 2:19] == pytest.approx(np.sign(w) * (slope - here) / 2, abs=1e-4)


def test_a_wave_on_an_inversion_makes_no_level_warmer_than_the_warmest_air():
    def excess(*components):
        model = Model(Capped(), SETTINGS)
        for component in components:
            model.add_component(component)
        model.set(w=lambda at: 2 * np.cos(2 * np.pi * at.x / 3000) * np.sin(np.pi * at.z / 1000))
        model.step(100)
        return Observed(core_of(model))["theta"].mean(axis=0).max() - 304

    assert excess(Surface(drag_coefficient=0)) < 0.1 * excess()
