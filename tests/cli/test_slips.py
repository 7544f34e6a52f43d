"""Slips in a user's own files, odd text, and a launcher's variables that are not ours."""

import csv
import sys

import pytest

from equipoise._measure.convergence import write_csv
from support import ENVIRONMENT, equipoise, equipoise_here

TINY = ["--cells", 2, "--levels", 4, "--dt", 0.1, "--end-time", 0.2]
CASE = """from equipoise import Air, Forcing
from equipoise.testcases.rising_bubble import RisingBubble
class Mine(RisingBubble):
    {}
"""
STUDY = """from equipoise import Settings, Study, converge
from equipoise.testcases.rising_bubble import RisingBubble
settings = Settings(cells=2, levels=4, dt=0.1, end_time=0.1, output_interval=1)
converge(Study(case=RisingBubble(), settings=settings, refined=["dt"], factors=[1, 2], {}))
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.py").write_text("import equipoise, my_case\nequipoise.main(my_case.Mine())")
    yield tmp_path
    sys.modules.pop("my_case", None)


def refusal(*arguments, status=2):
    (line,) = equipoise_here(*arguments, status=status).stderr.splitlines()
    return line


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("def perturbed(self, air, at): return air.warmed(amplitud)", "NameError"),
        ("def perturbed(self, air, at): return air.warmed(at.z.reshape(7, 11))", "ValueError"),
        ("def perturbed(self, air, at): return super().perturbed(air)", "TypeError"),
        ("def perturbed(self, air): return air", "TypeError"),
        ("def domain(self): raise OSError('two\\nlines')", "OSError: two lines"),
        ("def forcing(self, flow, at): return Forcing(u=flow.u[3])", ""),
    ],
)
def test_a_slip_in_an_imported_case_gets_its_file_line_and_method(home, method, expected):
    (home / "my_case.py").write_text(CASE.format(method))
    name = method.removeprefix("def ").partition("(")[0]
    line = refusal("run", "~/mine.py", *TINY)
    assert f"Mine.{name} in {home / 'my_case.py'}, line 4: {expected}" in line


def test_a_slip_while_stepping_is_a_failed_run(home):
    (home / "mine.py").write_text(
        CASE.format("pass") + "from equipoise import Model\n"
        "model = Model(Mine(), cells=2, levels=4)\n"
        "model.add_callback(lambda model: 1 / 0)\nmodel.step()\n"
    )
    assert "mine.py, line 7: ZeroDivisionError" in refusal("run", "mine.py", status=1)


def test_our_own_fault_keeps_its_traceback(home, monkeypatch):
    monkeypatch.setattr("equipoise._model.model.Core", None)
    (home / "mine.py").write_text(CASE.format("pass") + "import equipoise\nequipoise.Model(Mine())")
    assert "Traceback" in equipoise_here("run", "mine.py", status=1).stderr


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "latin-1"])
@pytest.mark.parametrize("name", ["mine.py", "my_case.py"])
def test_a_script_in_another_encoding_is_to_be_saved_as_utf8(home, name, encoding):
    (home / name).write_text("title = 'Föhn'\n", encoding)
    line = refusal("run", "mine.py")
    assert "as UTF-8" in line
    assert name in line or "mine.py, line 1" in line  # where it is imported


def test_a_name_that_is_too_long_for_a_script():
    assert "cannot read the script" in refusal("run", "x" * 5000)


@pytest.mark.parametrize("encoding", ["latin-1", "ascii:surrogateescape"])
def test_help_in_any_locale(encoding):
    environment = {**ENVIRONMENT, "PYTHONIOENCODING": encoding}
    assert (
        "\\u03"
        in equipoise("run", "held_suarez", "--help", env=environment, errors="replace").stdout
    )


def test_a_parents_ranks_do_not_start_mpi():
    inherited = dict.fromkeys(["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"], "4")
    environment = {**ENVIRONMENT, **inherited, "PYTHONPROFILEIMPORTTIME": "1"}
    said = equipoise("plot", env=environment, status=2).stderr
    assert "equipoise: error" in said
    assert "mpi4py" not in said


def test_labels_do_not_reach_a_spreadsheet_as_formulas(home):
    labels = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-1", "a=b"]
    write_csv(home / "table.csv", [{"variant": label, "value": -1.5} for label in labels])
    with (home / "table.csv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    expected = ["'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "' =1", "-1", "a=b"]
    assert rows == [[label, "-1.5"] for label in expected]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [("None", "numbers by name"), ("{trial.model.step_count: 1}", "the same names")],
)
def test_a_measure_that_is_no_table_is_refused(home, measure, expected):
    (home / "study.py").write_text(STUDY.format(f"measure=lambda trial: {measure}"))
    assert expected in refusal("converge", "study.py")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("converge vertical --factors 1,1e308", "beyond counting"),
        ("converge vertical --factors 1,1e300", "levels must be at most"),
        ("converge vertical --factors 1e-300,1", "levels must be"),
        ("bench --levels 1000000000", "GB"),
    ],
)
def test_extreme_numbers_get_one_line(arguments, expected):
    assert expected in refusal(*arguments.split())
