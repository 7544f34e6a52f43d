"""PETSc's options arrive whole, from wherever they are given."""

import json
import re
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc

from equipoise import Model, UsageError
from equipoise._model.model import core_of
from equipoise._process.database import insert_arguments
from equipoise._process.petsc_arguments import expand_files
from equipoise._solvers.known import is_known
from equipoise._solvers.options import given_options, unused_option_warnings
from equipoise.testcases.density_current import DensityCurrent
from support import ROOT, equipoise, equipoise_here, mostly_long, python, small_model

TINY = ["--cells", 2, "--levels", 4, "--dt", 0.1, "--end-time", 0.1]


@contextmanager
def restored_database():
    before = given_options()
    try:
        yield lambda: {k: v for k, v in given_options().items() if k not in before}
    finally:
        for name in given_options().keys() - before.keys():
            PETSc.Options().delValue(name)


def read(name):
    with restored_database() as added:
        insert_arguments([word for o in expand_files([["-options_file", name]]) for word in o])
        return added()


@given(st.lists(st.text(" -'\"#:\n\\%aü", max_size=12), max_size=3))
def test_any_value_is_read_back_and_stays_unused(values):
    options = {f"trial_{number}": value for number, value in enumerate(values)}
    with restored_database() as added:
        for name, value in options.items():
            PETSc.Options().setValue(name, value or None)
        assert added() == options
        assert not any(map(PETSc.Options().used, options))


def test_our_starting_options_are_left_out():
    assert PETSc.Options().hasName("options_left")
    assert not {"options_left", "no_signal_handler"} & given_options().keys()


def test_a_monitor_writes_to_a_name_with_a_space(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "thesis").write_text("four years")
    equipoise_here("run", "rising_bubble", *TINY, "-vertical_snes_monitor", ":thesis log.txt")
    assert (tmp_path / "thesis").read_text() == "four years"
    assert (tmp_path / "thesis log.txt").exists()


FILES = {
    "o.json": '{"mass_ksp_type": "cg",\n "log": {"to": ":a b"}}',
    "o.yaml": "mass_ksp_type: cg\nlog:\n  to: ':a b'\n",
    "o.txt:yaml": "mass_ksp_type: cg\nlog_to: ':a b'\n",
    'it\'s "mine"': "---\nmass_ksp_type: cg  # für alle\nlog_to: ':a b'\n",
    "aliased": '-krylov cg\nalias -krylov -mass_ksp_type\n-log_to ":a b"\n',
    "pushed": "-prefix_push mass_\n-ksp_type cg\n-prefix_pop\n-log_to ':a b'\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_each_of_petscs_formats_is_read_in_each_encoding(name, encoding, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / name.removesuffix(":yaml")).write_text(FILES[name], encoding, newline="\r\n")
    assert read(f"~/{name}") == {"mass_ksp_type": "cg", "log_to": ":a b"}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"---\na: [1\n", "options in bad: "),
        (b"alias -one\n", "line 1: an alias"),
        (b"-log_view :caf\xe9\n", "only UTF-8"),
        (b"\xff\xfe-\0a", "not plain text"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, expected):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(UsageError, match=expected):
        read(str(tmp_path / "bad"))


def test_a_models_own_unused_options_are_reported():
    options = {"vertical_ksp_typ": "gmres", "mass_ksp_type": "cg", "implicit_snes_max_it": 3}
    model = small_model("box", stepper="hevi", petsc_options=options)
    with pytest.warns(UserWarning, match="was not used") as caught:
        model.step(2)
    assert len(caught) == 2
    misspelt, idle = unused_option_warnings(core_of(model).options)
    assert misspelt.endswith("-vertical_ksp_typ was not used. Did you mean -vertical_ksp_type?")
    assert "-implicit_snes_max_it was not used" in idle


@pytest.mark.parametrize(
    ("stepper", "name"),
    [
        ("implicit", "implicit_snes_rtoll"),
        ("implicit", "implicit_helmholtz_ksp_rtoll"),
        ("hevi", "vertical_snes_stoll"),
        ("hevi", "mass_ksp_typ"),
    ],
)
@pytest.mark.parametrize("is_own", [True, False])
def test_a_misspelt_option_gets_a_warning_and_changes_nothing(stepper, name, is_own):
    watched = {"implicit_snes_atol": 1e-8} if stepper == "implicit" else {}
    plain = small_model("box", stepper=stepper, petsc_options=watched)
    plain.step()
    with restored_database(), pytest.warns(UserWarning, match=f"-{name} was not used"):
        if not is_own:
            PETSc.Options()[name] = 1e-3
        own = watched | ({name: 1e-3} if is_own else {})
        model = small_model("box", stepper=stepper, petsc_options=own)
        model.step()
    assert (core_of(model).state.values == core_of(plain).state.values).all()
    assert model.diagnostics["linear_iterations"] == plain.diagnostics["linear_iterations"]


def test_only_a_real_vertical_option_takes_a_case_off_its_fastest_stepper():
    def stepper(name):
        return Model(DensityCurrent(), cells=3, levels=4, petsc_options={name: 9}).settings.stepper

    assert (stepper("vertical_snes_max_it"), stepper("vertical_snes_maxit")) == ("hevi", "split")


def test_each_option_of_the_manual_is_known_and_none_with_a_slip():
    page = (ROOT / "docs/solvers.md").read_text("utf-8")
    names = set(re.findall(r"-(?:vertical|mass|implicit)_(?!npc|ksp_cheb)(\w+)", page))
    assert len(names) > 20
    assert [name for name in names if not is_known(name)] == []
    assert [name for name in names if is_known(name + "x")] == []
    assert not any("trial" in name for name in given_options())


FIRST_LINES = ["from petsc4py import PETSc", "import firedrake", "from equipoise import Model"]


@pytest.mark.parametrize("first", mostly_long(FIRST_LINES, short=FIRST_LINES[:1]))
def test_a_script_that_starts_petsc_itself_gets_its_options_and_no_warning(first, tmp_path):
    (tmp_path / "o.json").write_text('{"vertical_snes_monitor": ":a b"}')
    (tmp_path / "mine.py").write_text(
        f"{first}\nfrom equipoise import main\n"
        "from equipoise.testcases.rising_bubble import RisingBubble\nmain(RisingBubble())\n"
    )
    flags = [*TINY, "--output", "run", "-options_file", "o.json", "-log_view"]
    result = python("mine.py", *flags, cwd=tmp_path)
    assert "warning" not in (result.stdout + result.stderr).lower()
    assert "SNES Function norm" in (tmp_path / "a b").read_text()
    assert "EquipoiseVertical" in result.stdout
    stored = json.loads((tmp_path / "run" / "run.json").read_text())["petsc_options"]
    assert stored.keys() == {"vertical_snes_monitor", "log_view"}


@pytest.mark.long
def test_a_program_that_starts_petsc_first_gets_the_solver_options():
    script = (
        "from petsc4py import PETSc\nfrom equipoise import Model\n"
        "print(PETSc.Options().getString('mass_ksp_type'), PETSc.Options().hasName('n'))"
    )
    result = python("-c", script, "-mass_ksp_type", "cg", "-n", 3)
    assert (result.stdout, result.stderr) == ("cg False\n", "")


def test_bad_yaml_gets_one_line_while_petsc_starts(tmp_path):
    (tmp_path / "o.yaml").write_text("a: [1\n")
    result = equipoise("run", "rising_bubble", "-options_file", "o.yaml", cwd=tmp_path, status=2)
    (line,) = result.stderr.splitlines()
    assert "cannot read the options in o.yaml" in line
