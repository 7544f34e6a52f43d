"""The set-up's choices, in a copy whose tools are stand-ins. Nothing is installed or fetched."""

import shutil
import subprocess

import pytest

from support import ROOT

# Only these real tools are on the path, so no real package manager or Python can be found.
TOOLS = [
    "bash",
    "basename",
    "cat",
    "chmod",
    "cksum",
    "cp",
    "date",
    "dirname",
    "env",
    "id",
    "mkdir",
    "rm",
    "tail",
    "touch",
]

PYTHON = """
echo "python $*" >>"$CALLS"
case "$*" in
  --version) echo "Python $version" ;;
  *version_info*) [ "$version" != 3.10.4 ] ;;
  "-c import firedrake") [ -n "$has_firedrake" ] ;;
  *"import equipoise"*) [ -f build/installed ] ;;
  "- "*) cat >/dev/null; echo firedrake===pinned ;;
  "-m venv "*) mkdir -p "$3/bin" && cp "$TEMPLATES"/* "$3/bin"
    echo "PATH=$3/bin:\\$PATH" >"$3/bin/activate" ;;
  *" petsc=="*) echo "configure $PETSC_CONFIGURE_OPTIONS" >>"$CALLS" ;;
esac
"""
PACKAGE_MANAGER = """
echo "$(basename "$0") $*" >>"$CALLS"
[ -z "$IS_OFFLINE" ] || exit 1
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin" && cp "$TEMPLATES"/* "$2/bin"
"""


class Machine:
    """Debian with 12 cores, and with all the packages that a build needs."""

    def __init__(self, folder):
        self.checkout, self.path = folder / "checkout", folder / "bin"
        self.log, templates = folder / "calls", folder / "templates"
        self.variables = {"PATH": self.path, "HOME": folder / "home", "OMP_NUM_THREADS": "1"}
        self.variables |= {"CALLS": self.log, "TEMPLATES": templates}
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        shutil.copy(ROOT / "setup.cfg", self.checkout)
        self.path.mkdir()
        templates.mkdir()
        for name in TOOLS:
            (self.path / name).symlink_to(shutil.which(name))
        for name in ("python", "python3", "pip"):
            self.tool(templates / name, f"version=3.11.9 has_firedrake=yes{PYTHON}")
        self.python("3.12.1")
        self.tool("nproc", 'echo "${OMP_NUM_THREADS:-${OMP_THREAD_LIMIT:-12}}"')  # as GNU's does
        self.tool("dpkg-query", "echo installed")
        self.tool("apt-get", "exit 1")
        self.tool("gcc", "echo some-linux-gnu")

    def tool(self, name, code):
        (self.path / name).write_text(f"#!{self.path}/bash\n{code}\n")
        (self.path / name).chmod(0o755)

    def python(self, version, has_firedrake=""):
        self.tool("python3", f"version={version} has_firedrake={has_firedrake}{PYTHON}")

    def shell(self, line, status=0, **variables):
        self.log.write_text("")
        result = subprocess.run(
            [self.path / "bash", "-c", line],
            cwd=self.checkout,
            env=self.variables | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert result.returncode == status, result.stdout + result.stderr
        self.calls = self.log.read_text()
        return result

    def setup(self, **options):
        return self.shell("bash scripts/setup.sh", **options)

    def entered(self, **variables):
        """The environment whose Python a user then gets."""
        found = self.shell(". scripts/environment.sh && command -v python3", **variables).stdout
        if "/.cache/equipoise/firedrake-" not in found:
            return None
        return "conda" if found.endswith("-conda/bin/python3\n") else "source"


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize(
    ("manager", "choice", "expected"),
    [
        ("micromamba", "", "conda"),
        ("mamba", "auto", "conda"),
        ("conda", "conda", "conda"),
        ("micromamba", "source", "source"),
        (None, "auto", "source"),
    ],
)
def test_it_takes_conda_forge_if_it_can_and_may(machine, manager, choice, expected):
    if manager:
        machine.tool(manager, PACKAGE_MANAGER)
    assert machine.entered() is None
    machine.setup(EQUIPOISE_SETUP=choice)
    assert (f"{manager} create" in machine.calls) == (expected == "conda")
    assert ("configure" in machine.calls) == (expected == "source")
    assert "--constraint build/constraints.txt --editable .[dev]" in machine.calls
    assert machine.entered() == expected
    machine.setup(EQUIPOISE_SETUP=choice)
    assert "create" not in machine.calls and "pip install" not in machine.calls


def test_with_both_environments_the_variable_chooses(machine):
    machine.tool("micromamba", PACKAGE_MANAGER)
    machine.setup(EQUIPOISE_SETUP="source")
    assert machine.entered(EQUIPOISE_SETUP="conda") is None
    machine.setup(EQUIPOISE_SETUP="conda")
    found = [machine.entered(EQUIPOISE_SETUP=choice) for choice in ("auto", "conda", "source")]
    assert found == ["conda", "conda", "source"]


def test_it_builds_from_source_if_conda_forge_fails(machine):
    machine.tool("micromamba", PACKAGE_MANAGER)
    assert "built from source instead" in machine.setup(IS_OFFLINE="yes").stderr
    assert machine.calls.index("micromamba create") < machine.calls.index("configure")
    assert machine.entered() == "source"


@pytest.mark.parametrize(
    ("manager", "choice", "message"),
    [
        ("micromamba", "conda", "failed at: PETSc, MPI and compilers"),
        (None, "conda", "needs micromamba, mamba or conda"),
        ("micromamba", "Conda", "must be auto, conda or source"),
    ],
)
def test_a_choice_that_cannot_be_met_builds_nothing_else(machine, manager, choice, message):
    if manager:
        machine.tool(manager, PACKAGE_MANAGER)
    assert message in machine.setup(status=1, EQUIPOISE_SETUP=choice, IS_OFFLINE="yes").stderr
    assert "venv" not in machine.calls and "pip install" not in machine.calls


@pytest.mark.parametrize("has_firedrake", ["", "yes"])
def test_an_old_python_is_refused_before_anything_is_installed(machine, has_firedrake):
    machine.python("3.10.4", has_firedrake)
    assert "3.11 or later, and python3 is Python 3.10.4" in machine.setup(status=1).stderr
    assert "venv" not in machine.calls and "pip install" not in machine.calls


def test_an_old_python_does_not_matter_to_conda_forge(machine):
    machine.python("3.10.4")
    machine.tool("micromamba", PACKAGE_MANAGER)
    machine.setup()
    assert machine.entered() == "conda"


def test_an_active_firedrake_is_left_in_charge(machine):
    machine.tool("micromamba", PACKAGE_MANAGER)
    machine.python("3.12.1", has_firedrake="yes")
    machine.setup()
    assert "--editable" in machine.calls
    assert "create" not in machine.calls and "venv" not in machine.calls


def test_the_build_uses_every_core_though_a_rank_has_one_thread(machine):
    machine.setup(OMP_NUM_THREADS="1", OMP_THREAD_LIMIT="1")
    assert "--with-make-np=12 " in machine.calls
