"""The vertical step's residual and powers, generated from their forms."""

import resource
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations.column import UNKNOWNS, VerticalPowers, VerticalTerms, column_forms
from equipoise._errors import UsageError
from equipoise._experiment.settings import Settings
from equipoise._generator.atoms import GAUSS, IS_INTERIOR, Sample
from equipoise._generator.columns import Stages, Vectors, column_source
from equipoise._generator.derivatives import ADJOINT, CHANGE, tangent_of_stages, transpose_of_stages
from equipoise._generator.generated import GeneratedTerms
from equipoise._generator.passes import column_passes
from equipoise._generator.polynomials import ZERO, Polynomial, call
from equipoise._generator.symbols import SymbolicMetric
from equipoise._generator.tables import Table
from equipoise._geometry.field import aligned_zeros
from equipoise._geometry.levels import LANES
from equipoise._kernels.columns import Columns
from equipoise._kernels.library import Library, Struct, source
from equipoise._process.limits import soft_limit
from equipoise._tape.tape import Tape, put

_VECTORS: Vectors = (
    *((level, tuple(f"{level}_{name}" for name in UNKNOWNS)) for level in ("old", "star", "new")),
    ("background", ("background_theta",)),
    ("slope_velocities", ("old_slope_velocity", "new_slope_velocity", "", "")),
)
_VECTORS += (
    *((CHANGE + name, tuple(CHANGE + field for field in fields)) for name, fields in _VECTORS),
    ("adjoints", tuple(f"{ADJOINT}{slot}" for slot in range(len(UNKNOWNS)))),
)
_SPARE_VECTORS = 8  # on the stack, for each level: for the C library's functions, and for Python


class _StagingMetric(SymbolicMetric):
    """What is diagnosed is worked out once, and kept."""

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns.grid, columns.planet, "gauss")
        self.stages: list[tuple[str, Polynomial]] = []

    def diagnose(self, space: str, term: Callable[..., Form], *arguments: Expr) -> Expr:
        if space == "theta":  # a stage has no place for the lid
            return super().diagnose(space, term, *arguments)
        value = self.projected(term(*arguments, self.test(space), self), space)
        self.stages.append((f"stage{len(self.stages)}", value))
        return self.function(self.stages[-1][0], space)


