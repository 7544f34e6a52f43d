"""Every script that the manual names is run by a test."""

import re

import pytest

from support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Each with a test that runs it.
SCRIPTS = {
    "environment.sh": "project/test_setup.py",
    "gallery.py": "references/test_validation_ranges.py",
    "scaling.py": "project/test_scripts.py",
    "validate.py": "references/test_validation_ranges.py",
}


def test_the_manual_names_no_script_that_is_missing_or_untested():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"scripts/([\w-]+\.\w+)", text)) == set(SCRIPTS)
    for script, test in SCRIPTS.items():
        assert (ROOT / "scripts" / script).is_file()
        assert script in (ROOT / "tests" / test).read_text("utf-8")


def counts(flags):
    lines = python(ROOT / "scripts" / "scaling.py", *flags.split()).stdout.splitlines()
    return {
        line[:50].strip(): [int(n.replace(",", "")) for n in line[50:].split()] for line in lines
    }


def test_scaling_counts_a_step_on_one_rank():
    table = counts("1 --cells 2 --levels 10")
    assert table["columns"] == [6 * 2**2 * 3**2]
    assert table["rows on its seam"] == table["a step: messages"] == [0]
    assert table["a step: collectives"][0] > 0


@pytest.mark.ci
def test_the_implicit_steps_iterations_grow_neither_with_the_ranks_nor_with_sound():
    flags = "--case rising_bubble --cells 4 --levels 10 --stepper implicit --courant 5,50"
    table = counts(f"1 5 {flags} -implicit_helmholtz_ksp_rtol 1e-4")
    assert [count > 0 for count in table["a step: messages"]] == [False, False, True, True]
    solves, iterations = table["a step: Helmholtz solves"], table["a step: Helmholtz iterations"]
    assert solves[:2] == solves[2:]
    each = [total / count for total, count in zip(iterations, solves, strict=True)]
    assert 1 <= min(each) <= max(each) < 1.5 * min(each)
