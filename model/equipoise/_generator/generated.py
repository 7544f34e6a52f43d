"""Terms whose kernels are generated from their forms."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from ufl import Form

from equipoise._equations.terms import FormFunction, Input, Kernel, Outputs, Term, Terms
from equipoise._experiment.planet import Planet
from equipoise._generator.atoms import GAUSS, WEIGHT, Points, Sample, Test
from equipoise._generator.cells import Output, cell_source
from equipoise._generator.compiled import Compiled, Pass
from equipoise._generator.functions import LIBRARY
from equipoise._generator.passes import row_passes, term_passes
from equipoise._generator.polynomials import Call, Polynomial, Untranslatable
from equipoise._generator.rows import Row
from equipoise._generator.symbols import SymbolicMetric, height_of
from equipoise._generator.tables import TableValues
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, Struct, logged_calls, source
from equipoise._tape.tape import NOW, STAND_INS

_SUMMED = ("zeta", "face")  # the spaces of fields, and not loads, whose rows the ranks share
_MOST_CALLS = 2000  # that are kept


class GeneratedTerms(Terms):
    def __init__(self, grid: Grid, planet: Planet) -> None:
        super().__init__(grid)
        self._grid, self._planet = grid, planet
        self.tables, self.grid_struct = TableValues(grid), _grid_struct(grid, self._is_wanted)
        self.sources: dict[str, str] = {}  # the C of each kernel so far
        self.passes: dict[str, Callable[[], dict[str, str]]] = {}  # and the passes before it
        self._calls: dict[tuple, list[Callable[[], None]]] = {}
        self._last_calls: list[Callable[[], None]] = []  # if they were all that a kernel did

    def apply(
        self, out: Outputs, form: FormFunction, inputs: Sequence[Input], scale: float, add: bool
    ) -> None:
        """A step repeats its calls, which on a small grid take longer to prepare than to run."""
        arguments = (*out, *inputs) if isinstance(out, tuple) else (out, *inputs)
        key = (form, scale, add, *[getattr(argument, "key", argument) for argument in arguments])
        try:
            calls = None if self._skips or NOW[-1] else self._calls.get(key, [])
        except TypeError:  # an array that is no field
            calls = None
        for call in calls or ():
            call()
        if not calls:
            self._last_calls = []
            super().apply(out, form, inputs, scale, add)
            if calls is not None:
                if len(self._calls) > _MOST_CALLS:
                    self._calls.clear()
                self._calls[key] = self._last_calls

    def build(self, term: Term) -> Kernel | None:
        grid, names = self._grid, _input_names(term)
        m = SymbolicMetric(grid, self._planet, term.rule)
        symbols = [
            m.number(name) if space == "number" else m.function(name, space)
            for name, space in zip(names, term.inputs, strict=True)
        ]
        forms = [term.form(*symbols, m.test(space), m) for space in term.outputs]
        results = tuple(map(partial(_output, m=m), forms, term.outputs))
        if not any(result.rows for result in results):
            return None
        main = self._pass(_name_of(term), results, m)
        self.passes[_name_of(term)] = partial(term_passes, term, forms, results, m)
        atoms = (atom for result in results for row in result.rows for atom in row.factor.all_atoms)
        used = {atom.name for atom in atoms if isinstance(atom, Sample)}
        sums = {
            name: (self._pass("face_sum", (_face_sum(sample, m.faces),), m), grid.new("face"))
            for name, sample in m.face_sums.items()
            if name in used
        }
        is_summed = bool(sums or set(_SUMMED) & set(term.outputs))
        is_all_c = not m.constants and not (is_summed and grid.comm.size > 1)

        def kernel(
            outputs: Sequence[Field], inputs: Sequence[Input], scale: float, add: bool
        ) -> None:
            if add and set(_SUMMED) & set(term.outputs):
                raise ValueError(f"a term can set a field in {_SUMMED}, but not add to it")
            given: dict[str, Any] = dict(zip(names, inputs, strict=True))
            for name, (constant, position) in m.constants.items():
                given[name] = STAND_INS.get(id(constant), constant.values())[position, ...]
            with logged_calls() as calls:
                for name, (add_both_sides, field) in sums.items():
                    if self._skips:
                        field.fill(0)
                    add_both_sides([field], given, 1.0, False)
                    grid.face_rows.sum_over_ranks(field)
                    given[name] = field
                main(outputs, given, scale, add)
            self._last_calls = calls if is_all_c else []
            for out in outputs:
                if out.space in _SUMMED:
                    grid.shared_rows[out.space].sum_over_ranks(out)

        return kernel

    def _pass(self, name: str, outputs: tuple[Output, ...], m: SymbolicMetric) -> Pass:
        return Pass(name, outputs, partial(self._compile, m=m), self._grid)

    def _compile(self, name: str, outputs: tuple[Output, ...], m: SymbolicMetric) -> Compiled:
        grid, values = self._grid, self.tables
        # A column on its own is a cell of degree 1, and memory is then read straight through.
        is_by_column = all(map(_is_by_column, outputs))
        degree, is_slice = (1, False) if is_by_column else (grid.degree, grid.chart.is_slice)
        code, tables, inputs = cell_source(f"term_{name}", outputs, degree, is_slice)
        self.sources[name], self.passes[name] = code, partial(row_passes, outputs)
        headers = (source(header, __package__) for header in ("functions.h", "cells.h"))
        library = Library(*headers, code, comm=grid.comm, P=degree, IS_SLICE=int(is_slice))
        function = getattr(library, f"term_{name}")
        arrays = (
            values.horizontal(table, points) if points else values.vertical(table, m.profiles)
            for table, points in tables
        )
        cells = grid.column_count if is_by_column else grid.cell_count
        fixed = self.grid_struct, cells, Struct(*arrays)

        def run(
            outputs: Sequence[Field], given: Mapping[str, Any], scale: float, add: bool
        ) -> None:
            plain = [v if isinstance(v := given[name], Field) else float(v) for name in inputs]
            function(*fixed, float(scale), add, *outputs, *plain)

        return run


def _output(form: Form, space: str, m: SymbolicMetric) -> Output:
    """The form's rows, divided by what `Terms` promises for this space."""
    rows = m.rows(form)
    if any(row.test.space != space for row in rows):
        raise Untranslatable("a test function other than the one that was given")
    if space != "total":
        rows = [row._replace(factor=row.factor / height_of(space)) for row in rows]
    if space == "face" or all(row.is_at_nodes and row.points == GAUSS for row in rows):
        return Output(space, tuple(row._replace(factor=m.per_area(row)) for row in rows))
    areas = {"rho": "inverse_column_area", "w": "inverse_column_area", "zeta": "inverse_node_area"}
    return Output(space, tuple(rows), areas.get(space, ""))


