"""Runs with a surface and closures: their files, their resuming, and their ranks."""

import numpy as np
import pytest

from stored_runs import contents, differences
from support import ROOT, equipoise_here, equipoise_on

SCRIPT = """
import sys
sys.path.insert(0, {tests!r})
import numpy as np
from equipoise import Air, main, physics
from experiments import Asteroid, isothermal

def warmth(at, time):
    return 290 + np.sin(at.lon + time)

class Stormy(Asteroid):
    def background(self, at):
        vapour = 0.9 * isothermal(at, self.planet).saturation
        return isothermal(at, self.planet, u=20 * np.cos(at.lat), vapour=vapour)

    def perturbed(self, air, at):
        return air.warmed(25 * self.white_noise(at))

    def components(self):
        sea = physics.Surface(temperature=warmth, roughness="charnock")
        return [sea, physics.KProfile(20), physics.Smagorinsky()]

if __name__ == "__main__":
    main(Stormy(height=800))
"""


def arguments(geometry, folder):
    if geometry == "box":
        return "stable_layer", "--cells", 3, "--levels", 9, "--dt", 1, "--set", "closure=deardorff"
    (script := folder / "stormy.py").write_text(SCRIPT.format(tests=str(ROOT / "tests")), "utf-8")
    return script, "--dt", 1, "--stepper", "split"


@pytest.mark.parametrize("geometry", ["box", pytest.param("sphere", marks=pytest.mark.ci)])
def test_a_resumed_run_is_the_same_to_the_bit(geometry, tmp_path):
    command = "run", *arguments(geometry, tmp_path), "--output-interval", 2
    equipoise_here(*command, "--end-time", 4, "--output", whole := tmp_path / "whole")
    equipoise_here(*command, "--end-time", 2, "--output", parts := tmp_path / "parts")
    result = equipoise_here(*command[:2], "--resume", "--output", parts, "--end-time", 4)
    assert "warning" not in result.stdout + result.stderr
    assert differences(whole, parts) == []
    assert contents(whole)["friction_velocity"][-1].min() > 0


@pytest.mark.parametrize(
    "geometry",
    [pytest.param("box", marks=pytest.mark.ci), pytest.param("sphere", marks=pytest.mark.long)],
)
def test_two_ranks_agree_with_one(geometry, tmp_path):
    command = "run", *arguments(geometry, tmp_path), "--output-interval", 4, "--end-time", 4
    for ranks in (1, 2):
        equipoise_on(ranks, *command, "--output", tmp_path / str(ranks))
    one, two = (contents(tmp_path / ranks) for ranks in "12")
    for name in ("u", "w", "theta", "sensible_heat_flux", "friction_velocity"):
        assert abs(one[name] - two[name]).max() < 1e-6 * np.ptp(one[name]), name
