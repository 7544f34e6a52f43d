"""The manual's picture of the grid can be remade, and has the model's own points."""

import runpy

import pytest
from matplotlib.image import imread

from equipoise._geometry.interval import Interval
from support import ROOT


def test_the_picture_is_drawn_with_the_models_points(tmp_path):
    script = runpy.run_path(str(ROOT / "scripts" / "draw_staggering.py"))
    interval = Interval(script["DEGREE"])
    assert script["GAUSS"] == pytest.approx(interval.gauss)
    assert script["LOBATTO"] == pytest.approx(interval.lobatto)

    script["draw"](tmp_path / "new.png")
    new, kept = imread(tmp_path / "new.png"), imread(script["GALLERY"] / "staggering.png")
    assert new.shape == kept.shape and new.std() > 0.05
