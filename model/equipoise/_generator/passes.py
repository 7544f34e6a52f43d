"""What each pass makes of a form, as text for `equipoise kernels --pass`."""

import inspect
from collections.abc import Iterable, Sequence

from ufl import Form

from equipoise._equations.column import column_forms
from equipoise._equations.terms import Term
from equipoise._generator.atoms import Number
from equipoise._generator.cells import Output
from equipoise._generator.columns import Stages
from equipoise._generator.polynomials import Atom, Call, Polynomial
from equipoise._generator.symbols import SymbolicMetric
from equipoise._generator.tables import Table, tabulated


def term_passes(
    term: Term, forms: Sequence[Form], outputs: Sequence[Output], m: SymbolicMetric
) -> dict[str, str]:
    use = f"# From ({', '.join(term.inputs)}) to ({', '.join(term.outputs)}), {term.rule} rule"
    integrands = (
        (f"{space}, {' x '.join(at.points)} points, {('floor', 'ceiling')[at.end]}", value)
        for form, space in zip(forms, term.outputs, strict=True)
        for at, value in m.integrands(form)
    )
    first = {"form": f"{use}\n{inspect.getsource(term.form)}", "polynomial": _listing(integrands)}
    return first | row_passes(outputs)


def row_passes(outputs: Sequence[Output]) -> dict[str, str]:
    rows = ((o.space, *row) for o in outputs for row in o.rows)
    return _from_rows([(f"{s}, {' x '.join(at)} points, {test}", p) for s, at, test, p in rows])


def column_passes(stages: Stages, outputs: Sequence[Polynomial]) -> dict[str, str]:
    rows = [*stages, *((f"out{number}", output) for number, output in enumerate(outputs))]
    return {"form": inspect.getsource(column_forms), **_from_rows(rows)}


def _from_rows(rows: Sequence[tuple[str, Polynomial]]) -> dict[str, str]:
    return {"rows": _listing(rows), "tables": _listing((name, tabulated(p)) for name, p in rows)}


def _listing(polynomials: Iterable[tuple[str, Polynomial]]) -> str:
    """Each product has a line. Each call and bracket gets a name, before it is first used."""
    lines: list[str] = []
    names: dict[Atom, Atom] = {}

    def named(atom: Atom) -> Atom:
        if isinstance(atom, Table):
            return Number(f"{{{atom.polynomial.replaced(named)}}}")
        if isinstance(atom, Call) and atom not in names:
            arguments = ", ".join(str(argument.replaced(named)) for argument in atom.arguments)
            names[atom] = Number(f"t{len(names)}")
            lines.append(f"{names[atom]} = {atom.function}({arguments})")
        return names.get(atom, atom)

    for title, polynomial in polynomials:
        products = [str(Polynomial([term])) for term in polynomial.replaced(named).terms] or ["0"]
        lines += [f"{title}:", *(f"  {p}" if p[0] == "-" else f"  + {p}" for p in products)]
    return "\n".join(lines)
