"""What a model's methods do, in a form that can be done again and differentiated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from equipoise._components.functions import UserFunction
from equipoise._equations import energy
from equipoise._equations.horizontal import mass
from equipoise._errors import RunError
from equipoise._experiment.clock import Clock
from equipoise._model.core import Core
from equipoise._model.step import attempt_step, begin_step
from equipoise._state.assign import assign
from equipoise._state.functions import PhysicalFields
from equipoise._state.state import State
from equipoise._stepping.implicit_solver import ImplicitSolver
from equipoise._stepping.linearised import SolvedDerivative
from equipoise._tape.arrays import taping
from equipoise._tape.sweeps import Derivative

Arrays = list[np.ndarray]
_SLACK = 1e4  # times the tolerance, by which a step on the tape may differ from the real one


class Linear(Protocol):
    def tangent(self, changes: Sequence[Any]) -> Arrays: ...

    def transposed(self, adjoints: Sequence[Any]) -> Arrays: ...


def varying_arrays(state: State) -> Arrays:
    """Those with a derivative. The stored fields change only by what has none."""
    return [*state.fields.values(), *state.tracers.values()]


@contextmanager
def in_state(core: Core, state: State, clock: Clock) -> Iterator[None]:
    """Meanwhile the core has this state. Its own stays as it is."""
    kept = core.state, core.clock
    core.state, core.clock = state, clock
    try:
        with core.solver_options():
            yield
    finally:
        core.state, core.clock = kept


class Action:
    """It acts on the core's present state."""

    def run(self, core: Core) -> Arrays:
        raise NotImplementedError

    def linearised(self, core: Core, inputs: Arrays, result: Arrays | None) -> Linear:
        """`result` is that of `run`, if it is at hand."""
        with taping(inputs) as tape:
            outputs = self.run(core)
        return Derivative(tape, inputs, outputs)


class Set(Action):
    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = {name: _Once(v) if _is_formula(v) else v for name, v in values.items()}

    def run(self, core: Core) -> Arrays:
        assign(core, self.values, core.next_state, doubts=False)
        return varying_arrays(core.next_state)


def _is_formula(value: Any) -> bool:
    return callable(value) and not hasattr(value, "ufl_shape")


class _Once:
    """A user's formula may draw random numbers, or read a variable that changes later."""

    def __init__(self, formula: Callable[[Any], Any]) -> None:
        self._formula, self._results = formula, dict[int, Any]()

    def __call__(self, at: Any) -> Any:
        if (key := hash((at.x.tobytes(), at.y.tobytes()))) not in self._results:
            result = self._formula(at)
            self._results[key] = result.copy() if isinstance(result, np.ndarray) else result
        return self._results[key]


class ReadField(Action):
    def __init__(self, fields: PhysicalFields, name: str, derivative: str | None) -> None:
        self._fields, self._which = fields, (name, derivative)

    def run(self, core: Core) -> Arrays:
        return [self._fields.data(*self._which)]


class Integral(Action):
    """The result holds this rank's shares."""

    def __init__(self, function: UserFunction) -> None:
        self._function, self._formula = function.function, function.formula

    def run(self, core: Core) -> Arrays:
        own = UserFunction(core, self._function, is_forcing=False, formula=self._formula)
        return [own.shares(core.clock.time)]


class Total(Action):
    """The mass or the energy of the diagnostics, in shares."""

    def __init__(self, name: str) -> None:
        self._name = name

    def run(self, core: Core) -> Arrays:
        shares, state, add = core.grid.new("total"), core.state, core.terms.add
        if self._name == "mass":
            add(shares, mass, state.rho)
            return [shares]
        add(shares, energy.kinetic, state.rho, state.u)
        if core.grid.heights.has_ground:
            slope_velocity = core.derived.of(state).slope_velocity
            add(shares, energy.upward_kinetic, state.rho, state.w, slope_velocity)
        else:
            add(shares, energy.kinetic, state.rho, state.w)
        add(shares, energy.potential, state.rho)
        add(shares, energy.internal, state.rho_theta)
        return [shares]


class Step(Action):
    after: Clock  # so an adaptive step keeps the length that it first had

    def run(self, core: Core) -> Arrays:
        attempt_step(core, self.after, energy=0.0)
        return varying_arrays(core.next_state)

    def linearised(self, core: Core, inputs: Arrays, result: Arrays | None) -> Linear:
        """This has only those parts of `attempt_step` with derivatives, and is checked by it."""
        result = result or [array.copy() for array in self.run(core)]
        start, end, time, dt = core.state, core.next_state, core.clock.time, self.after.dt
        feeding, solver = [p for p in core.processes if p.feeds_tracers], core.stepper
        assert isinstance(solver, ImplicitSolver)
        for array, values in zip(end.fields.values(), result, strict=False):
            np.copyto(array, values)
        with taping(inputs) as tape:
            _feed(feeding, start, time, dt / 2)
            begin_step(core, start, dt)
            equation = solver.retrace(tape, start, time, dt, end)
            end.copy_from(start, in_place_only=True)
            if core.transport:
                core.transport.step(start, end, dt)
            _feed(feeding[::-1], end, time + dt / 2, dt / 2)
        outputs = varying_arrays(end)
        tracers = [*zip(outputs, result, strict=True)][len(end.fields) :]
        errors = [abs(a - b).max() / (_largest(core, b) or 1.0) for a, b in tracers]
        if not _largest(core, np.array([abs(equation[1]).max(), *errors])) < _SLACK * solver.atol:
            raise RunError(
                f"step {self.after.step} has no derivative, since its result does not solve its "
                "equation. Was a forcing's constant or function changed off the tape, as through "
                "`.dat`? Change it with `assign`."
            )
        return SolvedDerivative(tape, inputs, outputs, equation, solver.adjoint)


def _feed(processes: Sequence[Any], state: State, time: float, span: float) -> None:
    for process in processes:
        for name, change in process.tracer_changes(state, time, span).items():
            state.tracers[name] += change


def _largest(core: Core, values: np.ndarray) -> float:
    return float(np.max(core.comm.allgather(abs(values).max())))
