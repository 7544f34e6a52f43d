"""The C of a kernel over the cells: from nodes to points, the factors there, and back to nodes."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from equipoise._generator import emit
from equipoise._generator.atoms import SPACES, WEIGHT, Number, Points, Sample, ScaledSample
from equipoise._generator.matrices import Matrices
from equipoise._generator.polynomials import ONE, ZERO, Atom, Depends, Polynomial
from equipoise._generator.rows import Row
from equipoise._generator.tables import Table, tabulated
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import define

_WEIGHT = Polynomial.of(Table(Polynomial.of(WEIGHT)))
_ANY_SHIFT = """/* Slower than `load`, which reaches only into the next chunk. */
INLINE lanes load_far(Here p, int rows, const lanes *field, int component, int shift, int n) {
  const Slot s = slot(p, rows, component, n);
  const int64_t width = p.grid->chunks * LANES, first = p.chunk * LANES + shift;
  const double *row = (const double *)field + s.row * width;
  double values[LANES];
  EACH(l, LANES) values[l] = first + l < 0 || first + l >= width ? 0 : row[first + l];
  return s.sign * lanes_of(values);
}
"""
_MOST_UNROLLED_TERMS = 8  # longer code runs slower, since the processor must keep decoding it


class Output(NamedTuple):
    space: str
    rows: tuple[Row, ...]
    node_scale: str = ""  # a table of the C `Grid`, by which the sums at the nodes are multiplied
    keeps_ground: bool = False  # as an adjoint on the interfaces must


class CellSource(NamedTuple):
    """The function takes the grid, cells, tables, scale and add, then the outputs and inputs."""

    code: str
    tables: list[tuple[Table, Points | None]]
    inputs: list[str]


@dataclass(frozen=True, eq=False)
class NodalSum(Atom):
    """A sum of samples with one basis, times vertical tables, such as (ρ + ρ(+1)) d/2.

    It is added up at the nodes and then interpolated once, where each sample would need its own.
    """

    polynomial: Polynomial
    depends = Depends.FIELD

    @property
    def basis(self) -> Sample:
        return next(atom for atom in self.polynomial.atoms if isinstance(atom, Sample))


@lru_cache(maxsize=256)
def cell_source(name: str, outputs: tuple[Output, ...], degree: int, is_slice: bool) -> CellSource:
    return _CellKernel(outputs, Matrices(degree, is_slice)).source(name)


class _CellKernel:
    def __init__(self, outputs: tuple[Output, ...], matrices: Matrices) -> None:
        self._outputs, self._matrices, self._names = outputs, matrices, emit.Names()
        self._lines: list[str] = []
        self._tables: dict[tuple[Table, Points | None], str] = {}
        self._fields: dict[str, str] = {}  # and their kinds of rows
        self._numbers: dict[str, None] = {}
        self._at_points: dict[tuple[NodalSum, Points], str] = {}
        self._at_nodes: dict[Polynomial, str] = {}

    def source(self, name: str) -> CellSource:
        for number, output in enumerate(self._outputs):
            for component, nodes in enumerate(SPACES[output.space].nodes):
                self._lines.append(f"SUMS(out{number}_{component}, {self._matrices.count(nodes)});")
        for points in sorted({row.points for output in self._outputs for row in output.rows}):
            self._integrate(points)
        for number, output in enumerate(self._outputs):
            self._store(number, output)
        return self._function(name)

    def _integrate(self, points: Points) -> None:
        count, factors, tests = self._matrices.count(points), {}, []
        for number, output in enumerate(self._outputs):
            for row in (row for row in output.rows if row.points == points):
                sums = f"out{number}_{row.test.component}"
                direct, factor = _with_nodal_sums(tabulated(row.factor))
                for part in direct:
                    matrices = self._matrices.between_nodes(row.test, part.basis, points)
                    self._lines.append(f"CONTRACT({matrices}, {self._nodal(part)}, {sums});")
                if factor:
                    factors[array := self._names.new("factor")] = factor
                    matrices = self._matrices.to_nodes(row.test, points)
                    tests.append(f"CONTRACT({matrices}, {array}, {sums});")
        if factors:
            # The padding must not send the C library down its slow path for zeros.
            guard = "pick(grid->is_layer[chunk], {}, ONE)"
            over = emit.Loop("EACH", "q", count, lambda atom: self._at_point(atom, points), guard)
            statements = {f"{array}[q] =": factor for array, factor in factors.items()}
            if sum(len(factor.terms) for factor in factors.values()) > _MOST_UNROLLED_TERMS:
                over = replace(over, macro="ROLLED")
            lines = emit.loop(over, self._names, statements)  # which first adds what it needs
            self._lines += [emit.declare(factors, count), *lines, *tests]

    def _at_point(self, atom: Atom, points: Points) -> str:
        count = self._matrices.count(points)
        if isinstance(atom, Number):
            self._numbers[atom.name] = None
            return f"in_{atom.name}"
        if isinstance(atom, Table):
            if atom.is_vertical:
                return self._vertical(atom)
            return f"{self._table(atom, points)}[cell * {count} + q]"
        part = atom if isinstance(atom, NodalSum) else NodalSum(Polynomial.of(atom))
        if (part, points) not in self._at_points:
            nodal, matrices = self._nodal(part), self._matrices.to_points(part.basis, points)
            self._at_points[part, points] = array = self._names.new(f"{part.basis.name}_at")
            self._lines += [f"SUMS({array}, {count});", f"CONTRACT({matrices}, {nodal}, {array});"]
        return f"{self._at_points[part, points]}[q]"

    def _nodal(self, part: NodalSum) -> str:
        """The name of an array of its values at the nodes."""
        values = part.polynomial.replaced(_without_slopes)
        if values not in self._at_nodes:
            self._at_nodes[values] = array = self._names.new(f"{part.basis.name}_nodes")
            over = emit.Loop("EACH", "n", self._matrices.count(part.basis.nodes), self._at_node)
            self._lines.append(emit.declare([array], over.count))
            self._lines += emit.loop(over, self._names, {f"{array}[n] =": values})
        return self._at_nodes[values]

    def _at_node(self, atom: Atom) -> str:
        if isinstance(atom, Table):
            return self._vertical(atom)
        assert isinstance(atom, Sample)
        self._fields[atom.name] = rows = SPACES[atom.space].rows
        load = "load_far" if abs(atom.shift) > LANES else "load"
        value = f"{load}(here, {rows}, in_{atom.name}, {atom.component}, {atom.shift}, n)"
        if isinstance(atom, ScaledSample):
            return f"({value} * grid->{atom.node_scale}[cell][n])"
        return value

    def _vertical(self, table: Table) -> str:
        return f"{self._table(table, None)}[chunk]"

    def _table(self, table: Table, points: Points | None) -> str:
        if (table, points) not in self._tables:
            self._tables[table, points] = self._names.new("horizontal" if points else "vertical")
        return self._tables[table, points]

    def _store(self, number: int, output: Output) -> None:
        space = SPACES[output.space]
        scale = f"scale * grid->{output.node_scale}[cell][n]" if output.node_scale else "scale"
        skips_ground = space.on_interfaces and not output.keeps_ground
        is_kept = "grid->is_interior" if skips_ground else "grid->is_layer"
        for component, nodes in enumerate(space.nodes):
            where = f"here, {space.rows}, out{number}, {component}, n"
            self._lines += [
                f"EACH(n, {self._matrices.count(nodes)})",
                f"  store({where}, {scale}, out{number}_{component}[n], {is_kept}, add);",
            ]

    def _function(self, name: str) -> CellSource:
        outputs = {f"out{n}": SPACES[output.space].rows for n, output in enumerate(self._outputs)}
        fields = {f"in_{field}": rows for field, rows in self._fields.items()}
        parameters = [
            "const Grid *restrict grid, int64_t cells, const void **tables",
            "double scale, int64_t add",
            *(f"lanes *restrict {output}" for output in outputs),
            *(f"const lanes *restrict {field}" for field in fields),
            *(f"double in_{number}" for number in self._numbers),
        ]
        tables = [
            f"const {'double' if points else 'lanes'} *restrict {array} = tables[{position}];"
            f" /* {table.polynomial} */"
            for position, ((table, points), array) in enumerate(self._tables.items())
        ]
        ahead = [f"prefetch(here, {rows}, {array});" for array, rows in (fields | outputs).items()]
        body = tables + emit.block("EVERYWHERE(here)", ahead + self._lines)
        code = "\n".join([define(self._matrices.used), "", *emit.function(name, parameters, body)])
        code = _ANY_SHIFT * ("load_far" in code) + code
        return CellSource(code, list(self._tables), [*self._fields, *self._numbers])


def _with_nodal_sums(factor: Polynomial) -> tuple[list[NodalSum], Polynomial]:
    """Gather the linear terms into nodal sums. Returns those that need no points, and the rest.

    A sum whose only coefficient is the weight goes from nodes to nodes by one pair of matrices.
    """
    linear: dict[tuple, Polynomial] = defaultdict(lambda: ZERO)
    rest = ZERO
    for tables, remainder in factor.collected(_is_horizontal).items():
        horizontal = Polynomial([(tables, 1.0)])
        for monomial, literal in remainder.terms:
            term = Polynomial([(monomial, literal)])
            match [factor for factor in monomial if not isinstance(factor[0], Table)]:
                case [(Sample() as sample, 1)]:
                    linear[horizontal, sample.nodes, sample.slopes] += term
                case _:
                    rest += horizontal * term
    direct = []
    for (horizontal, *_), terms in linear.items():
        if horizontal == _WEIGHT:
            direct.append(NodalSum(terms))
        elif len(terms.terms) > 1 and horizontal != ONE:
            size = terms.terms[0][1]  # so that rows which differ by a factor share the sum
            rest += horizontal * NodalSum(terms * (1 / size)) * size
        else:
            rest += horizontal * terms
    return direct, rest


def _is_horizontal(atom: Atom) -> bool:
    return isinstance(atom, Table) and not atom.is_vertical


def _without_slopes(atom: Atom) -> Atom:
    return replace(atom, slopes=(0, 0)) if isinstance(atom, Sample) else atom
