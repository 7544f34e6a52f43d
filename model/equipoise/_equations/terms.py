"""How the time step uses a form: `terms.set(out, form, *inputs)`.

What `out` receives depends on its space. In those of u and ω it is a *load*: the form's rows per
unit height, with only this rank's share on shared rows. A mass solve turns that into a field. The
other spaces have diagonal mass matrices, and receive the field a with ⟨a, test⟩ = form at once.
On the ground, w and ω are zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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
_ON_GAUSS_POINTS: set[FormFunction] = set()


def gauss_rule(form: _F) -> _F:
    """Integrate this form at the Gauss points, although it has a horizontal vector in it."""
    _ON_GAUSS_POINTS.add(form)
    return form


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

    def set(self, out: Outputs, form: FormFunction, *inputs: Input, scale: float = 1.0) -> None:
        """With several outputs, the form is tested in the space of each."""
        self._apply(out, form, inputs, scale, add=False)

    def add(self, out: Outputs, form: FormFunction, *inputs: Input, scale: float = 1.0) -> None:
        self._apply(out, form, inputs, scale, add=True)

    def integral(self, form: FormFunction, *inputs: Input) -> float:
        """The form with 1 for its test function."""
        self.set(self._shares, form, *inputs)
        # NumPy sums pairwise. A running sum would lose more to round-off than the integrator does.
        return float(self._shares.sum())

    @abstractmethod
    def build(self, term: Term) -> Kernel | None:
        """None if the form is zero."""

    def _apply(
        self, out: Outputs, form: FormFunction, inputs: Sequence[Input], scale: float, add: bool
    ) -> None:
        outputs = out if isinstance(out, tuple) else (out,)
        if not {*map(id, outputs)}.isdisjoint(map(id, inputs)):
            raise ValueError(f"{form.__name__} cannot write to one of its own inputs")
        key = form, tuple(map(_space, inputs)), tuple(map(_space, outputs))
        if key not in self._kernels:
            has_wind = {"u", "omega", "zeta"} & {*key[1], *key[2]}
            rule = "lobatto" if has_wind and form not in _ON_GAUSS_POINTS else "gauss"
            self._kernels[key] = self.build(Term(*key, rule))
        if kernel := self._kernels[key]:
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
