"""Assemble forms into the rows of our arrays."""

from collections.abc import Callable, Hashable
from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from equipoise._equations.metric import space_of
from equipoise._forms.transfer import Transfer
from equipoise._geometry.grid import Grid


class Assembler:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.transfer = grid, Transfer(grid)
        self._shared: dict[Hashable, fd.Function] = {}

    def shared(self, key: Hashable, make: Callable[[], fd.Function]) -> fd.Function:
        """A function that is made once for all forms."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def prepare(self, form: ufl.Form) -> Callable[[], fd.Cofunction]:
        """Spare a form the symbolic work of each `assemble`."""
        space = form.arguments()[0].function_space()
        tensor = self.shared(("load", space.name), lambda: fd.Cofunction(space.dual()))
        return partial(get_assembler(form).assemble, tensor=tensor)

    def rows(self, form: ufl.Form) -> Callable[[], np.ndarray]:
        """Evaluates a linear form. Rows on the ground, where w = 0, are left out."""
        space, assemble = space_of(form.arguments()[0]), self.prepare(form)
        mask = self.grid.levels.is_interior if space in ("w", "omega") else 1
        return lambda: np.where(mask, self.transfer.from_load(assemble(), space), 0)
