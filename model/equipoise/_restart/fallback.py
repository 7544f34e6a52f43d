"""Keep a recent healthy state in memory, since the last ones before a blow-up are ruined."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from equipoise._model.core import Core
from equipoise._restart.checkpoint import Checkpoint
from equipoise._state.state import State

_SPAN = 10  # steps between copies, and over which growth is judged
# An instability shows as the sudden growth of one of these: by this factor, and beyond this floor.
_ENERGIES, _ENERGY_GROWTH, _LEAST_ENERGY = ("energy_remainder", "physics_energy"), 10, 1e-8
_COURANTS, _COURANT_GROWTH, _LEAST_COURANT = ("courant_horizontal", "courant_vertical"), 2, 0.2


class Health:
    """Judges each step's diagnostics by those of 10 to 20 steps before."""

    def __init__(self, first: Mapping[str, float]) -> None:
        self._signs = deque([_signs(first)], maxlen=2 * _SPAN)
        self._calm_steps = _SPAN

    @property
    def is_good(self) -> bool:
        """One calm step proves nothing, since a growing wave passes through zero."""
        return self._calm_steps >= _SPAN

    def judge(self, row: Mapping[str, float]) -> None:
        earlier = np.max([*self._signs][: max(len(self._signs) - _SPAN, 1)], axis=0)
        growth = np.repeat([_ENERGY_GROWTH, _COURANT_GROWTH], 2)
        floors = np.repeat([_LEAST_ENERGY * abs(row["energy"]), _LEAST_COURANT], 2)
        self._signs.append(signs := _signs(row))
        is_calm = np.all(signs <= np.maximum(growth * earlier, floors))
        self._calm_steps = self._calm_steps + 1 if is_calm else 0


def _signs(row: Mapping[str, float]) -> np.ndarray:
    return np.abs([row.get(name, 0.0) for name in (*_ENERGIES, *_COURANTS)])


class _Copy(NamedTuple):
    checkpoint: Checkpoint
    state: State


class Fallback:
    """Every method is collective."""

    def __init__(self, core: Core, row: Mapping[str, float], checkpoint: Checkpoint) -> None:
        self._core, self._health, self._latest = core, Health(row), checkpoint
        self._copies = deque([self._copy()], maxlen=2)
        self._is_good, self.is_stepping = True, False

    @property
    def has_failed_in_a_step(self) -> bool:
        """And not in a callback, or over a file."""
        return self.is_stepping and self._core.clock.step == self._latest.step

    def note_step(self, row: Mapping[str, float], checkpoint: Checkpoint) -> None:
        """`checkpoint` is the one that would be written now."""
        self._latest = checkpoint
        self._health.judge(row)
        self._is_good = self._core.comm.bcast(self._health.is_good)
        if self._is_good and checkpoint.step >= self._copies[-1].checkpoint.step + _SPAN:
            spare = self._copies.popleft().state if len(self._copies) > 1 else None
            self._copies.append(self._copy(spare))

    def last_good(self) -> tuple[Checkpoint, State]:
        if self._is_good and self._core.clock.step == self._latest.step:
            return self._latest, self._core.state
        return self._copies[-1 if self._is_good else 0]  # an instability begins before it shows

    def _copy(self, spare: State | None = None) -> _Copy:
        state = spare or self._core.state.like()
        state.copy_from(self._core.state)
        return _Copy(self._latest, state)
