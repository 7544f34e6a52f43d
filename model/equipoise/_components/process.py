"""A component at work in one model. The step and the budget know of no other kind of process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property

import numpy as np

from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._errors import UsageError
from equipoise._experiment.columns import PhysicsFunction
from equipoise._experiment.component import Component, name_of_component
from equipoise._experiment.tracer import Tracer
from equipoise._geometry.field import Field
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State


class Mixes(IntEnum):
    """How far a process's mixing reaches."""

    NOTHING, THE_GROUND, THE_COLUMNS, EVERY_WAY = range(4)


class Process:
    """Each member is one way to act, and as it stands does nothing."""

    pushes = lifts = heats = False  # whether `add_terms` adds to the equations of u, w and Θ
    dissipates = False  # so --dissipative-heating returns the work of its terms of u and w
    mixes_tracers = feeds_tracers = feels_tracers = False
    mixes = Mixes.NOTHING  # by an `offer` to the vertical solve, after the dynamics
    feels_ground = False  # its offer depends on those of the others, and so comes last
    # (state, time at the end, dt), in place: like `adjust` and before it, but on the arrays.
    change_state: Callable[[State, float, float], None] | None = None
    moves_mass = False  # into or out of the air, which the budget then books too
    is_outside = False  # all that its `change_state` does counts as an inflow
    adjust: PhysicsFunction | None = None
    on_subcells = False  # its `adjust` gets their columns, and not those of the nodes
    conserves = False  # even on the nodes, the kinetic energy of the water that it moves is heat
    is_trusted = False  # what its `adjust` does needs no check
    adjusts_last = False  # so that the air ends a step as this one leaves it
    averaged: Sequence[str] = ()  # stored fields of the surface, whose means are its diagnostics
    biharmonic = 0.0  # ν₄ in m⁴/s, on which the transport and the limit of sound depend
    wave_courant = 1.0  # the most of Δt times the frequency of buoyancy at which it is accurate
    has_wide_storms = False  # it rains on a coarse grid whose convection no scheme damps
    damping: np.ndarray | float = 0.0  # of w on each layer's floor in 1/s, which V takes implicitly

    def __init__(self, component: Component, on: Discretisation) -> None:
        self.component, self.name, self.on = component, name_of_component(component), on

    def begin_step(self, dt: float, state: State, tracers: Mapping[str, Field]) -> None:
        """`tracers` are those of the step's middle, if it feels them."""

    def add_terms(
        self, derived: Derived, time: float, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        """Its part of H. If it `may_lag`, that of the evaluation before will do."""

    def add_dissipation(
        self, derived: Derived, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        """More of H, which only damps, so that once in a step may do."""

    def add_tracer_flux(self, name: str, q: Field, rho: Field, out: Field) -> None:
        """Add the divergence of its flux of ρq."""

    def add_flux_work(self, potential: Field, scale: float, out: Field) -> None:
        """Add −F·∇potential, for the flux F of a scalar that it last worked out."""

    def offer(self, air: MixedAir) -> Offer:
        return Offer()

    def finish_mixing(self, air: MixedAir) -> None:
        """After the vertical solve."""

    def tracer_changes(self, state: State, time: float, span: float) -> dict[str, Field]:
        """What it adds to the mixing ratios in this span of time, with the air held still."""
        return {}

    def decay_rates(self, across: np.ndarray | float, upward: float) -> tuple:
        """In 1/s, of the wind and of scalars, for a wave with these squared wavenumbers."""
        return 0.0, 0.0

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        """Over all ranks, for the present state."""
        return math.inf

    def formula(self) -> list[str]:
        """The name and a digest of any that a user wrote, so that resuming notices an edit."""
        return []

    def diagnostics(self, state: State, time: float) -> dict[str, float]:
        """This rank's shares."""
        area = self.on.grid.column_area
        return {n: float(area @ state.stored_values(n)) / self._whole_area for n in self.averaged}

    @property
    def may_declare(self) -> bool:
        """An inflow."""
        return bool(self.adjust or self.change_state or self.mixes)

    @cached_property
    def _whole_area(self) -> float:
        return self.on.comm.allreduce(float(self.on.grid.column_area.sum()))


class BuiltIn(Component, ABC):
    """One that needs more of the model than users' components see. A model has one of each kind."""

    flags: tuple[str, ...] = ()  # the settings that make one, and its kind; with none, any number

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            values = [v for v in np.ravel(value).tolist() if v is not None]
            if not all(isinstance(v, int | float) and 0 <= v < math.inf for v in values):
                raise UsageError(
                    f"{type(self).__name__}'s {name} must be zero or more, not {value!r}."
                )

    def tracers(self) -> Sequence[Tracer]:
        """That the air must carry for it."""
        return ()

    @abstractmethod
    def bind(self, on: Discretisation) -> Process: ...
