"""From polynomials to C: a loop that works them out at every point, or on every level."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from equipoise._generator.functions import LIBRARY
from equipoise._generator.polynomials import Atom, Call, Depends, Monomial, Polynomial


class Names:
    """Makes names that differ from all before."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def new(self, stem: str) -> str:
        self._counts[stem] += 1
        return f"{stem}{self._counts[stem] - 1}"


@dataclass(frozen=True)
class Loop:
    macro: str  # FOR; EACH to unroll it, or ROLLED not to
    index: str
    count: int | str
    leaf: Callable[[Atom], str]  # the C of an atom that is no call
    guard: str = "{}"  # around what goes into a function of the C library


def loop(
    over: Loop, names: Names, statements: Mapping[str, Polynomial], extra: Sequence[str] = ()
) -> list[str]:
    """Each statement is the left side with its operator, and the right side.

    The C library's functions come first, each for all points together: a call within the loop
    would send all registers to memory and back.
    """
    atoms = sorted({atom for value in statements.values() for atom in value.all_atoms})
    calls = [atom for atom in atoms if isinstance(atom, Call) and atom.function in LIBRARY]
    done: dict[Atom, str] = {}
    lines = []
    for _, group in itertools.groupby(calls, key=lambda atom: atom.depth):
        body, applications = _Body(over.leaf, names, done), []
        for atom in group:
            arrays = [names.new(atom.function) for _ in atom.arguments]
            lines.append(declare(arrays, over.count))
            for array, argument in zip(arrays, atom.arguments, strict=True):
                body.add(f"{array}[{over.index}] =", argument, over.guard)
            flat = [f"FLAT({array})[n]" for array in arrays]
            applications += [
                "#pragma omp simd",
                f"FOR(n, {over.count} * LANES) {flat[0]} = {atom.function}({', '.join(flat)});",
            ]
            done[atom] = f"{arrays[0]}[{over.index}]"
        lines += [*_for(over, body.lines), *applications]
    body = _Body(over.leaf, names, done)
    for left, value in statements.items():
        body.add(left, value)
    return lines + _for(over, [*extra, *body.lines])


def declare(arrays: Iterable[str], count: int | str) -> str:
    return f"lanes {', '.join(f'{array}[{count}]' for array in arrays)};"


def block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"  {line}" for line in lines), "}"]


def function(name: str, parameters: Sequence[str], lines: Iterable[str]) -> list[str]:
    separator = ",\n" + " " * len(f"void {name}(")
    return block(f"void {name}({separator.join(parameters)})", lines)


def _for(over: Loop, lines: list[str]) -> list[str]:
    head = f"{over.macro}({over.index}, {over.count})"
    return [f"{head} {lines[0]}"] if len(lines) == 1 else block(head, lines)


class _Body:
    """Each call and each reciprocal gets a name, and is worked out once."""

    def __init__(self, leaf: Callable[[Atom], str], names: Names, done: Mapping[Atom, str]) -> None:
        self.lines: list[str] = []
        self._leaf, self._names = leaf, names
        self._values, self._reciprocals = dict(done), dict[Atom, str]()

    def add(self, left: str, value: Polynomial, guard: str = "{}") -> None:
        right = guard.format(self._wide(value))
        self.lines.append(f"{left} {right};")

    def _wide(self, value: Polynomial) -> str:
        text = self._sum(value.terms)
        return text if Depends.FIELD in value.depends else f"WIDE({text})"

    def _sum(self, terms: Sequence[tuple[Monomial, float]]) -> str:
        """By Horner's rule: the commonest factor is taken out first."""
        sizes = {abs(literal) for _, literal in terms}
        if len(terms) > 1 and len(sizes) == 1 and (size := sizes.pop()) != 1:
            return f"({self._sum([(factors, c / size) for factors, c in terms])}) * {size!r}"
        uses = Counter((atom, _sign(power)) for factors, _ in terms for atom, power in factors)
        shared = [factor for factor in sorted(uses) if uses[factor] > 1]
        if not shared:
            products = (self._product(*term) for term in terms)
            return " + ".join(products).replace("+ -", "- ") or "0.0"
        common = max(shared, key=lambda factor: (uses[factor], Depends.FIELD in factor[0].depends))
        having = [term for term in terms if common in ((a, _sign(n)) for a, n in term[0])]
        inside = Polynomial(having) / Polynomial([((common,), 1.0)])
        text = f"{self._product((common,), 1.0)} * ({self._sum(inside.terms)})"
        rest = [term for term in terms if term not in having]
        return f"{self._sum(rest)} + {text}" if rest else text

    def _product(self, factors: Monomial, literal: float) -> str:
        """The literal comes last, so that the compiler finds the products that begin alike."""
        words = [
            self._value(atom) if power > 0 else self._reciprocal(atom)
            for atom, power in factors
            for _ in range(abs(power))
        ]
        if abs(literal) != 1 or not words:
            words.append(repr(abs(literal)))
        return "-" * (literal < 0) + " * ".join(words)

    def _value(self, atom: Atom) -> str:
        if atom not in self._values:
            if isinstance(atom, Call):
                arguments = ", ".join(map(self._wide, atom.arguments))
                text = f"{atom.function}({arguments})" if atom.function else arguments
                self._values[atom] = self._named("t", text)
            else:
                self._values[atom] = self._leaf(atom)
        return self._values[atom]

    def _reciprocal(self, atom: Atom) -> str:
        if atom not in self._reciprocals:
            self._reciprocals[atom] = self._named("inverse", f"ONE / {self._value(atom)}")
        return self._reciprocals[atom]

    def _named(self, stem: str, text: str) -> str:
        name = self._names.new(stem)
        self.lines.append(f"const lanes {name} = {text};")
        return name


def _sign(power: int) -> int:
    return 1 if power > 0 else -1
