"""Carry out the runs of an entry, in folders that only the present source code has written."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from equipoise import UsageError
from equipoise.plots._runs import Run
from validation.digests import digest, source_digest
from validation.entries import Entry


class RunFailure(Exception):
    """A run did not reach its end."""


def equipoise(*arguments: object, ranks: int = 1, log: Path | None = None) -> int:
    """Returns the exit status. What it prints goes to the end of the log, if there is one."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    # Without -P, a package in the working folder could take the place of the one in the digest.
    command = [*launcher, sys.executable, "-P", "-m", "equipoise", *map(str, arguments)]
    sys.stdout.flush()
    with (
        log.open("a") if log else nullcontext() as output,
        subprocess.Popen(command, stdout=output, stderr=output) as process,
    ):
        try:
            return process.wait()
        except KeyboardInterrupt:
            process.wait()  # Ctrl-C reached the run too, and it is writing a checkpoint
            raise


def _is_finished(folder: Path) -> bool:
    try:
        return Run(folder).status == "finished"
    except UsageError:
        return False


class Runner:
    def __init__(self, results: Path, ranks: int, jobs: int = 1) -> None:
        self._source, self._ranks, self._jobs = source_digest(), ranks, jobs
        self.root = results / self._source

    def folder(self, name: str, arguments: str) -> Path:
        """The command counts too, since a resumed run keeps a flag that has been dropped."""
        return self.root / f"{name}-{digest(shlex.split(arguments))[:6]}"

    def folders(self, entry: Entry) -> list[Path]:
        return [self.folder(name, arguments) for name, arguments in entry.runs.items()]

    def complete(self, entries: Iterable[Entry]) -> dict[str, str]:
        """Finish their runs. Returns what went wrong, by the name of the run."""
        runs = {name: arguments for entry in entries for name, arguments in entry.runs.items()}
        if self._jobs == 1:
            faults = list(map(self._fault_of, runs, runs.values()))
        else:
            # After Ctrl-C, `map` drops the runs that wait, and the pool lets the others save.
            with ThreadPoolExecutor(self._jobs) as pool:
                faults = list(pool.map(self._fault_of, runs, runs.values()))
        return {name: fault for name, fault in zip(runs, faults, strict=True) if fault}

    def _fault_of(self, name: str, arguments: str) -> str:
        try:
            self._finish(name, arguments)
        except (RunFailure, OSError) as error:
            return str(error)
        return ""

    def _finish(self, name: str, arguments: str) -> None:
        """Start or resume the run. Raises `RunFailure` unless it is then finished."""
        folder, words = self.folder(name, arguments), shlex.split(arguments)
        if _is_finished(folder):
            print(f"{name}: already finished, by the same source code")
            return
        if source_digest() != self._source:
            sys.exit("The source code has changed since the start. Start again.")
        print(f"{name}: equipoise {shlex.join(words)}")
        self.root.mkdir(parents=True, exist_ok=True)
        log = self.root / f"{folder.name}.log" if self._jobs > 1 else None
        try:
            status = equipoise(*words, "--output", folder, "--resume", ranks=self._ranks, log=log)
        finally:
            if source_digest() != self._source:
                shutil.rmtree(folder, ignore_errors=True)  # it may be the work of either version
                sys.exit(f"The source code changed while {name} ran. Start again.")
        if status:
            raise RunFailure(
                f"{name} failed, with exit status {status}" + f" (see {log})" * bool(log)
            )
        # A study has no run.json, and its exit status is 0 only at its end.
        if words[0] == "run" and not _is_finished(folder):
            raise RunFailure(f"{name} stopped before its end")
