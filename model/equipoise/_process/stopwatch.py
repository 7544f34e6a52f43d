"""Where a step's time goes, for `-log_view` and for the benchmark."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

PARTS = ("explicit", "mass", "vertical", "diagnostics")
_EVENTS = {part: PETSc.Log.Event(f"Equipoise{part.title()}") for part in PARTS}


class Stopwatch:
    """`seconds` counts each part without the parts that ran inside it."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PARTS, 0.0)

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        start, counted = time.perf_counter(), sum(self.seconds.values())
        with _EVENTS[name]:
            yield
        inside = sum(self.seconds.values()) - counted
        self.seconds[name] += time.perf_counter() - start - inside
