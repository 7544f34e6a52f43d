"""What each process declares that it has passed to the air in a step, through ground and lid."""

from typing import Any

import numpy as np

from equipoise._state.discretisation import Discretisation


class Inflows:
    """Means over the step for each column, positive into the air, in W/m² and kg/(m² s)."""

    def __init__(self, on: Discretisation) -> None:
        self._count = on.grid.column_count
        self.by_name: dict[str, np.ndarray] = {}  # rows: ground, lid and water

    def add(self, name: str, ground: Any = 0.0, lid: Any = 0.0, water: Any = 0.0) -> None:
        """The energy includes that which the water carries."""
        rows = self.by_name.setdefault(name, np.zeros((3, self._count)))
        for row, value in zip(rows, (ground, lid, water), strict=True):
            row += value

    def total(self) -> np.ndarray:
        return sum(self.by_name.values(), np.zeros((3, self._count)))
