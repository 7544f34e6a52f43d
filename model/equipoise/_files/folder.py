"""A run's folder: which files are the run's, and who may touch them. One rank uses this."""

import fcntl
import itertools
import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import Description, check_format

_RESULTS = ("run.json", "diagnostics.csv", "newton.csv", "fields.nc", "means.nc")
_CHECKPOINTS = "checkpoints/step-" + "[0-9]" * 9 + ".npz"
_VTK = ("vtk/fields.pvd", "vtk/fields/fields_[0-9]*.*vtu")
_PARTIAL = ".partial"

# What reading a damaged checkpoint can raise. A zip file holds a checksum of each member.
DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, which takes the place of `path` once the file is whole and on disk."""
    partial = partial_path(path)
    try:
        yield partial
        sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + _PARTIAL)


def sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path):
            raise UsageError("the name of the output folder is empty.")
        self.path = Path(path)
        self._lock: IO[str] | None = None

    def check(self, resume: bool, overwrite: bool) -> None:
        """Raise `UsageError` unless a run may write here. This changes nothing."""
        if resume and overwrite:
            raise UsageError("choose one of --resume and --overwrite.")
        try:
            nearest = next(
                p for p in (self.path, *self.path.parents) if p.is_symlink() or p.exists()
            )
        except OSError as error:
            raise UsageError(f"cannot use {self.path}: {error.strerror}.") from None
        if not nearest.is_dir():
            raise UsageError(f"cannot write to {self.path}: {nearest} is not a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise UsageError(f"cannot write to {self.path}: no permission to write in {nearest}.")
        if self.results() and not (resume or overwrite):
            raise UsageError(
                f"{self.path} already holds results. Go on from them with --resume, replace them "
                "with --overwrite, or choose another --output."
            )

    def lock(self) -> None:
        """The system lets go of the lock when the process ends, however it ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            file = (self.path / ".lock").open("a")
        except OSError as error:
            raise UsageError(f"cannot write to {self.path}: {error.strerror}.") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise UsageError(f"another run is writing to {self.path}.") from None
        except OSError:
            print(f"warning: {self.path} cannot be locked. Start no other run in it.")
        self._lock = file

    def unlock(self) -> None:
        if self._lock:
            self._lock.close()

    def results(self) -> list[Path]:
        """The files that a run wrote."""
        return self._matching(*_RESULTS, *_VTK, _CHECKPOINTS)

    def checkpoints(self) -> list[Path]:
        """The newest first."""
        return sorted(self._matching(_CHECKPOINTS), reverse=True)

    def checkpoint_path(self, step: int) -> Path:
        return self.path / "checkpoints" / f"step-{step:09d}.npz"

    def remove_results(self) -> None:
        # Checkpoints first: if we are killed here, none outlives the records that it goes with.
        for path in reversed(self.results()):
            path.unlink()

    def remove_partial_files(self) -> None:
        for path in self._matching(*(name + _PARTIAL for name in (*_RESULTS, *_VTK, _CHECKPOINTS))):
            path.unlink()

    def set_results_aside(self) -> Path:
        names = (self.path / f"earlier-{number}" for number in itertools.count(1))
        aside = next(path for path in names if not path.exists())
        for path in self.results():
            target = aside / path.relative_to(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
        return aside

    def write_description(self, description: Description) -> None:
        with replacing(self.path / "run.json") as partial:
            partial.write_text(json.dumps(description, indent=2) + "\n", "utf-8")

    def stored_description(self) -> Description | None:
        """From `run.json`, or failing that from a checkpoint."""
        for path in [self.path / "run.json", *self.checkpoints()]:
            description = None
            with suppress(*DAMAGE):
                if path.suffix == ".json":
                    description = json.loads(path.read_bytes())
                else:
                    with np.load(path) as archive:
                        description = json.loads(str(archive["description"]))
            if isinstance(description, dict) and {"format", "settings"} <= description.keys():
                check_format(description, path)
                return description
        return None

    def _matching(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in self.path.glob(pattern) if path.is_file()]


class StudyFolder(RunFolder):
    def results(self) -> list[Path]:
        return self._matching("convergence.csv", "convergence.png", "trials/trial-*.json")
