"""A pass over the cells, compiled. On a tape it brings its tangent and its transpose."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from equipoise._generator.cells import Output
from equipoise._generator.derivatives import ADJOINT, CHANGE, leaves, tangent_of, transpose_of
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._tape.tape import NOW, Tape, put

# Takes the outputs, the inputs by name, a factor, and whether to add to the outputs.
Compiled = Callable[[Sequence[Field], Mapping[str, Any], float, bool], None]


class Pass:
    """Its derivatives are compiled when they are first needed, by all ranks together."""

    def __init__(
        self,
        name: str,
        outputs: tuple[Output, ...],
        compiler: Callable[[str, tuple[Output, ...]], Compiled],
        grid: Grid,
    ) -> None:
        self._name, self._outputs, self._compiler, self._grid = name, outputs, compiler, grid
        self._run, self._reads = compiler(name, outputs), _names_in(outputs)
        self._tangents: dict[frozenset[str], Compiled] = {}
        self._transposes: dict[frozenset[str], tuple[list[str], Compiled]] = {}
        self._needs: dict[frozenset[str], list[str]] = {}

    def __call__(
        self, outputs: Sequence[Field], given: Mapping[str, Any], scale: float, add: bool
    ) -> None:
        if tape := NOW[-1]:
            self._record(tape, outputs, given, scale, add)
        self._run(outputs, given, scale, add)

    def _record(
        self, tape: Tape, outs: Sequence[Field], given: Mapping[str, Any], scale: float, add: bool
    ) -> None:
        names = [name for name in self._reads if tape.varies(given[name])]
        if (key := frozenset(names)) not in self._needs:
            used = _names_in(tangent_of(self._outputs, key))
            self._needs[key] = [name for name in used if name in self._reads]
        point = {
            name: tape.kept(value) if isinstance(value := given[name], Field) else float(value)
            for name in self._needs[key]
        }

        def tangent(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            changes = {name: d for name, d in zip(names, ins, strict=True) if d is not None}
            values = point | {CHANGE + name: change for name, change in changes.items()}
            self._tangent(frozenset(changes))(outs, values, scale, add)

        def transposed(ins: Sequence[Any], outs: Sequence[Any], add: bool) -> None:
            into = {name: a for name, a in zip(names, ins, strict=True) if a is not None}
            values = point | {f"{ADJOINT}{number}": out for number, out in enumerate(outs)}
            self._transpose(into, values, scale, add)

        tape.record([given[name] for name in names], outs, tangent, transposed, add)

    def _tangent(self, varying: frozenset[str]) -> Compiled:
        if varying not in self._tangents:
            outputs = tangent_of(self._outputs, varying)
            self._tangents[varying] = self._compiler(f"tangent_of_{self._name}", outputs)
        return self._tangents[varying]

    def _transpose(self, into: dict[str, Any], values: dict, scale: float, add: bool) -> None:
        if (varying := frozenset(into)) not in self._transposes:
            outputs = transpose_of(self._outputs, varying)
            kernel = self._compiler(f"transpose_of_{self._name}", tuple(outputs.values()))
            self._transposes[varying] = [*outputs], kernel
        names, kernel = self._transposes[varying]
        totals = {n: self._grid.new("total") for n in names if not isinstance(into[n], Field)}
        kernel([totals.get(name, into[name]) for name in names], values, scale, add)
        for name, adjoint in into.items():
            if name in totals or name not in names:
                put(adjoint, np.array(totals[name].sum() if name in totals else 0.0), add)


def _names_in(outputs: tuple[Output, ...]) -> list[str]:
    return sorted({atom.name for out in outputs for row in out.rows for atom in leaves(row.factor)})
