"""Terms that Firedrake assembles at each use."""

from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
from ufl import Form

from equipoise._equations.horizontal import mass
from equipoise._equations.metric import space_of
from equipoise._equations.terms import Input, Kernel, Term, Terms
from equipoise._experiment.planet import Planet
from equipoise._forms.assembler import Assembler
from equipoise._forms.metric import FunctionMetric
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid


class AssembledTerms(Terms):
    def __init__(self, grid: Grid, planet: Planet) -> None:
        super().__init__(grid)
        self._grid, self._planet, self.assembler = grid, planet, Assembler(grid)

    def metric(self, rule: str) -> FunctionMetric:
        return FunctionMetric(self.assembler, self._planet, rule)

    def build(self, term: Term) -> Kernel | None:
        m, count = self.metric(term.rule), self._grid.levels.count
        symbols = [
            m.number(str(position)) if space == "number" else m.function(str(position), space)
            for position, space in enumerate(term.inputs)
        ]
        forms = [term.form(*symbols, m.test(space), m) for space in term.outputs]
        if not any(form.arguments() for form in forms):  # UFL reduces a zero form to one without
            return None
        results = list(map(self._result, forms, term.outputs))
        diagnose = self.diagnosis(m)

        def kernel(
            outputs: Sequence[Field], inputs: Sequence[Input], scale: float, add: bool
        ) -> None:
            for symbol, value in zip(symbols, inputs, strict=True):
                if isinstance(value, Field):
                    self.assembler.transfer.to_function(value, symbol)
                else:
                    symbol.assign(value)
            diagnose()
            for out, result in zip(outputs, results, strict=True):
                out[:, :count] = scale * result() + (out[:, :count] if add else 0)

        return kernel

    def diagnosis(self, m: FunctionMetric) -> Callable[[], None]:
        """Brings up to date what the forms of this metric have diagnosed."""
        projections = [self._projection(form, function) for form, function in m.diagnosed]

        def diagnose() -> None:
            for source, by, target in m.shifts:
                self.assembler.transfer.shift(source, by, target)
            for project in projections:
                project()

        return diagnose

    def _result(self, form: Form, space: str) -> Callable[[], np.ndarray | float]:
        grid, levels = self._grid, self._grid.levels
        if not form.arguments():
            return lambda: 0.0
        if space in ("rho", "w", "zeta", "face"):
            out = self.assembler.shared(("result", space), lambda: fd.Function(grid.spaces[space]))
            project = self._projection(form, out)
            return lambda: self.assembler.transfer.from_function(project())
        rows = self.assembler.rows(form)
        if space == "total":
            return lambda: rows().reshape(grid.cell_count, -1, levels.count).sum(axis=1)
        return lambda: rows() / (levels.thickness if space == "u" else levels.gap)

    def _projection(self, form: Form, out: fd.Function) -> Callable[[], fd.Function]:
        """Solves ⟨out, test⟩ = form, in a space whose mass matrix is diagonal."""
        space, assemble = space_of(out), self.assembler.prepare(form)
        inverse = self.assembler.shared(("inverse mass", space), lambda: self._inverse_mass(space))

        def project() -> fd.Function:
            weights = inverse.dat.data_ro
            out.dat.data[:] = np.where(weights == 0, 0, assemble().dat.data_ro * weights)
            return out

        return project

    def _inverse_mass(self, space: str) -> fd.Function:
        grid, m = self._grid, self.metric("lobatto" if space == "zeta" else "gauss")
        function = fd.Function(grid.spaces[space])
        function.dat.data[:] = 1
        diagonal = fd.assemble(mass(function, m.test(space), m)).dat.data_ro
        function.dat.data[:] = 1 / np.where(diagonal == 0, np.inf, diagonal)  # off the faces
        if space == "w":
            nodes = grid.spaces.nodes(space).stacked(grid.levels.count + 1)
            function.dat.data_with_halos[nodes[..., [0, -1]]] = 0
        return function
