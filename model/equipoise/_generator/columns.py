"""The C of a kernel over the columns, whose vectors are those of `_kernels/columns.py`.

What the forms diagnose is kept on the stack, as stages. Loops over the levels are costly, so each
stage joins the first loop that has all that it needs.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from equipoise._generator import emit
from equipoise._generator.atoms import Number, Sample
from equipoise._generator.functions import LIBRARY
from equipoise._generator.polynomials import Atom, Call, Polynomial, Untranslatable
from equipoise._generator.tables import Table, tabulated

Stages = tuple[tuple[str, Polynomial], ...]  # by name, each after those that it needs
Vectors = tuple[tuple[str, tuple[str, ...]], ...]  # by name, with the fields in each
_SLOTS = 4  # of a vector


class ColumnSource(NamedTuple):
    """The function takes the counts of blocks and levels, the tables, `out` and the inputs."""

    code: str
    tables: list[Table]
    inputs: list[str]


@lru_cache(maxsize=64)
def column_source(
    name: str, vectors: Vectors, stages: Stages, outputs: tuple[Polynomial, ...], is_summed: bool
) -> ColumnSource:
    """`out` is a vector or several, or if the levels are summed, an array of (output, column)."""
    return _ColumnKernel(vectors, stages, outputs).source(name, is_summed)


class _ColumnKernel:
    def __init__(self, vectors: Vectors, stages: Stages, outputs: tuple[Polynomial, ...]) -> None:
        self._outputs = {f"out{number}": output for number, output in enumerate(outputs)}
        needed = {sample.name for output in outputs for sample in _samples(output)}
        for name, stage in reversed(stages):
            if name in needed:
                needed |= {sample.name for sample in _samples(stage)}
        self._stages = {name: stage for name, stage in stages if name in needed}
        self._vectors = {name: fields for name, fields in vectors if needed & set(fields)}
        self._needed, self._names = needed, emit.Names()
        self._tables: dict[Table, str] = {}
        self._numbers: dict[str, None] = {}

    def source(self, name: str, is_summed: bool) -> ColumnSource:
        lines, reads, writes = [], [], []
        for vector, fields in self._vectors.items():
            slots = [slot for slot, field in enumerate(fields) if field in self._needed]
            for slot in slots:
                start = f"{vector} + ({len(fields)} * block + {slot}) * levels"
                lines.append(f"const lanes *{fields[slot]} = {start};")
            reads.append(_prefetch(vector, len(fields), max(slots) + 1))
        if is_summed:
            lines += [f"lanes {output} = ZERO;" for output in self._outputs]
        else:
            count = min(len(self._outputs), _SLOTS)
            for number, output in enumerate(self._outputs):
                later, slot = divmod(number, _SLOTS)
                block = f"({later} * blocks + block)" if later else "block"
                lines.append(f"lanes *{output} = out + ({count} * {block} + {slot}) * levels;")
            writes.append(_prefetch("out", count, count))

        loops, over = self._schedule(), emit.Loop("FOR", "i", "levels", self._leaf)
        for number, values in enumerate(loops):
            statements = {
                f"{target} +=" if is_summed and target in self._outputs else f"{target}[i] =": value
                for target, value in values.items()
            }
            ahead = (reads + writes)[number :: len(loops)]
            lines += emit.loop(over, self._names, statements, ahead)
        if is_summed:
            lines += [f"out[{n} * blocks + block] = {out};" for n, out in enumerate(self._outputs)]
        return self._function(name, lines)

    def _schedule(self) -> list[dict[str, Polynomial]]:
        loops: dict[int, dict[str, Polynomial]] = defaultdict(dict)
        loop_of: dict[str, int] = {}
        for name, value in (self._stages | self._outputs).items():
            # The C library is called ahead of a loop. The level below could be had in the same
            # loop, but the chain of operations would then be too long to overlap with the next.
            is_early = any(isinstance(a, Call) and a.function in LIBRARY for a in value.all_atoms)
            stages = (sample for sample in _samples(value) if sample.name in loop_of)
            waits = (loop_of[stage.name] + (is_early or stage.shift != 0) for stage in stages)
            loop_of[name] = max(waits, default=0)
            loops[loop_of[name]][name] = tabulated(value)
        return [loops[number] for number in sorted(loops)]

    def _leaf(self, atom: Atom) -> str:
        if isinstance(atom, Number):
            self._numbers[atom.name] = None
            return atom.name
        if isinstance(atom, Table):
            stem, index = ("vertical", "i") if atom.is_vertical else ("horizontal", "block")
            if atom not in self._tables:
                self._tables[atom] = self._names.new(stem)
            return f"{self._tables[atom]}[{index}]"
        assert isinstance(atom, Sample)
        if any(atom.slopes):
            raise Untranslatable("a horizontal derivative in the vertical step")
        return f"AT({atom.name}, {atom.shift})" if atom.shift else f"{atom.name}[i]"

    def _function(self, name: str, lines: list[str]) -> ColumnSource:
        parameters = [
            "int64_t blocks, int64_t levels, const void **tables, lanes *restrict out",
            *(f"const lanes *restrict {vector}" for vector in self._vectors),
            *(f"double {number}" for number in self._numbers),
        ]
        body = [
            f"const {'double' if table.is_vertical else 'lanes'} *restrict {array} = "
            f"tables[{position}]; /* {table.polynomial} */"
            for position, (table, array) in enumerate(self._tables.items())
        ]
        body += [emit.declare([stage], "levels") for stage in self._stages]
        body += emit.block("FOR(block, blocks)", lines)
        code = "\n".join([_AT, "", *emit.function(name, parameters, body)])
        return ColumnSource(code, list(self._tables), [*self._vectors, *self._numbers])


_AT = """/* Below the ground and above the lid, a field is zero. */
#define AT(field, shift) \\
  ((shift < 0 ? i + shift >= 0 : i + shift < levels) ? field[i + shift] : ZERO)"""


def _prefetch(vector: str, slots: int, used: int) -> str:
    """One level's share of the next block."""
    return f"EACH(n, {used}) PREFETCH({vector} + {slots} * (block + 1) * levels + {used} * i + n);"


def _samples(value: Polynomial) -> list[Sample]:
    return [atom for atom in value.all_atoms if isinstance(atom, Sample)]
