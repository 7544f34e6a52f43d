"""The theories that mountain waves are held to, and a small run beside them."""

import numpy as np
import pytest

from equipoise import Model
from equipoise.testcases.mountain_waves import RIDGES, MountainWaves
from experiments import nodes, values
from support import ROOT, read_table, relative_difference
from validation.linear_theory import LinearWaves, unsteady_flux


@pytest.mark.parametrize(("number", "name"), list(enumerate(RIDGES)))
def test_the_steady_theory_is_that_of_the_table(number, name):
    table = read_table(ROOT / "tests/data/mountain_linear.csv")
    table, theory = table[table["ridge"] == number], LinearWaves(MountainWaves(mountain=name))
    assert relative_difference(np.diag(theory.w(table["x"], table["z"])), table["w"]) < 1e-8
    assert theory.momentum_flux == pytest.approx(table["flux"][0], rel=1e-8)


def test_the_unsteady_flux_starts_at_the_ground_and_tends_to_the_steady_one():
    case, z = MountainWaves(), np.array([100.0, 8000.0])
    early, late = (unsteady_flux(case, z, t) / LinearWaves(case).momentum_flux for t in (3e3, 1e4))
    assert late[0] == pytest.approx(1, abs=0.05)
    assert early[1] < 0.4 and 0.75 < late[1] < 1


def test_a_coarse_run_has_the_waves_of_theory():
    case = MountainWaves()
    model = Model(case, cells=30, levels=70, dt=50)
    model.step(200)
    at = nodes(model)
    x, low = at.x[:, 0] - case.domain().length / 2, at.z[0] < 5000
    exact = LinearWaves(case).w(x, at.z[0, low])
    assert relative_difference(values(model, "w")[:, low].T, exact) < 0.2
