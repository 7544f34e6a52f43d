"""Installed outside the checkout, with Firedrake and without."""

import shutil
import subprocess
import tarfile

import pytest

from equipoise import __version__
from support import ENVIRONMENT, ROOT, python

# Hide the checkout's own installation and, if asked, everything that a laptop would lack.
LAUNCHER = """
import sys
site, hidden, *arguments = sys.argv[1:]
sys.meta_path[:] = [f for f in sys.meta_path if "__editable___equipoise" not in repr(f)]
sys.path.insert(0, site)
sys.modules.update(dict.fromkeys(hidden.split()))
import equipoise, equipoise.plots, equipoise.testcases
assert all(m.__file__.startswith(site) for m in (equipoise, equipoise.plots, equipoise.testcases))
from equipoise._cli.main import main
main(arguments)
"""


@pytest.fixture(scope="module", params=["wheel", pytest.param("git", marks=pytest.mark.ci)])
def site(request, tmp_path_factory):
    work = tmp_path_factory.mktemp(request.param)
    source = work / "source"
    for folder in ("model", "plots", "studies", "testcases"):
        ignored = shutil.ignore_patterns("__pycache__", "*.egg-info")
        shutil.copytree(ROOT / folder, source / folder, ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = ["-m", "pip", "--quiet"]
    if request.param == "wheel":
        python(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", work, source)
        (origin,) = work.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
            subprocess.run([*git, *step], env=ENVIRONMENT, check=True, capture_output=True)
        origin = f"git+{source.as_uri()}"
    python(*pip, "install", "--no-deps", "--no-build-isolation", "--target", work / "site", origin)
    return work / "site"


def test_installed_package_runs_and_plots(site, tmp_path):
    def installed(*arguments, hidden="firedrake petsc4py mpi4py ufl pyop2", **options):
        return python("-c", LAUNCHER, site, hidden, *arguments, cwd=tmp_path, **options)

    assert (site / "bin" / "equipoise").exists()
    assert "plot" in installed("--help").stdout
    assert "make setup" in installed("run", "rising_bubble", status=2).stderr
    installed("run", "rising_bubble", "--cells", 2, "--levels", 4, "--end-time", 1, hidden="")
    installed("plot", "results/rising_bubble")
    assert len(list((tmp_path / "results" / "rising_bubble" / "figures").glob("*.png"))) > 3


def test_the_sdist_holds_all_that_the_tests_read(tmp_path):
    source = tmp_path / "source"
    for folder in (
        "docs",
        "model",
        "plots",
        "scripts",
        "studies",
        "testcases",
        "tests",
        "validation",
    ):
        ignored = shutil.ignore_patterns("__pycache__", "*.egg-info", ".hypothesis")
        shutil.copytree(ROOT / folder, source / folder, ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", "CITATION.cff", "Makefile"):
        shutil.copy(ROOT / name, source)
    needed = {str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()}
    shutil.copy(ROOT / "MANIFEST.in", source)
    python("-c", "from setuptools.build_meta import build_sdist; build_sdist('..')", cwd=source)
    with tarfile.open(tmp_path / f"equipoise-{__version__}.tar.gz") as archive:
        assert needed - {name.partition("/")[2] for name in archive.getnames()} == set()


def test_the_citation_names_this_release():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
