"""The releases of Firedrake that we work with. setup.cfg and scripts/environment.sh agree."""

import importlib.metadata
import importlib.util
import re
import warnings
from importlib.machinery import PathFinder

from equipoise._errors import UsageError

FIREDRAKE_SERIES = "2026.10"
_REMEDY = (
    "In a checkout of Equipoise, with no other Firedrake active, `make setup` builds it and "
    "`source scripts/environment.sh` activates it. "
    "Or follow https://www.firedrakeproject.org/install.html."
)


def check_firedrake() -> None:
    """Refuse one that cannot work, and warn of a newer one that still might."""
    if importlib.util.find_spec("firedrake") is None:
        raise UsageError(
            f"running a case needs Firedrake, which this Python does not have. {_REMEDY}"
        )
    try:
        version = importlib.metadata.version("firedrake")
    except importlib.metadata.PackageNotFoundError:
        return  # a source tree on the path, which does not say
    found, wanted = _series(version), _series(FIREDRAKE_SERIES)
    if found == wanted:
        return
    mismatch = f"Equipoise needs Firedrake {FIREDRAKE_SERIES}, and this Python has {version}"
    if found < wanted or not _has_compiler():
        raise UsageError(f"{mismatch}. {_REMEDY}")
    warnings.warn(f"{mismatch}, with which it has not been tested.", stacklevel=1)


def _series(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def _has_compiler() -> bool:
    """Whether `pyop2.compilation` is still there. To import PyOP2 would start PETSc."""
    package = importlib.util.find_spec("pyop2")
    folders = package and package.submodule_search_locations
    return bool(folders and PathFinder.find_spec("compilation", folders))
