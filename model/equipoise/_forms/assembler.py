"""The metric as Firedrake functions, and the assembly of forms with it."""

from collections.abc import Callable
from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl.core.expr import Expr

from equipoise._equations import horizontal
from equipoise._equations.metric import Metric, measure
from equipoise._forms.transfer import Transfer
from equipoise._geometry.grid import Grid


class Assembler:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.transfer = grid, Transfer(grid)
        self._functions: dict[tuple[str, int], fd.Function] = {}
        self._forms: dict[tuple, ufl.Form] = {}
        self._prepared: dict[int, tuple[ufl.Form, Callable[[], fd.Cofunction]]] = {}
        self._diagonals: dict[str, np.ndarray] = {}
        self.gauss, self.lobatto = self._metric(lobatto=False), self._metric(lobatto=True)

    def coefficient(self, space: str, values: np.ndarray) -> fd.Function:
        """A new function from values that broadcast to (cell, α, β, level).

        In the space of θ they are one profile, whose last value serves for the lid too.
        """
        grid, function = self.grid, fd.Function(self.grid.spaces[space])
        if space == "theta":
            values = np.append(values, values[-1])
        nodes = grid.spaces.nodes(space).stacked(grid.levels.count + (space == "theta"))
        function.dat.data_with_halos[nodes] = values
        return function

    def inputs(self, *fields: tuple[str, np.ndarray]) -> list[fd.Function]:
        """Copy (space, array) pairs into functions, which later calls use again."""
        return [
            self.transfer.to_function(field, self._function(space, position))
            for position, (space, field) in enumerate(fields)
        ]

    def form(
        self, term: Callable[..., ufl.Form], arguments: list[Expr], space: str, metric: Metric
    ) -> ufl.Form:
        """term(*arguments, test function, metric), built once."""
        key = (term, *map(id, arguments), space, id(metric))
        if key not in self._forms:
            self._forms[key] = term(*arguments, self.test(space), metric)
        return self._forms[key]

    def test(self, space: str) -> fd.Argument:
        return fd.TestFunction(self.grid.spaces[space])

    def prepare(self, form: ufl.Form) -> None:
        """Spare a form that the fast path needs the symbolic work of each `assemble`."""
        tensor = fd.Cofunction(form.arguments()[0].function_space().dual())
        self._prepared[id(form)] = form, partial(get_assembler(form).assemble, tensor=tensor)

    def rows(self, form: ufl.Form) -> np.ndarray:
        """Assemble a linear form. Rows on the ground, where w = 0, are left out."""
        space = form.arguments()[0].function_space().name
        rows = self.transfer.from_load(self._assemble(form), space)
        return rows * self.grid.levels.is_interior if space in ("w", "omega") else rows

    def projected(self, form: ufl.Form) -> np.ndarray:
        """Solve ⟨a, test⟩ = form, in one of the spaces whose mass matrix is diagonal."""
        space = form.arguments()[0].function_space().name
        function = self._function(space, position=-1)
        return self.transfer.from_function(self.project(form, function))

    def project(self, form: ufl.Form, out: fd.Function) -> fd.Function:
        out.dat.data[:] = self._assemble(form).dat.data_ro * self._inverse_mass(out)
        return out

    def _function(self, space: str, position: int) -> fd.Function:
        if (space, position) not in self._functions:
            self._functions[space, position] = fd.Function(self.grid.spaces[space])
        return self._functions[space, position]

    def _assemble(self, form: ufl.Form) -> fd.Cofunction:
        return self._prepared[id(form)][1]() if id(form) in self._prepared else fd.assemble(form)

    def _inverse_mass(self, function: fd.Function) -> np.ndarray:
        space = function.function_space().name
        if space not in self._diagonals:
            ones = fd.Function(function.function_space())
            ones.dat.data[:] = 1
            metric = self.lobatto if space == "zeta" else self.gauss
            inverse = 1 / fd.assemble(horizontal.mass(ones, self.test(space), metric)).dat.data_ro
            if space == "w":
                nodes = self.grid.spaces.nodes(space).stacked(self.grid.levels.count + 1)
                inverse[nodes[..., [0, -1]]] = 0
            self._diagonals[space] = inverse
        return self._diagonals[space]

    def _metric(self, lobatto: bool) -> Metric:
        grid = self.grid
        space, surface = ("lobatto", grid.lobatto) if lobatto else ("rho", grid.gauss)

        def horizontally(values: np.ndarray) -> fd.Function:
            return self.coefficient(space, values[..., None])

        turns = grid.mesh.turns[:, None, None]
        turned = surface.jacobian @ turns
        jacobian = [[horizontally(turned[..., a, b]) for b in (0, 1)] for a in (0, 1)]
        return Metric(
            unit_measure=measure(grid.mesh.unit_cubes, grid.degree, lobatto),
            jacobian=ufl.as_matrix(jacobian),
            determinant=horizontally(surface.determinant * np.linalg.det(turns)),
            thickness=self.coefficient(space, grid.levels.thickness),
            z=self.coefficient(space, grid.levels.middles),
            coriolis=horizontally(grid.chart.coriolis(surface.y)),
        )
