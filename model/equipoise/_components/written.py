"""The process of a component that is written in UFL and NumPy, as users' are."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._components.columns import Adjuster
from equipoise._components.formulas import name_of
from equipoise._components.functions import UserFunction
from equipoise._components.mixed_air import MixedAir, Offer
from equipoise._components.offers import offer_from
from equipoise._components.process import Mixes, Process
from equipoise._components.stiffness import fastest_response
from equipoise._components.subcells import uses_subcells
from equipoise._equations import forcing, thermodynamics
from equipoise._equations.terms import Kernel
from equipoise._errors import RunError, UsageError
from equipoise._experiment.component import Component, method_of
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._geometry.field import Field
from equipoise._state.derived import Derived
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State

# For each output of a forcing: its form, and the rates that it takes.
_FORCINGS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "u": (forcing.wind_forcing, ("u", "v", "w")),
    "w": (forcing.wind_forcing, ("u", "v", "w")),
    "rho_theta": (forcing.heating, ("rho_theta",)),
}
_MOST_CYCLES = 1000


@dataclass(frozen=True)
class ForcingFunction(Component):
    """What `Case.forcing` and `Model.add_forcing` are short for."""

    tendency: Any
    name = "forcing"


@dataclass(frozen=True)
class PhysicsFunction(Component):
    """What `Case.physics` and `Model.add_physics` are short for."""

    adjust: Any
    name = "physics"


class WrittenProcess(Process):
    def __init__(self, component: Component, on: Discretisation) -> None:
        super().__init__(component, on)
        self.adjust = method_of(component, "adjust")
        self.on_subcells = uses_subcells(on, component.on_subcells is True)
        self.mixes = Mixes.THE_COLUMNS if method_of(component, "offer_mixing") else Mixes.NOTHING
        self.moves_mass = bool(self.mixes and on.state.tracers)
        self._on_dynamics: dict[str, Kernel] = {}
        self._on_tracers: dict[str, Kernel] = {}
        if tendency := method_of(component, "tendency"):
            self.function = own = UserFunction(on, tendency, is_forcing=True)
            for name, (form, rates) in _FORCINGS.items():
                if kernel := own.build(form, rates, DYNAMICS[name]):
                    self._on_dynamics[name] = kernel
            for name in on.state.tracers:
                if kernel := own.build(thermodynamics.projection, [f"tracer {name}"], "rho"):
                    self._on_tracers[name] = kernel
            self.pushes, self.lifts = "u" in self._on_dynamics, "w" in self._on_dynamics
            self.heats, self.feeds_tracers = (
                "rho_theta" in self._on_dynamics,
                bool(self._on_tracers),
            )
            self.feels_tracers = own.reads_tracers and bool(self._on_dynamics)

    def begin_step(self, dt: float, state: State, tracers: Mapping[str, Field]) -> None:
        self._start, self._tracers = state, tracers

    def add_terms(
        self, derived: Derived, time: float, load: Field, w: Field, rho_theta: Field, may_lag: bool
    ) -> None:
        inputs = self.function.inputs(derived.state, self._start, time, self._tracers)
        for name, kernel in self._on_dynamics.items():
            kernel([{"u": load, "w": w, "rho_theta": rho_theta}[name]], inputs, 1.0, True)

    def tracer_changes(self, state: State, time: float, span: float) -> dict[str, Field]:
        """By the midpoint rule, in as many parts as it takes for that to be stable."""
        grid, names = self.on.grid, [*self._on_tracers]
        dry_part = state.dry_part() if state.water else 1
        trial = {name: grid.new("rho") for name in names}

        def rates_after(changes: Mapping[str, np.ndarray], time: float) -> dict[str, Field]:
            for name, amount in trial.items():
                np.add(state.tracers[name], dry_part * changes.get(name, 0), out=amount)
            return self._rates(self._on_tracers, state, time, trial)

        rates = rates_after({}, time)
        sizes = [max(abs(trial[name]).max(), span * abs(rates[name]).max()) for name in names]
        sizes = np.max(self.on.comm.allgather(sizes), axis=0)
        nudges = {name: 0.01 * size or 1e-12 for name, size in zip(names, sizes, strict=True)}
        response = fastest_response(
            lambda: self._rates(self._on_tracers, state, time, trial), trial, nudges, grid
        )
        if (cycles := max(math.ceil(response * span), 1)) > _MOST_CYCLES:
            raise RunError(
                f"a forcing changes the tracers within {1 / response:.2g} s, which is too fast for "
                "this step. Solve it exactly, in a physics function"
            )
        total, span = {name: grid.new("rho") for name in names}, span / cycles
        for cycle in range(cycles):
            rates = rates_after(total, time + cycle * span) if cycle else rates
            halfway = {name: total[name] + span / 2 * rate for name, rate in rates.items()}
            for name, rate in rates_after(halfway, time + (cycle + 0.5) * span).items():
                total[name] += span * rate
        return total

    def offer(self, air: MixedAir) -> Offer:
        mixing = self.component.offer_mixing(self._adjuster.look(air.state, air.time))
        return offer_from(mixing, self.name, self.on, air)

    def step_limit(self, time: float, has_margin: bool = True) -> float:
        # At twice its time, an explicit decay turns into growth.
        limit, on = self._forcing_limit(time) * (1 if has_margin else 2), self.on
        if method := method_of(self.component, "step_limit"):
            own = np.min(self._numbers(method(self._adjuster.look(on.state, time)), "step_limit"))
            if not (own := on.comm.allreduce(float(np.nan_to_num(own, nan=0)), MPI.MIN)) > 0:
                raise RunError(f"the step limit of {self.name} is not a positive number")
            limit = min(limit, own)
        return limit

    def formula(self) -> list[str]:
        if not (tendency := method_of(self.component, "tendency")) or self.adjusts_last:
            return []
        name = name_of(tendency) if isinstance(self.component, ForcingFunction) else self.name
        return [name, self.function.formula.digest() if self.function.formula else ""]

    def diagnostics(self, state: State, time: float) -> dict[str, float]:
        if not (method := method_of(self.component, "diagnostics")):
            return super().diagnostics(state, time)
        if not isinstance(values := method(self._adjuster.look(state, time)), Mapping):
            raise UsageError(f'the diagnostics of {self.name} must be like {{"name": values}}.')
        area, shares = self.on.grid.column_area, {}
        for name, value in values.items():
            if (array := self._numbers(value, name)).shape not in ((), area.shape):
                raise UsageError(f"the diagnostic {name} must have one value for each column.")
            shares[name] = float(np.sum(area * array)) / self._whole_area
        return shares

    def _forcing_limit(self, time: float) -> float:
        """Only the implicit stepper takes the forcing of the wind and of Θ implicitly."""
        on, state = self.on, self.on.state
        if not self._on_dynamics or on.settings.stepper == "implicit":
            return math.inf
        least = on.comm.allreduce(float(state.rho_theta[:, : on.grid.levels.count].min()), MPI.MIN)
        sizes = {"u": 0.1 * on.grid.spacing * on.grid.degree, "w": 0.01, "rho_theta": 1e-3 * least}
        response = fastest_response(
            lambda: self._rates(self._on_dynamics, state, time),
            state.fields,
            {name: sizes[name] for name in self._on_dynamics},
            on.grid,
        )
        return 1 / response if response else math.inf

    def _rates(
        self, kernels: Mapping[str, Kernel], state: State, time: float, tracers: Any = None
    ) -> dict[str, Field]:
        inputs = self.function.inputs(state, state, time, tracers)
        rates = {name: self.on.grid.new(DYNAMICS.get(name, "rho")) for name in kernels}
        for name, kernel in kernels.items():
            kernel([rates[name]], inputs, 1.0, False)
        if "u" in rates:
            self.on.mass.solve(rates["u"], rates["u"])
        return rates

    def _numbers(self, value: Any, what: str) -> np.ndarray:
        if (array := np.asarray(value)).dtype.kind not in "biuf":
            raise UsageError(f"{self.name}'s {what} must be a number or an array, not {value!r}.")
        return array

    @cached_property
    def _adjuster(self) -> Adjuster:
        return Adjuster(self.on)
