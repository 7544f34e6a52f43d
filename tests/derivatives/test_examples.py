"""The worked scripts of `examples/`."""

import importlib

import pytest
from pyadjoint import pause_annotation

from support import ROOT
from taylor import annotating

SCRIPTS = ["storm_sensitivity", "singular_vector", "assimilation"]


@pytest.fixture
def main_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    with annotating():  # for a new tape, and to stop annotating afterwards
        pause_annotation()
        yield lambda name: importlib.import_module(name).main
    assert len(list(tmp_path.glob("*.png"))) == 1


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_is_short_and_has_its_picture(name):
    assert len((ROOT / "examples" / f"{name}.py").read_text("utf-8").splitlines()) < 60
    assert (ROOT / "plots" / "gallery" / f"{name}.png").exists()


@pytest.mark.long
def test_the_gradient_of_the_low_foretells_a_change(main_of):
    reduced = main_of("storm_sensitivity")(cells=4, levels=8, dt=7200, days=1)
    values, gradient = [c.tape_value()._ad_copy() for c in reduced.controls], reduced.derivative()
    changes = [0.01 * g.dat.data_ro / abs(g.dat.data_ro).max() for g in gradient]
    expected, before = (
        sum(g.dat.data_ro @ h for g, h in zip(gradient, changes, strict=True)),
        reduced(values),
    )
    for value, change in zip(values, changes, strict=True):
        value.dat.data[:] += change
    assert reduced(values) - before == pytest.approx(expected, rel=0.01)


@pytest.mark.long
def test_the_singular_vector_grows_by_its_value(main_of):
    value, growth = main_of("singular_vector")()
    assert value > 2
    assert growth == pytest.approx(value, rel=0.05)


@pytest.mark.long
def test_assimilation_finds_the_drag_and_the_bubble(main_of):
    drag, error = main_of("assimilation")(cells=4, levels=16)
    assert drag == pytest.approx(1, rel=0.01)
    assert error < 0.15
