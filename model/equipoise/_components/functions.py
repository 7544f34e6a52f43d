"""Evaluate the forcings and integrands that users write."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import ufl
from ufl.core.expr import Expr

from equipoise._components.formulas import Derivative, Formula, name_of, parts_of
from equipoise._equations import forcing, thermodynamics
from equipoise._equations.terms import Input, Kernel, Term, rule_of
from equipoise._errors import UsageError
from equipoise._experiment.air import Integrand
from equipoise._generator.polynomials import Untranslatable
from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise._state.functions import is_on_floors, saved_values
from equipoise._state.observed import Observed
from equipoise._state.state import State

# Each of these is worked out at its nodes, if a formula has one of the fields that need it.
_DIAGNOSED = {
    "exner": {"exner", "pressure", "temperature"},
    **{name: {name} for name in ("surface_pressure", "vorticity", "divergence")},
}
TRACING: list[bool] = []  # while a function is called with symbols: whether it is a forcing


def integral_of(on: Discretisation, integrand: Integrand, time: float) -> float:
    """For the present state, over all ranks."""
    return UserFunction(on, integrand, is_forcing=False).integral(time)


class UserFunction:
    """One of a user's, and the fields that it needs beside the state."""

    def __init__(
        self,
        core: Discretisation,
        function: Callable[..., Any],
        is_forcing: bool,
        formula: Formula | None = None,
    ) -> None:
        """With the `formula` that it once gave, the function is not called again."""
        self._core, self.function, self._is_forcing = core, function, is_forcing
        self._tracers, self._reason = list(core.state.tracers), ""
        self.why_assembled = ""  # and not generated, if any of its kernels is
        self.formula: Formula | None = None
        try:
            TRACING.append(is_forcing)
            self.formula = formula or Formula(function, is_forcing, core.state)
        except UsageError:
            raise
        except Exception as error:  # such as from asking a symbol for its function space
            self._reason = f"it needs Firedrake's own functions ({type(error).__name__}: {error})"
        finally:
            TRACING.pop()

        self._extra: dict[Expr, Field] = {}  # for saved functions and derivatives
        self._needed, derivatives = [*_DIAGNOSED, *(f"stored {n}" for n in core.state.stored)], {}
        self.reads_tracers = bool(self._tracers)
        if self.formula:
            derivatives = self._prepare(self.formula)
        # As a field, the time cannot be taken for a number that never changes.
        self._time = None if self.formula else core.grid.new("rho")
        self._diagnosed = {name: core.grid.new("rho") for name in self._needed}
        self._derivatives = {
            symbol: (self._kernel(thermodynamics.projection, [expression], "rho"), axis)
            for symbol, (expression, axis) in derivatives.items()
        }

    def build(
        self, around: Callable[..., ufl.Form], names: Sequence[str], space: str
    ) -> Kernel | None:
        """`around` is a form of the parts with these names."""
        if not self.formula:
            return self._kernel(around, names, space)
        if not self.formula.parts.keys() & names:
            return None
        parts = [self.formula.parts.get(name, ufl.zero()) for name in names]
        return self._kernel(around, parts, space)

    def shares(self, time: float) -> Field:
        """Of an integrand, for the present state."""
        state, shares = self._core.state, self._core.grid.new("total")
        if kernel := self.build(forcing.integral, [""], "total"):
            kernel([shares], self.inputs(state, state, time), 1.0, False)
        return shares

    def integral(self, time: float) -> float:
        return self._core.comm.allreduce(float(self.shares(time).sum()))

    def inputs(
        self,
        dynamics: Dynamics,
        rest: State,
        time: float,
        tracers: Mapping[str, Field] | None = None,
    ) -> list[Input]:
        """For a stage of the dynamics, with the other fields of `rest`, but for any `tracers`."""
        core, count, state = self._core, self._core.grid.levels.count, copy.copy(rest)
        vars(state).update({**dynamics.fields, "tracers": {**rest.tracers, **(tracers or {})}})
        observed = Observed(core, state)
        for name, field in self._diagnosed.items():
            if name == "exner":
                core.terms.set(field, thermodynamics.exner, state.rho_theta)
            else:
                field[:, :count] = observed[name.removeprefix("stored ")]
        if self._time is not None:
            self._time[:, :count] = time
        inputs: list[Input] = [
            *dynamics.fields.values(),
            time if self._time is None else self._time,
        ]
        inputs += [*self._diagnosed.values(), *state.tracers.values(), *self._extra.values()]
        for symbol, field in self._extra.items():
            if symbol not in self._derivatives:
                field[:, :count] = saved_values(symbol, core.grid, field.space == "w")
        for symbol, (kernel, axis) in self._derivatives.items():
            if kernel:
                kernel([values := core.grid.new("rho")], inputs, 1.0, False)
                self._extra[symbol][:, :count] = observed.derivative(values[:, :count].copy(), axis)
        return inputs

    def _prepare(self, formula: Formula) -> dict[Expr, Derivative]:
        grid, terminals = self._core.grid, formula.terminals(*formula.parts.values())
        used = {name for t in terminals if isinstance(name := formula.meanings.get(t), str)}
        self._needed = [name for name, users in _DIAGNOSED.items() if users & used]
        self._needed += sorted(name for name in used if name.startswith("stored "))
        self.reads_tracers = any(name.startswith("tracer ") for name in used)
        for function in formula.saved:
            saved_values(function, grid)  # which refuses a stranger
            self._extra[function] = grid.new("w" if is_on_floors(function) else "rho")
        derivatives = {
            t: d for t in terminals if isinstance(d := formula.meanings.get(t), Derivative)
        }
        self._extra |= {symbol: grid.new("rho") for symbol in derivatives}
        return derivatives

    def _kernel(
        self, around: Callable[..., ufl.Form], parts: Sequence[Any], space: str
    ) -> Kernel | None:
        def form(*arguments: Expr) -> ufl.Form:
            *inputs, test, m = arguments
            return around(*map(self._meaning_in(inputs, m), parts), test, m)

        core, name, reason = self._core, name_of(self.function), self._reason
        form.__name__ = name
        spaces = [*DYNAMICS.values(), "number" if self._time is None else "rho"]
        spaces += ["rho"] * (len(self._needed) + len(self._tracers))
        term = Term(
            form,
            (*spaces, *(f.space for f in self._extra.values())),
            (space,),
            rule_of(around, (), (space,)),
        )
        if core.terms is not core.generated:
            return core.terms.build(term)
        if not reason:
            try:
                return core.generated.build(term)
            except Untranslatable as error:
                reason = f"it has {error.args[0]}"
        self.why_assembled = reason
        kernel = core.assembled.build(term)  # an error of the user's own comes again here
        if core.comm.rank == 0:
            message = f"{name} is left to Firedrake's slower assembly, since {reason}."
            warnings.warn(message, stacklevel=1)
        return kernel

    def _meaning_in(self, inputs: Sequence[Expr], m: Any) -> Callable[[Any], Expr]:
        """Takes a part of the formula, or if there is no formula, the name of one."""
        symbols = iter(inputs)
        given = dict(zip([*DYNAMICS, "time", *self._needed], symbols, strict=False))
        water = [*self._core.state.water.values()]
        fields = forcing.true_fields(
            given, dict(zip(self._tracers, symbols, strict=False)), water, m
        )
        if not (formula := self.formula):
            parts = parts_of(self.function, fields, self._is_forcing)
            return lambda name: parts.get(name, ufl.zero())
        values = {s: v[2] if v.ufl_shape else v for s, v in zip(self._extra, symbols, strict=True)}
        for symbol in formula.terminals(*formula.parts.values()):
            if isinstance(name := formula.meanings.get(symbol), str):
                values[symbol] = ufl.as_ufl(fields[name])
        return partial(ufl.replace, mapping=values)
