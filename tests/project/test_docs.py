"""The manual's commands and examples work, on small grids, and its references exist."""

import inspect
import pkgutil
import re
import shlex
import sys
from dataclasses import replace

import pytest

from equipoise import Model
from equipoise._dynamics import tendencies
from equipoise._equations import horizontal
from equipoise._model import core
from equipoise.testcases.rising_bubble import RisingBubble
from support import ROOT, equipoise_here, equipoise_on, mostly_long, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GRID = ["--cells", "3", "--levels", "4"]
SMALL = {
    "run": [*GRID, "--dt", "0.01", "--end-time", "0.02"],
    "converge": [*GRID, "--dt", "0.02", "--end-time", "0.02", "--factors", "1,2"],
    "bench": [*GRID, "--steps", "1", "--no-comparisons", "--end-time", "1"],
    "plot": [],
    "kernels": [],
}


def run_command(line):
    """In this process, unless the command needs one of its own. Returns its standard error."""
    words, ranks = shlex.split(line, comments=True), 1
    if words[0] == "mpiexec":
        words, ranks = words[3:], int(words[2])
    if words[0] == "python":
        script = ROOT / words[1] if (ROOT / words[1]).exists() else words[1]
        return python(script, *words[2:], *SMALL["run"]).stderr
    assert words[0] == "equipoise"
    arguments = words[1:] + (SMALL[words[1]] if len(words) > 2 or words[1] == "bench" else [])
    return equipoise_on(ranks, *arguments).stderr


def blocks(page, languages="sh|python"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


WITH_EXAMPLES = [page for page in PAGES if blocks(page)]
SLOW = ("convergence", "derivatives", "performance", "solvers")


@pytest.mark.parametrize(
    "page",
    mostly_long(WITH_EXAMPLES, short=[page for page in WITH_EXAMPLES if page.stem not in SLOW]),
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["equipoise"])
    monkeypatch.setattr(sys, "path", list(sys.path))
    for language, code in blocks(page):
        if language == "sh":
            for line in code.splitlines():
                assert "warning:" not in run_command(line), line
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


def test_the_generators_page_shows_the_real_c():
    code = equipoise_here("kernels", "baroclinic_wave", "mass_flux_of_rho_u_on_u").stdout
    excerpts = [excerpt for _, excerpt in blocks(ROOT / "docs" / "generator.md", "c")]
    assert len(excerpts) == 3
    for excerpt in excerpts:
        assert "".join(excerpt.split()) in "".join(code.split())


def patched(module, diff):
    """The module's names, once the added lines are in its source."""
    lines = diff.splitlines(keepends=True)
    before, after = ("".join(s[1:] for s in lines if s[0] in kinds) for kinds in (" ", " +"))
    source, names = inspect.getsource(module), {"__name__": module.__name__}
    assert source.count(before) == 1
    exec(source.replace(before, after), names)
    return names


@pytest.mark.parametrize("wind", [20.0, 0.0])
def test_the_tutorials_drag_slows_the_wind_at_its_exact_rate(wind, monkeypatch):
    class Windy(RisingBubble):
        def perturbed(self, air, at):
            return replace(air, u=wind)

    (_, form), (_, line) = blocks(ROOT / "docs" / "tutorial.md", "diff")
    monkeypatch.setattr(horizontal, "drag", patched(horizontal, form)["drag"], raising=False)
    monkeypatch.setattr(core, "Tendencies", patched(tendencies, line)["Tendencies"])
    model = Model(Windy(), cells=2, levels=4, dt=0.1)
    model.step(50)
    exact = wind / (1 + 1e-4 * wind * model.time)
    assert model.field("u").dat.data_ro == pytest.approx(exact, abs=1e-7)
