"""What `equipoise plot` reads and writes: formats, names, and files with fewer variables."""

import os
from xml.etree import ElementTree

import numpy as np
import pytest
from folders import make_run, pictures, plot, write_fields

from equipoise.plots import _pictures, _records, _runs
from support import ROOT

SVG = "{http://www.w3.org/2000/svg}"


def draw_main(folder, path):
    with _records.Records(_runs.Run(folder)) as records:
        _pictures.draw_picture(records, next(iter(pictures(folder).values())), path)
    return path


def test_vector_pictures_have_no_seams_and_keep_names_as_text(tmp_path):
    folder = make_run(tmp_path / "run", case=r"--><script/>&$\oops{$")
    assert draw_main(folder, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    root = ElementTree.parse(draw_main(folder, tmp_path / "a.svg")).getroot()
    assert not list(root.iter(f"{SVG}script"))
    for kind in ("QuadContourSet", "QuadMesh"):  # the panels, and the colour bar
        styles = [
            dict(pair.split(": ") for pair in path.get("style").split("; "))
            for group in root.iter(f"{SVG}g")
            if group.get("id", "").startswith(kind)
            for path in group.iter(f"{SVG}path")
            if path.get("d")
        ]
        assert len(styles) > 20
        assert all(style.get("stroke") == style["fill"] for style in styles)


def test_format_home_and_a_name_that_is_not_utf_8(tmp_path, monkeypatch, drawn, capsysbinary):
    name = os.fsdecode(b"r\xe9sultats")
    make_run(tmp_path / "run").rename(tmp_path / name)
    monkeypatch.setenv("HOME", str(tmp_path))
    plot(f"~/{name}", "--format", "svg", f"--output=~/{name}/out")
    *_, last = lines = capsysbinary.readouterr().out.splitlines()
    assert last == bytes(tmp_path) + b"/r\xe9sultats/out/theta_section.svg"
    assert sum(line.endswith(b".svg") for line in lines) == len(drawn) + 1


@pytest.mark.parametrize(
    ("domain", "grid"), [("slice", "12 cells"), ("sphere", "12 cells per edge")]
)
def test_every_title_names_the_grid(tmp_path, drawn, domain, grid):
    settings = {"cells": 12, "degree": 3, "levels": 4}
    plot(make_run(tmp_path / "run", domain, (0,), figures="gravity_wave", settings=settings))
    second_lines = {figure.get_suptitle().split("\n")[-1] for figure in drawn.values()}
    assert second_lines == {f"{grid}, degree 3, 4 levels"}


def test_a_header_loses_only_the_apostrophe_that_guards_a_formula(tmp_path):
    columns = dict.fromkeys(["'=1+1", "'+a", "'-b", "'@c", "'tis", "a'=b"], 1.0)
    table = _runs.Run(make_run(tmp_path / "run", columns=columns)).diagnostics
    assert list(table)[-6:] == ["=1+1", "+a", "-b", "@c", "'tis", "a'=b"]


def test_single_precision_leaves_undisturbed_air_undisturbed(tmp_path):
    folder = make_run(tmp_path / "run")
    write_fields(
        folder, lambda t, x, y, z: {"theta": 300 + z / 100}, [0], (7, 1, 8), precision="f4"
    )
    assert not pictures(folder)["theta_section"].view.read(0).any()


@pytest.mark.parametrize(
    ("figures", "kept", "main", "warning"),
    [
        ("", "w", "w_section", "no theta, u. Left out: theta_section, u_section"),
        ("", "temperature", "temperature_section", "no theta, u, w. Left out: theta_section, w_"),
        ("moist_bubble", "w", "theta_e_section", "no theta. The panels and lines"),
        ("mountain_waves", "u", "u_section", "no theta, w. Left out: w_section, and any panel"),
    ],
)
def test_what_can_be_drawn_is_drawn(tmp_path, drawn, capsys, figures, kept, main, warning):
    folder = make_run(tmp_path / "run", figures=figures)
    write_fields(folder, lambda t, x, y, z: {kept: x + t}, [0, 10], (4, 1, 8))
    plot(folder)
    output = capsys.readouterr()
    assert [name for name in drawn if "section" in name] == [main]
    assert output.out.endswith(f"/{main}.png\n") and warning in output.err


@pytest.mark.parametrize("name", ["format-1", "format-1-slice", "format-2", "format-3"])
def test_stored_runs_have_all_that_their_pictures_need(name):
    for picture in pictures(ROOT / "tests" / "data" / name).values():
        plane = picture.view.read(picture.records[-1])
        assert plane.shape == (len(picture.view.up.points), len(picture.view.across.points))
        assert np.isfinite(plane).all()
