"""How the model uses a form: `terms.set(out, form, *inputs)`.

The line `@weak_form(...)` above each form states its quadrature, and what `out` receives:

- a *field*, the a with ⟨a, test⟩ = form, in the spaces whose mass matrix is diagonal;
- a *load*, or dual vector, in those of u and ω. It holds the form's rows per unit height, with only
  this rank's share on shared rows. A mass solve turns it into a field.

On the ground, w and ω are zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from ufl import Form

from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid

FormFunction = Callable[..., Form]  # of the inputs, a test function and a metric
Input = Field | float
Outputs = Field | tuple[Field, ...]
# Takes the outputs, the inputs, a factor, and whether to add to the outputs.
Kernel = Callable[[Sequence[Field], Sequence[Input], float, bool], None]

_F = TypeVar("_F", bound=FormFunction)
_RULES = {"gauss", "lobatto"}
_RESULTS = {"load": {"u", "omega"}, "field": {"rho", "w", "zeta", "face"}}


class Statement(NamedTuple):
    rule: str | Mapping[str, str]
    outputs: list[str]


STATEMENTS: dict[FormFunction, Statement] = {}


def weak_form(rule: str | Mapping[str, str], load: str = "", field: str = "") -> Callable[[_F], _F]:
    """State a form's horizontal quadrature, and the spaces in which it gives a load or a field.

    A form that serves several spaces may have a rule for each: {"u": "lobatto", "w": "gauss"}.
    """

    def state(form: _F) -> _F:
        if not {*([rule] if isinstance(rule, str) else rule.values())} <= _RULES:
            raise ValueError(f"the rule of {form.__name__} must be in {sorted(_RULES)}, not {rule}")
        for kind, spaces in (("load", load), ("field", field)):
            if wrong := {*spaces.split()} - _RESULTS[kind]:
                right = sorted(_RESULTS[kind])
                raise ValueError(f"{form.__name__} can give a {kind} in {right}, not in {wrong}")
        STATEMENTS[form] = Statement(rule, f"{load} {field}".split())
        return form

    return state


def rule_of(form: FormFunction, inputs: Sequence[str], outputs: Sequence[str]) -> str:
    """The quadrature that the form states, for a use with these spaces."""
    if form not in STATEMENTS:
        raise ValueError(f'{form.__name__} needs a line like @weak_form("lobatto", load="u")')
    rule, stated = STATEMENTS[form]
    if wrong := {"rho" if space == "total" else space for space in outputs} - {*stated}:
        raise ValueError(f"{form.__name__} states a result in {stated}, and none in {wrong}")
    if isinstance(rule, str):
        return rule
    if len(rules := {rule[space] for space in (*inputs, *outputs) if space in rule}) != 1:
        raise ValueError(f"{form.__name__} states no single rule from {inputs} to {outputs}")
    return rules.pop()


class Term(NamedTuple):
    """A form, the spaces that it is used with, and its quadrature rule."""

    form: FormFunction
    inputs: tuple[str, ...]  # "number" stands for a plain one
    outputs: tuple[str, ...]
    rule: str


class Terms(ABC):
    """Evaluates forms on this rank's cells. Each is prepared when it is first used."""

    def __init__(self, grid: Grid) -> None:
        self._kernels: dict[tuple, Kernel | None] = {}
        self._shares = grid.new("total")
        self._is_wanted = np.ones(grid.column_count, bool).reshape(grid.cell_count, -1)
        self._skips = False

    def set(self, out: Outputs, form: FormFunction, *inputs: Input, scale: float = 1.0) -> None:
        """With several outputs, the form is tested in the space of each."""
        self.apply(out, form, inputs, scale, add=False)

    def add(self, out: Outputs, form: FormFunction, *inputs: Input, scale: float = 1.0) -> None:
        self.apply(out, form, inputs, scale, add=True)

    def integral(self, form: FormFunction, *inputs: Input) -> float:
        """A form in the space of ρ, with 1 for its test function."""
        self.set(self._shares, form, *inputs)
        # NumPy sums pairwise. A running sum would lose more to round-off than the integrator does.
        return float(self._shares.sum())

    @contextmanager
    def only_in(self, cells: np.ndarray | None) -> Iterator[None]:
        """Meanwhile a term may skip the cells marked False, and leave their own rows as they are.

        A term with rows that cells share must be zero in those cells.
        """
        if cells is not None:
            self._is_wanted[:], self._skips = cells[:, None], True
        try:
            yield
        finally:
            if cells is not None:
                self._is_wanted[:], self._skips = True, False

    @abstractmethod
    def build(self, term: Term) -> Kernel | None:
        """None if the form is zero."""

    def apply(
        self, out: Outputs, form: FormFunction, inputs: Sequence[Input], scale: float, add: bool
    ) -> None:
        outputs = out if isinstance(out, tuple) else (out,)
        if not {*map(id, outputs)}.isdisjoint(map(id, inputs)):
            raise ValueError(f"{form.__name__} cannot write to one of its own inputs")
        key = form, tuple(map(_space, inputs)), tuple(map(_space, outputs))
        if key not in self._kernels:
            self._kernels[key] = self.build(Term(*key, rule_of(*key)))
        if kernel := self._kernels[key]:
            for output in outputs if self._skips and not add else ():
                if output.space not in ("rho", "w"):  # a skipped cell may be a row's first
                    output.fill(0)
            kernel(outputs, inputs, scale, add)
        elif not add:
            for output in outputs:
                output.fill(0)


def _space(value: Any) -> str:
    if space := getattr(value, "space", None):
        return space
    if isinstance(value, np.ndarray):
        raise TypeError("a term needs fields from `grid.new`, or from `in_space`")
    return "number"
