"""Modes that only decay: at their exact rates on the sphere, and over one long step in a slice."""

from dataclasses import replace

import numpy as np
import pytest
import ufl

from equipoise import Air, Box, Model, Sphere
from equipoise.testcases.rising_bubble import RisingBubble
from known_flow import GRID, HEIGHT, RADIUS, OnASphere

LEVELS, DT, DECAY = 4, 2.0, 0.5  # the last is the mode's rate times Δt


class Shear(RisingBubble):
    """A wind across a slice moves nothing, and this one is an exact mode of the layers."""

    def domain(self):
        return Box(length=1e7, height=HEIGHT)

    def perturbed(self, air, at):
        return replace(air, v=np.cos(np.pi * at.z / HEIGHT))


@pytest.mark.parametrize(
    ("stepper", "factor"),
    [
        ("hevi", 1 - DECAY + DECAY**2 / 2 - DECAY**3 / 4),  # three passes of the trapezoid rule
        ("split", 1 - DECAY + DECAY**2 / 2 - DECAY**3 / 6),
        ("implicit", (1 - DECAY / 2) / (1 + DECAY / 2)),  # the midpoint rule
    ],
    ids=["hevi", "split", "implicit"],
)
def test_diffusion_is_taken_at_the_right_stages_and_its_work_is_reported(stepper, factor):
    eigenvalue = (2 * LEVELS / HEIGHT * np.sin(np.pi / (2 * LEVELS))) ** 2
    grid = {"cells": 3, "levels": LEVELS, "dt": DT, "viscosity": 0, "tolerance": 1e-12}
    model = Model(Shear(), stepper=stepper, diffusivity=DECAY / DT / eigenvalue, **grid)
    v, kinetic = model.field("v").dat.data_ro, model.diagnostics["kinetic_horizontal"]
    model.step()
    assert model.field("v").dat.data_ro == pytest.approx(factor * v, rel=1e-5)
    # The explicit stepper's trapezoid rule for the work is only of second order.
    error = 1e-5 if stepper == "implicit" else 0.1
    work = model.diagnostics["viscosity_energy"]
    assert work == pytest.approx((factor**2 - 1) * kinetic, rel=error)


class Harmonics(OnASphere):
    """θ, the stream function and the velocity potential are harmonics of degree 1."""

    def domain(self):
        return Sphere(radius=RADIUS, height=HEIGHT)

    def background(self, at):
        wind = self.wind(at)
        return Air(rho=0.5, theta=300 + 10 * self.waves(at)[0], u=wind["u"], v=wind["v"])


def amplitudes(**dissipation):
    """Of the wind and of the wave in Θ, after a step."""
    model = Model(Harmonics(), GRID, dt=0.01, **dissipation)
    model.step()
    heat = model.integrate(lambda flow, at: flow.rho_theta * model.case.waves(at, ufl)[0])
    return np.array([model.diagnostics["kinetic_horizontal"] ** 0.5, heat])


@pytest.mark.parametrize("transport", ["upwind", "paper"])
def test_harmonics_on_the_sphere_decay_at_their_eigenvalues(transport):
    eigenvalue, free = 2 / RADIUS**2, amplitudes(transport=transport)
    spacing = RADIUS * np.sqrt(4 * np.pi / (6 * (3 * GRID.cells) ** 2 + 2))
    for dissipation, rate in [
        ({"diffusivity": 1e5}, 1e5 * eigenvalue),
        ({"viscosity": 10}, 10 * spacing**3.2 * eigenvalue**2),
    ]:
        lost = 1 - amplitudes(transport=transport, **dissipation) / free
        acts_on_heat = transport == "paper" or "diffusivity" in dissipation
        assert lost / (0.01 * rate) == pytest.approx([1, 1.0 * acts_on_heat], rel=0.01), dissipation


@pytest.mark.parametrize("decay", [0.3, 0.8])
def test_weak_viscosity_is_held_over_the_middle_stage_and_stays_second_order(decay):
    class Wavy(Shear):
        def perturbed(self, air, at):
            return replace(air, v=1e-3 * np.cos(np.pi * (at.x // 2.5e6)))

    # At degree 1 this is the shortest wave, with k = 2/Δx.
    viscosity = decay / DT * (2.5e6 / 2) ** 4 / 2.5e6**3.2
    model = Model(Wavy(), cells=4, levels=LEVELS, degree=1, dt=DT, viscosity=viscosity)
    v = model.field("v").dat.data_ro
    model.step()
    factor = 1 - decay + decay**2 / 2 - (decay > 0.5) * decay**3 / 4
    assert model.field("v").dat.data_ro == pytest.approx(factor * v, rel=1e-5)
