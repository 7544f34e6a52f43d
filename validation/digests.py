"""Tell one version of the model's source code from another."""

import hashlib
import os
from importlib import import_module, metadata
from pathlib import Path

# An editable install keeps each of these in a folder of its own. The plots only read results.
_PACKAGES = ("equipoise", "equipoise.studies", "equipoise.testcases")
_LIBRARIES = ("firedrake", "petsc4py", "numpy", "scipy")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def source_folders() -> list[Path]:
    return [Path(import_module(name).__path__[0]) for name in _PACKAGES]


def source_digest() -> str:
    """Of what decides a run's results, besides its command."""
    files = [
        (path.relative_to(folder).as_posix(), path.read_bytes())
        for folder in source_folders()
        for path in sorted(folder.rglob("*"))
        if path.suffix in (".py", ".c", ".h") and path.is_file()
    ]
    versions = [found.version for name in _LIBRARIES for found in metadata.distributions(name=name)]
    return digest(files, sorted(set(versions)), os.environ.get("PETSC_OPTIONS", ""))[:12]