def _is_by_column(output: Output) -> bool:
    atoms = [atom for row in output.rows for atom in row.factor.all_atoms]
    samples = [atom for atom in atoms if isinstance(atom, Sample)]
    return (
        output.space in ("rho", "w")
        and not output.node_scale
        and all(row.is_at_nodes for row in output.rows)
        and WEIGHT not in atoms
        and all(sample.nodes == GAUSS and not any(sample.slopes) for sample in samples)
        # The C library's functions are faster on many values at once.
        and not any(isinstance(atom, Call) and atom.function in LIBRARY for atom in atoms)
    )


def _face_sum(sample: Sample, faces: Sequence[Points]) -> Output:
    """Each of a face's two cells adds its own value."""
    value = Polynomial.of(sample)
    rows = (Row(points, Test("test", "face", axis), value) for axis, points in enumerate(faces))
    return Output("face", tuple(rows))


def _name_of(term: Term) -> str:
    """Such as flux_of_rho_u_on_u. A form with few inputs may be used with several kinds."""
    name = getattr(term.form, "__name__", "")
    inputs = ["of", *term.inputs] if len(term.inputs) <= 2 else []
    return "_".join([name if _suits_c(name) else "form", *inputs, "on", *term.outputs])


def _input_names(term: Term) -> list[str]:
    """Those of the form's own parameters, where C can have them."""
    names = list(inspect.signature(term.form).parameters)[:-2]
    is_reserved = any(name.startswith("constant") or name.endswith("_sum") for name in names)
    if len(names) == len(term.inputs) and all(map(_suits_c, names)) and not is_reserved:
        return names
    return [f"input{position}" for position in range(len(term.inputs))]


def _suits_c(name: str) -> bool:
    return name.isascii() and name.isidentifier()


def _grid_struct(grid: Grid, is_wanted: np.ndarray) -> Struct:
    levels, nodes = grid.levels, grid.node_rows
    node_area = grid.lobatto_weights * grid.lobatto.determinant
    node_rows, node_revisits = (
        table.reshape(*node_area.shape[:2], -1)[..., : node_area.shape[2]]
        for table in (nodes.of_slot, nodes.revisits)
    )
    whole_area = np.bincount(node_rows.ravel(), node_area.ravel())[:, None]
    nodes.sum_over_ranks(whole_area)
    return Struct(
        levels.width // LANES,
        grid.vector_rows.of_slot,
        grid.vector_signs,
        grid.vector_rows.revisits,
        grid.face_rows.of_slot,
        grid.face_rows.revisits,
        node_rows,
        node_revisits,
        1 / grid.column_area,
        1 / whole_area[node_rows],
        levels.padded(np.full(levels.count, -1)),
        levels.padded(np.where(levels.is_interior, -1, 0)),
        is_wanted,
    )
