"""A grid and its operators, which is all that most parts need of a model."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from petsc4py import PETSc

from equipoise._equations.terms import Terms
from equipoise._errors import RunError
from equipoise._experiment.planet import Planet
from equipoise._experiment.settings import Settings
from equipoise._forms.assembled import AssembledTerms
from equipoise._generator.generated import GeneratedTerms
from equipoise._geometry.field import Field
from equipoise._geometry.grid import Grid
from equipoise._process.stopwatch import Stopwatch
from equipoise._solvers.mass import MassSolver
from equipoise._solvers.options import explain
from equipoise._solvers.wavenumber import highest_wavenumber
from equipoise._state.state import State

_Part = TypeVar("_Part")


class Background(NamedTuple):
    """The case's air before it was perturbed."""

    theta: Field  # Θ/ρ
    true_theta: np.ndarray
    u: Callable[[], Field]  # which few need
    water: dict[str, Field]
    # As a whole state; or the air of another formula of `Points`, balanced in the same way.
    state: Callable[..., State]


class Discretisation:
    state: State  # the present one
    background: Background
    is_stirred: bool  # over flat ground by a surface, so that the mean profile is not the first one
    upwind_reference: Field  # the θ whose departure is carried upwind in the vertical

    def __init__(
        self, grid: Grid, planet: Planet, settings: Settings, options: Mapping[str, Any]
    ) -> None:
        self.grid, self.comm, self.planet = grid, grid.comm, planet
        self.settings, self.options, self.stopwatch = settings, options, Stopwatch()
        # What is no part of the equations, such as a preconditioner, always uses these.
        self.generated = GeneratedTerms(grid, planet)
        self.mass = MassSolver(grid, options, self.stopwatch)
        self.option_sets = [self.mass.options]
        self._shared: dict[Any, Any] = {}

    def shared(self, kind: Callable[["Discretisation"], _Part]) -> _Part:
        """The model's one part of this kind, which is made when it is first asked for."""
        if kind not in self._shared:
            self._shared[kind] = kind(self)
        return self._shared[kind]

    @cached_property
    def assembled(self) -> AssembledTerms:
        return AssembledTerms(self.grid, self.planet)

    @property
    def terms(self) -> Terms:
        return self.assembled if self.settings.kernels == "ufl" else self.generated

    @cached_property
    def wavenumber(self) -> float:
        """The highest that the grid carries. The first use must be within `solver_options`."""
        return highest_wavenumber(self.grid, self.generated, self.mass)

    @contextmanager
    def solver_options(self) -> Iterator[None]:
        """PETSc reads some options only while it solves. Other models must not see ours."""
        with ExitStack() as stack:
            for options in (o for o in self.option_sets if o.given or o.has_late_defaults):
                stack.enter_context(options.inserted_options())
            try:
                yield
            except PETSc.Error as error:
                raise RunError(f"PETSc stopped: {explain(error)}") from None
