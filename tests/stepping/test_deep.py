"""The deep baroclinic jet on a small planet is steady only with the deep terms."""

from dataclasses import replace

import numpy as np
import pytest
from ufl import inner

from equipoise import Model, Trial
from equipoise._equations import horizontal
from equipoise._equations.metric import UP, Metric
from equipoise._equations.terms import weak_form
from equipoise.studies.deep import STUDY
from experiments import LID, Asteroid


@weak_form({"u": "lobatto", "w": "gauss"}, field="rho")
def shallow_kinetic(velocity, phi, m):
    return m.integral(inner(m.vector(velocity), m.vector(velocity)) / 2 * phi)


LEFT_OUT = {
    "nothing": [],
    "the northward rotation": [
        (horizontal, "planetary_vorticity", lambda m: m.coriolis * m.radius_ratio**2 * UP)
    ],
    "the fall of gravity": [(Metric, "geopotential", property(lambda m: m.planet.gravity * m.z))],
    "the longer paths": [
        (horizontal, "kinetic", shallow_kinetic),
        (horizontal, "mass_flux", horizontal.flux),
    ],
}


def error_of_u(factor):
    coarse = STUDY.settings
    grid = {"cells": factor * coarse.cells, "levels": factor * coarse.levels}
    model = Model(STUDY.case, replace(coarse, **grid, dt=coarse.dt / factor))
    model.step(50 * factor)
    return STUDY.measure(Trial(model, []))["error of u (m/s)"]


@pytest.mark.long
@pytest.mark.parametrize("term", LEFT_OUT)
def test_it_converges_only_if_nothing_is_left_out(term, monkeypatch):
    for patch in LEFT_OUT[term]:
        monkeypatch.setattr(*patch)
    gain = error_of_u(2) / error_of_u(4)
    assert gain > 3.5 if term == "nothing" else gain < 1.5


def test_the_columns_widen_with_height():
    """A zonal jet has no divergence, so it is steady whether they do or not."""
    model, radius = Model(Asteroid(), deep=True, levels=40), Asteroid().domain().radius
    model.set(rho=1.0)
    shell = 4 / 3 * np.pi * ((radius + LID) ** 3 - radius**3)
    assert model.diagnostics["mass"] == pytest.approx(shell, rel=1e-3)