class GeneratedVerticalTerms(VerticalTerms):
    def __init__(
        self,
        terms: GeneratedTerms,
        columns: Columns,
        settings: Settings,
        background_theta: np.ndarray,
    ) -> None:
        self._terms, self._columns, self._metric = terms, columns, _StagingMetric(columns)
        self._fixed: dict[str, Any] = {}
        if columns.grid.heights.has_ground:
            self._fixed["slope_velocities"] = columns.new_vector()
        if settings.upwind:
            vector = columns.new_vector()
            columns.pack([background_theta], vector)
            self._fixed["background"] = vector[:, 0].copy()

        forms = column_forms(settings, columns.damping, columns.grid.spacing, self._metric)
        (on_w, *others), powers = (list(map(self._metric.in_column, part)) for part in forms)
        on_w = call("choose", Polynomial.of(IS_INTERIOR), on_w, Polynomial.of(Sample("new_w", "w")))
        others += [ZERO] * (len(UNKNOWNS) - 1 - len(others))
        self._stages, self._rows = tuple(self._metric.stages), (on_w, *others)
        self._residual = self._compile("vertical_residual", self._stages, self._rows)
        self._powers = self._compile("vertical_powers", self._stages, tuple(powers), is_summed=True)
        self._derivatives: dict[tuple, Callable[..., None]] = {}

    def residual(self, old: np.ndarray, star: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
        self._residual(out, old=old, star=star, new=new)

    def set_slope_velocity(self, level: str, slope_velocity: np.ndarray) -> None:
        vector = self._fixed["slope_velocities"]
        self._columns.pack([slope_velocity], vector, first=int(level == "new"))

    def powers(self, old: np.ndarray, new: np.ndarray) -> VerticalPowers:
        area = self._columns.grid.column_area
        per_area = np.empty((len(VerticalPowers._fields), self._columns.shape[0] * LANES))
        self._powers(per_area, old=old, new=new)
        return VerticalPowers(*np.sum(per_area[:, : len(area)] * area, axis=1))

    def record(
        self,
        tape: Tape,
        fields: Mapping[str, np.ndarray],
        vectors: tuple[np.ndarray, np.ndarray],
        outputs: Sequence[np.ndarray],
    ) -> None:
        """The last residual, with `star` for `old`, from the fields that were packed to its rows.

        The fields have the names of the forms' functions.
        """
        columns, (old, new) = self._columns, (vector.copy() for vector in vectors)
        point: dict[str, Any] = {name: vector.copy() for name, vector in self._fixed.items()}
        point |= {"old": old, "star": old, "new": new, "dt": self.dt}
        work, rows = aligned_zeros(4, *columns.shape), columns.grid.new("rho")

        def tangent(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            changes = {name: d for name, d in zip(fields, ins, strict=True) if d is not None}
            packed = dict(zip(("old", "new", "slope_velocities"), work, strict=False))
            for vector, names in _VECTORS:
                for slot, name in enumerate(names):
                    if name in changes:
                        columns.pack([changes[name]], packed[vector], first=slot)
            given = point | {CHANGE + name: vector for name, vector in packed.items()}
            self._derivative("tangent", tuple(changes))(work[-1], **given)
            columns.unpack(work[-1], outs)

        def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            into = {name: a for name, a in zip(fields, ins, strict=True) if a is not None}
            columns.pack(outs, work[-1])
            self._derivative("transpose", tuple(into))(work, adjoints=work[-1], **point)
            for number, adjoint in enumerate(into.values()):
                vector, slot = divmod(number, len(UNKNOWNS))
                columns.kernels.unpack(columns.tables, work[vector], slot, rows if add else adjoint)
                if add:
                    put(adjoint, rows, add)

        tape.record([*fields.values()], outputs, tangent, transposed)

    def _derivative(self, kind: str, varying: tuple[str, ...]) -> Callable[..., None]:
        if (kind, varying) not in self._derivatives:
            pairs = {(n, f) for f in varying for n in (f, f.replace("old_", "star_"))}
            arguments = self._stages, self._rows[:-1], tuple(sorted(pairs))  # Π is no unknown here
            if kind == "tangent":
                stages, outputs = tangent_of_stages(*arguments)
            else:
                stages, adjoints = transpose_of_stages(*arguments)
                outputs = tuple(adjoints[name] for name in varying)
            outputs += (ZERO,) * (len(UNKNOWNS) - len(outputs))
            _check_stack(len(stages), self._columns.grid.levels.count)
            name = f"{kind}_of_vertical_residual"
            self._derivatives[kind, varying] = self._compile(name, stages, outputs)
        return self._derivatives[kind, varying]

    def _compile(
        self, name: str, stages: Stages, outputs: tuple[Polynomial, ...], is_summed: bool = False
    ) -> Callable[..., None]:
        grid, fixed = self._columns.grid, self._fixed
        code, tables, inputs = column_source(name, _VECTORS, stages, outputs, is_summed)
        self._terms.sources[name] = code
        self._terms.passes[name] = partial(column_passes, stages, outputs)
        function = getattr(Library(source("functions.h", __package__), code, comm=grid.comm), name)
        sizes = self._columns.shape[0], grid.levels.count
        values = Struct(*map(self._table, tables))

        def run(out: np.ndarray, **vectors: np.ndarray) -> None:
            given = fixed | {"dt": self.dt} | vectors
            function(*sizes, values, out, *(given[name] for name in inputs))

        return run

    def _table(self, table: Table) -> np.ndarray:
        values = self._terms.tables
        if table.is_vertical:
            return values.vertical(table, self._metric.profiles)
        by_column = values.horizontal(table, GAUSS).ravel()
        return np.pad(by_column, (0, -len(by_column) % LANES), mode="edge")


def _check_stack(stages: int, levels: int) -> None:
    """A derivative has several times the stages for which a model has made sure of room."""
    needed = (stages + _SPARE_VECTORS) * levels * LANES * 8
    if needed > soft_limit(resource.RLIMIT_STACK):
        raise UsageError(
            f"a derivative on {levels} levels would overflow the stack. Use fewer, or first raise "
            f"its limit with `ulimit -s {1024 * (needed // 2**20 + 1)}`."
        )
