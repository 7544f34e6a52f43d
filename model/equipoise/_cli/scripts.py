"""Cases and studies are scripts, and the commands run them just as Python would."""

import runpy
import sys
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.case import Case
from equipoise._process.paths import from_home


def built_in_scripts(package: str) -> dict[str, Path]:
    folder = Path(import_module(f"equipoise.{package}").__path__[0])
    return {script.stem: script for script in sorted(folder.glob("[!_]*.py"))}


def built_in_case(name: str) -> Case:
    """A built-in case with its default parameters."""
    if name not in (cases := built_in_scripts("testcases")):
        raise unknown_name("case", name, cases)
    module = import_module(f"equipoise.testcases.{name}")
    return getattr(module, name.title().replace("_", ""))()


def run_script(kind: str, built_in: dict[str, Path], arguments: list[str], ending: str) -> NoReturn:
    """The first argument names the script, whose last line, like `ending`, exits."""
    name = arguments[0]
    script = built_in.get(name, from_home(name))
    try:
        if not script.is_file():
            if name.endswith(".py") or "/" in name:
                raise unknown_name("script", name, map(str, sorted(script.parent.glob("*.py"))))
            raise unknown_name(kind, name, built_in)
        if b"\0" in script.read_bytes() and script.suffix not in (".pyc", ".pyz"):
            raise UsageError(f"the script {script} is not plain text. Save it as UTF-8.")
    except OSError as error:
        raise UsageError(f"cannot read the script {script}: {error.strerror}.") from None
    sys.argv = [str(script), *arguments[1:]]
    if name not in built_in:
        sys.path.insert(0, str(script.resolve().parent))
    runpy.run_path(str(script), run_name="__main__")
    raise UsageError(f"{script} ran no {kind}. Its last line should be like {ending}.")
