"""Where a step's time goes, for `-log_view` and for the benchmark."""

import time

from petsc4py import PETSc

PARTS = ("explicit", "mass", "vertical", "sound", "tracers", "physics", "diagnostics")
_EVENTS = {part: PETSc.Log.Event(f"Equipoise{part.title()}") for part in PARTS}


class Stopwatch:
    """`seconds` counts each part without the parts that ran inside it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.seconds = dict.fromkeys(PARTS, 0.0)

    def part(self, name: str) -> "_Part":
        """A context manager."""
        return _Part(self.seconds, name)


class _Part:
    def __init__(self, seconds: dict[str, float], name: str) -> None:
        self._seconds, self._name = seconds, name

    def __enter__(self) -> None:
        _EVENTS[self._name].begin()
        self._start = time.perf_counter() - sum(self._seconds.values())

    def __exit__(self, *error: object) -> None:
        self._seconds[self._name] += time.perf_counter() - sum(self._seconds.values()) - self._start
        _EVENTS[self._name].end()
