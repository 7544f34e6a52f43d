"""All the fields that a step needs of the one before."""

from collections.abc import Sequence

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.component import Stored
from equipoise._experiment.water import Water
from equipoise._geometry.dynamics import Dynamics
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid

# Before a field's name, these make its key.
TRACER, STORED, MEMORY = "tracer_", "stored_", "memory_"


class State(Dynamics):
    """`arrays` holds every field by its key. Copies and checkpoints need know no more than that."""

    def __init__(self, grid: Grid, water: Sequence[Water], tracers: Sequence[str]) -> None:
        super().__init__(grid)
        self.grid, self.water = grid, {kind.name: kind for kind in water}
        # Per kg of the whole air, and with the water first.
        self.tracers: dict[str, Field] = {name: grid.new("rho") for name in (*self.water, *tracers)}
        self.precipitation = np.zeros(grid.column_count)  # kg/m²
        self.stored: dict[str, Stored] = {}
        self.arrays: dict[str, np.ndarray] = {
            **self.fields,
            **{TRACER + name: field for name, field in self.tracers.items()},
            "precipitation": self.precipitation,
        }

    def store(self, about: Stored) -> None:
        if about.name in self.stored or about.name in self.tracers:
            raise UsageError(f"there is already a tracer or a stored field named {about.name!r}.")
        self.stored[about.name], grid = about, self.grid
        self.arrays[STORED + about.name] = (
            np.zeros(grid.column_count) if about.surface else grid.new("rho")
        )

    def stored_values(self, name: str) -> np.ndarray:
        """A view, as (column, level), or by column alone."""
        array = np.asarray(self.arrays[STORED + name])
        return array[:, : self.grid.levels.count] if array.ndim > 1 else array

    def dry_part(self) -> np.ndarray:
        """Of moist air's mass."""
        part = 1 - self.tracers["vapour"]
        for name in [*self.water][1:]:
            part -= self.tracers[name]
        return part

    def like(self) -> "State":
        """A new one with the same fields, all zero."""
        other = State(self.grid, [*self.water.values()], [*self.tracers][len(self.water) :])
        for about in self.stored.values():
            other.store(about)
        other.arrays |= {k: self.grid.new("rho") for k in self.arrays if k.startswith(MEMORY)}
        return other

    def copy_from(self, other: "State", in_place_only: bool = False) -> None:
        """Of all that both have, or only of those that the wind does not carry."""
        for key in self.arrays.keys() & other.arrays.keys():
            if not (in_place_only and (key in self.fields or key.startswith(TRACER))):
                np.copyto(self.arrays[key], other.arrays[key])
