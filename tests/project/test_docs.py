"""The manual's commands and examples work, on small grids, and its references exist."""

import pkgutil
import re
import shlex
import sys

import pytest

from support import ROOT, equipoise_on, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GRID = ["--cells", "3", "--levels", "4"]
SMALL = {
    "run": [*GRID, "--dt", "0.01", "--end-time", "0.02"],
    "converge": [*GRID, "--dt", "0.02", "--end-time", "0.02", "--factors", "1,2"],
    "bench": [*GRID, "--steps", "1", "--no-comparisons", "--end-time", "1"],
    "plot": [],
}


def run_command(line):
    """In this process, unless the command needs one of its own. Returns what it printed."""
    words, ranks = shlex.split(line, comments=True), 1
    if words[0] == "mpiexec":
        words, ranks = words[3:], int(words[2])
    if words[0] == "python":
        script = ROOT / words[1] if (ROOT / words[1]).exists() else words[1]
        return python(script, *words[2:], *SMALL["run"]).stdout
    assert words[0] == "equipoise"
    arguments = words[1:] + (SMALL[words[1]] if len(words) > 2 or words[1] == "bench" else [])
    return equipoise_on(ranks, *arguments).stdout


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["equipoise"])
    monkeypatch.setattr(sys, "path", list(sys.path))
    for language, code in blocks(page):
        if language == "sh":
            for line in code.splitlines():
                assert "warning" not in run_command(line), line
        elif script := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / script[1]).write_text(code, "utf-8")
        else:
            exec(code, {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_functions_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for name in re.findall(r"`(_\w+(?:\.\w+)+)`", text):
        assert name.endswith(".py") or pkgutil.resolve_name(f"equipoise.{name}")
