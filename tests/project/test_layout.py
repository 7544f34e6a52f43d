"""The rules of `docs/architecture.md`, checked from the source."""

import ast
import configparser
import re

import pytest

from support import ROOT, python

PACKAGE = ROOT / "model" / "equipoise"
OUTSIDE = ("plots", "studies", "testcases")
MODULES = {
    **{path: path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")},
    **{path: folder for folder in OUTSIDE for path in (ROOT / folder).glob("*.py")},
}
# Each may import only those before it. The manual's table is the one statement of the order.
TABLE = re.findall(
    r"^\| `(_\w+|physics)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
)
ORDER = ["_version", "_errors", "constants", *TABLE]


def tree(path):
    return ast.parse(path.read_text("utf-8"))


def imports(path):
    """Pairs of a module and a name from it, wherever in the file they are."""
    for node in ast.walk(tree(path)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level or MODULES[path] in OUTSIDE, path
            yield from ((node.module or "", name.name) for name in node.names)
        elif isinstance(node, ast.Import):
            yield from ((name.name, "") for name in node.names)


def layers_used_by(path):
    for module, name in imports(path):
        package, _, rest = module.partition(".")
        if package == "equipoise":
            yield rest.partition(".")[0] or (name if name in ORDER else "the public names")


def test_the_manual_lists_every_folder():
    assert sorted(TABLE) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_each_folder_imports_only_those_before_it():
    wrong = []
    for path, layer in MODULES.items():
        if (layer := layer.removesuffix(".py")) in ORDER:
            allowed = ORDER[: ORDER.index(layer) + 1]
            allowed += ["the public names", *OUTSIDE] * (layer == "_cli")
            wrong += [(path.name, used) for used in layers_used_by(path) if used not in allowed]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    from graphlib import TopologicalSorter

    graph = {}
    for path in PACKAGE.glob("*/*[!_].py"):
        targets = {target for pair in imports(path) for target in (pair[0], ".".join(pair))}
        graph[f"equipoise.{path.parent.name}.{path.stem}"] = targets
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_cases_and_studies_use_the_public_names_and_plots_no_model():
    allowed = {
        "testcases": {"the public names", "constants", "physics", "testcases"},
        "studies": {"the public names", "constants", "testcases", "studies"},
        "plots": {"constants", "_errors", "_experiment", "_files", "plots"},
    }
    for path, folder in MODULES.items():
        if folder in allowed:
            assert set(layers_used_by(path)) <= allowed[folder], path


def test_no_module_reads_the_private_names_of_another():
    named_tuple = {"_asdict", "_fields", "_replace"}
    for path in MODULES:
        attributes = [node for node in ast.walk(tree(path)) if isinstance(node, ast.Attribute)]
        own = {n.attr for n in attributes if isinstance(n.value, ast.Name) and n.value.id == "self"}
        for node in attributes:
            if re.match(r"_[^_]", node.attr):
                assert node.attr in own | named_tuple, f"{path}:{node.lineno}"
        for module, name in imports(path):
            is_ours = module.startswith("equipoise._")
            assert not (is_ours and name.startswith("_")), f"{path}: {name}"


def test_folders_hold_only_a_docstring_in_their_init():
    for path in MODULES:
        if path.name == "__init__.py" and path.parent not in (PACKAGE, PACKAGE / "physics"):
            assert ast.get_docstring(tree(path)) and len(tree(path).body) == 1, path


def test_only_the_planet_knows_the_earths_air():
    earth = {"GRAVITY", "CP", "CV", "GAS_CONSTANT", "REFERENCE_PRESSURE"}
    users = {
        path.name
        for path in MODULES
        for node in ast.walk(tree(path))
        if (isinstance(node, ast.alias) and node.name in earth)
        or (isinstance(node, ast.Attribute) and node.attr in earth)
    }
    assert users == {"planet.py"}


def test_every_folder_is_packaged():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", "utf-8")
    expected = ["equipoise", *(f"equipoise.{folder}" for folder in (*TABLE, *OUTSIDE))]
    assert sorted(setup["options"]["packages"].split()) == sorted(expected)


@pytest.mark.parametrize("command", ["", "run", "run held_suarez", "converge", "bench", "kernels"])
def test_descriptions_files_plots_and_help_need_no_firedrake(command):
    folders = ("_experiment", "_files", "plots")
    modules = [f"equipoise.{f}.{path.stem}" for path, f in MODULES.items() if f in folders]
    script = (
        "import importlib, sys\n"
        "sys.modules.update(dict.fromkeys(['firedrake', 'ufl', 'pyop2', 'petsc4py', 'mpi4py']))\n"
        f"[importlib.import_module(name) for name in {modules if not command else []}]\n"
        "from equipoise._cli.main import main\n"
        "main()\n"
    )
    assert "usage: equipoise" in python("-c", script, *command.split(), "--help").stdout
