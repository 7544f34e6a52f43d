"""A run's folder: which files are the run's, and who may touch them. One rank uses this."""

import fcntl
import itertools
import json
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from equipoise._errors import UsageError
from equipoise._files.description import Description, read_description, solution_inputs

_RESULTS = (
    *("run.json", "diagnostics.csv", "newton.csv", "fields.nc", "pressure_levels.nc"),
    *("statistics.nc", "means.nc", "means-earlier-[0-9]*.nc"),
)
_CHECKPOINTS = "checkpoints/step-" + "[0-9]" * 9 + ".npz"
_VTK = ("vtk/fields.pvd", "vtk/fields/fields_[0-9]*.*vtu")
_PARTIAL = ".partial"

# What reading a damaged checkpoint can raise. A zip file holds a checksum of each member.
DAMAGE = (
    *(OSError, ValueError, TypeError, LookupError, OverflowError, EOFError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)
MOST_STEPS = 10**9 - 1  # that the name of a checkpoint can hold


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


def _output_path(given: str | os.PathLike[str]) -> Path:
    try:
        name = os.fsdecode(given)
        is_name = b"\0" not in os.fsencode(name)
    except (TypeError, ValueError):
        is_name = False
    if not is_name:
        raise UsageError(f"{given!r} cannot be the name of the output folder.")
    if not name:
        raise UsageError("the name of the output folder is empty.")
    # The shell leaves the tilde of --output=~/x alone. So did earlier releases, whose runs go on.
    with suppress(RuntimeError, OSError):
        home = Path(name).expanduser()
        if name.startswith("~") and (home.exists() or not Path(name, "run.json").exists()):
            return home
    return Path(name)


def step_of(checkpoint: Path) -> int:
    return int(checkpoint.stem.removeprefix("step-"))


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = _output_path(path)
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
            warning = f"warning: {self.path} cannot be locked. Start no other run in it."
            print(warning, file=sys.stderr)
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

    def unused(self, pattern: str) -> Path:
        """The first of the numbered names that nothing has."""
        names = (self.path / pattern.format(number) for number in itertools.count(1))
        return next(path for path in names if not path.exists())

    def set_results_aside(self) -> Path:
        aside = self.unused("earlier-{}")
        for path in self.results():
            target = aside / path.relative_to(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
        return aside

    def write_description(self, description: Description) -> None:
        with replacing(self.path / "run.json") as partial:
            partial.write_text(json.dumps(description, indent=2) + "\n", "utf-8")

    def stored_description(self) -> Description | None:
        """From `run.json`, unless that is damaged or is not of the run in the checkpoints."""
        own = _description_in(self.path / "run.json")
        saved = next(filter(None, map(_description_in, self.checkpoints())), None)
        if own and saved and solution_inputs(own) != solution_inputs(saved):
            return saved
        return own or saved

    def has_sound_description(self) -> bool:
        return _description_in(self.path / "run.json") == self.stored_description()

    def _matching(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in self.path.glob(pattern) if path.is_file()]


def _description_in(path: Path) -> Description | None:
    try:
        if path.suffix == ".json":
            return read_description(path.read_bytes(), path)
        with path.open("rb") as file, np.load(file) as archive:
            return read_description(str(archive["description"]), path)
    except UsageError:
        raise
    except DAMAGE:
        return None


class StudyFolder(RunFolder):
    def results(self) -> list[Path]:
        return self._matching("convergence.csv", "convergence.png", "trials/trial-*.json")
