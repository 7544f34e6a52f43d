"""A run starts without what it has no use for, and a script can still have all of it."""

import os

import pytest

from equipoise._process.shortcuts import without_networks
from support import python

SCRIPT = """
import sys
started = []
sys.addaudithook(lambda event, about: event == "subprocess.Popen" and started.append(about[1]))
from equipoise._cli.main import main
try:
    main("run rising_bubble --cells 2 --levels 10 --end-time 1 --output out".split())
except SystemExit as end:
    assert end.code == 0
assert sum("--version" in command for command in started) == 1, started
unused = {"matplotlib", "vtkmodules", "scipy.optimize", "scipy.ndimage", "scipy.interpolate"}
unused.add("numpy.f2py.f2py2e")
assert not unused & set(sys.modules), unused & set(sys.modules)

from firedrake import *
from numpy.testing import assert_allclose
import firedrake.output, firedrake.pyplot
assert (triplot, plot) == (firedrake.pyplot.triplot, firedrake.pyplot.plot)
assert VTKFile is firedrake.output.VTKFile and Generator(PCG64(seed=1))
"""


def test_a_run_loads_no_extras_until_a_script_asks_for_them(tmp_path):
    python("-c", SCRIPT, cwd=tmp_path)


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, "self"), ({"OMPI_MCA_btl": "tcp"}, "tcp"), ({"PMIX_RANK": "0"}, None)],
)
def test_only_a_lone_rank_goes_without_networks_and_its_children_do_not(
    given, expected, monkeypatch
):
    monkeypatch.setattr(os, "environ", dict(given))
    with without_networks():
        assert dict(os.environ).get("OMPI_MCA_btl") == expected
    assert os.environ == given
