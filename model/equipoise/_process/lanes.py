"""How many doubles a kernel treats at once.

The ranks exchange rows that are padded to a multiple of this, so all must have the same number.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from equipoise._errors import UsageError
from equipoise._process.world import started_world

if TYPE_CHECKING:
    from mpi4py import MPI

VARIABLE = "EQUIPOISE_LANES"
# By NumPy's names for the instructions. All else, such as NEON and SSE2, has 128 bits.
_WIDER = {8: {"AVX512F", "X86_V4"}, 4: {"AVX", "AVX2", "X86_V3"}}
_agreed: int | None = None


def lanes() -> int:
    """The job's number, or this rank's own if they have not agreed on one."""
    return _agreed or _parsed(_wish())


def agree_on_lanes() -> None:
    """Collective over all ranks, which take the least."""
    global _agreed
    if world := started_world():
        _agreed = min(_parsed(wish) for wish in world.allgather(_wish()))


def check_same_lanes(own: int, comm: MPI.Comm) -> None:
    if len(counts := set(comm.allgather(own))) > 1:
        raise UsageError(
            "these ranks are on processors with vectors of different widths. Import Model before "
            f"Firedrake or PETSc, or set {VARIABLE}={min(counts)} for all of them."
        )


def _wish() -> str:
    """GCC passes vectors that are wider than the registers through memory, three times slower."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    widest = max((count for count, names in _WIDER.items() if names & present), default=2)
    return os.environ.get(VARIABLE, "").strip() or str(widest)


def _parsed(wish: str) -> int:
    if wish not in ("2", "4", "8"):
        raise UsageError(f"{VARIABLE} must be 2, 4 or 8, not {wish!r}.")
    return int(wish)
