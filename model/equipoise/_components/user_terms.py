"""Evaluate the forcings and integrands that users write."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from equipoise._components.formulas import Derivative, Formula, name_of, parts_of
from equipoise._equations import forcing, thermodynamics
from equipoise._equations.terms import Input, Kernel, Term
from equipoise._errors import UsageError
from equipoise._experiment.air import ForcingFunction, Integrand
from equipoise._generator.polynomials import Untranslatable
from equipoise._geometry.field import Field
from equipoise._geometry.state import STATE, Carried, State
from equipoise._model.core import Core
from equipoise._state.functions import is_on_floors, saved_values
from equipoise._state.observed import Observed

# Each of these is worked out at its nodes, if a formula has one of the fields that need it.
_DIAGNOSED = {
    "exner": {"exner", "pressure", "temperature"},
    **{name: {name} for name in ("surface_pressure", "vorticity", "divergence")},
}
# For each output of a forcing: its form, the rates that it takes, and its rule.
_FORCINGS: dict[str, tuple[Callable[..., ufl.Form], tuple[str, ...], str]] = {
    "u": (forcing.wind_forcing, ("u", "v", "w"), "lobatto"),
    "w": (forcing.wind_forcing, ("u", "v", "w"), "gauss"),
    "rho_theta": (forcing.heating, ("rho_theta",), "gauss"),
}


class UserTerms:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._forcings: list[tuple[_Function, dict[str, Kernel]]] = []
        self._sources: list[tuple[_Function, dict[str, Kernel]]] = []
        self._sum: State | None = None
        self.is_unchecked = False  # for whether the forcings are too fast for the step

    def include(self, function: ForcingFunction) -> None:
        core, own = self._core, _Function(self._core, function, is_forcing=True)
        on_state = {
            name: own.build(form, rates, STATE[name], rule)
            for name, (form, rates, rule) in _FORCINGS.items()
        }
        on_tracers = {
            name: own.build(thermodynamics.projection, [f"tracer {name}"], "rho", "gauss")
            for name in core.carried.fields
        }
        for kernels, kept in (on_state, self._forcings), (on_tracers, self._sources):
            if present := {name: kernel for name, kernel in kernels.items() if kernel}:
                kept.append((own, present))
        self.is_unchecked = bool(self._forcings)
        core.forcings.append((name_of(function), own.formula.digest() if own.formula else ""))

    @property
    def changes_tracers(self) -> bool:
        return bool(self._sources)

    def forcing(self, state: State, time: float) -> State:
        """The sum of all forcings, as the terms of w and Θ, and in the place of u its load."""
        self._sum = self._sum or State(self._core.grid)
        self._add_up(self._forcings, self._sum.fields, state, self._core.carried, time)
        return self._sum

    def tracer_rates(self, state: State, carried: Carried, time: float) -> dict[str, Field]:
        """Of the mixing ratios of those that are forced."""
        rates = {name: self._core.grid.new("rho") for _, own in self._sources for name in own}
        self._add_up(self._sources, rates, state, carried, time)
        return rates

    def integral(self, integrand: Integrand) -> float:
        """For the present state, over this rank's cells."""
        core, own = self._core, _Function(self._core, integrand, is_forcing=False)
        shares = core.grid.new("total")
        if kernel := own.build(forcing.integral, [""], "total", "gauss"):
            kernel([shares], own.inputs(core.state, core.carried, core.time), 1.0, False)
        return float(shares.sum())

    def _add_up(
        self,
        functions: list[tuple["_Function", dict[str, Kernel]]],
        out: Mapping[str, Field],
        *moment: Any,
    ) -> None:
        written: set[str] = set()
        for function, kernels in functions:
            inputs = function.inputs(*moment)
            for name, kernel in kernels.items():
                kernel([out[name]], inputs, 1.0, name in written)
                written.add(name)


class _Function:
    """One of a user's, and the fields that it needs beside the state."""

    def __init__(self, core: Core, function: Callable[..., Any], is_forcing: bool) -> None:
        self._core, self._function, self._is_forcing = core, function, is_forcing
        self._tracers, self._reason = list(core.carried.fields), ""
        self.formula: Formula | None = None
        try:
            self.formula = Formula(function, is_forcing, self._tracers)
        except UsageError:
            raise
        except Exception as error:  # such as from asking a symbol for its function space
            self._reason = f"it needs Firedrake's own functions ({type(error).__name__}: {error})"

        self._extra: dict[Expr, Field] = {}  # for saved functions and derivatives
        self._needed, derivatives = list(_DIAGNOSED), {}
        if self.formula:
            derivatives = self._prepare(self.formula)
        # As a field, the time cannot be taken for a number that never changes.
        self._time = None if self.formula else core.grid.new("rho")
        self._diagnosed = {name: core.grid.new("rho") for name in self._needed}
        self._derivatives = {
            symbol: (self._kernel(thermodynamics.projection, [expression], "rho", "gauss"), axis)
            for symbol, (expression, axis) in derivatives.items()
        }

    def build(
        self, around: Callable[..., ufl.Form], names: Sequence[str], space: str, rule: str
    ) -> Kernel | None:
        """`around` is a form of the parts with these names."""
        if not self.formula:
            return self._kernel(around, names, space, rule)
        if not self.formula.parts.keys() & names:
            return None
        parts = [self.formula.parts.get(name, ufl.zero()) for name in names]
        return self._kernel(around, parts, space, rule)

    def inputs(self, state: State, carried: Carried, time: float) -> list[Input]:
        core, count = self._core, self._core.grid.levels.count
        observed = Observed(core, state, carried)
        for name, field in self._diagnosed.items():
            if name == "exner":
                core.terms.set(field, thermodynamics.exner, state.rho_theta)
            else:
                field[:, :count] = observed[name]
        if self._time is not None:
            self._time[:, :count] = time
        inputs: list[Input] = [*state.fields.values(), time if self._time is None else self._time]
        inputs += [*self._diagnosed.values(), *carried.fields.values(), *self._extra.values()]
        for symbol, field in self._extra.items():
            if symbol not in self._derivatives:
                field[:, :count] = saved_values(symbol, core.grid, field.space == "w")
        for symbol, (kernel, axis) in self._derivatives.items():
            if kernel:
                kernel([values := core.grid.new("rho")], inputs, 1.0, False)
                self._extra[symbol][:, :count] = observed.derivative(
                    np.array(values[:, :count]), axis
                )
        return inputs

    def _prepare(self, formula: Formula) -> dict[Expr, Derivative]:
        grid, terminals = self._core.grid, formula.terminals(*formula.parts.values())
        used = {name for t in terminals if isinstance(name := formula.meanings.get(t), str)}
        self._needed = [name for name, users in _DIAGNOSED.items() if users & used]
        for function in formula.saved:
            saved_values(function, grid)  # which refuses a stranger
            self._extra[function] = grid.new("w" if is_on_floors(function) else "rho")
        derivatives = {
            t: d for t in terminals if isinstance(d := formula.meanings.get(t), Derivative)
        }
        self._extra |= {symbol: grid.new("rho") for symbol in derivatives}
        return derivatives

    def _kernel(
        self, around: Callable[..., ufl.Form], parts: Sequence[Any], space: str, rule: str
    ) -> Kernel | None:
        def form(*arguments: Expr) -> ufl.Form:
            *inputs, test, m = arguments
            return around(*map(self._meaning_in(inputs, m), parts), test, m)

        core, name, reason = self._core, name_of(self._function), self._reason
        form.__name__ = name
        spaces = [*STATE.values(), "number" if self._time is None else "rho"]
        spaces += ["rho"] * (len(self._needed) + len(self._tracers))
        term = Term(form, (*spaces, *(f.space for f in self._extra.values())), (space,), rule)
        if core.terms is not core.generated:
            return core.terms.build(term)
        if not reason:
            try:
                return core.generated.build(term)
            except Untranslatable as error:
                reason = f"it has {error.args[0]}"
        kernel = core.assembled.build(term)  # an error of the user's own comes again here
        if core.comm.rank == 0:
            message = f"{name} is left to Firedrake's slower assembly, since {reason}."
            warnings.warn(message, stacklevel=1)
        return kernel

    def _meaning_in(self, inputs: Sequence[Expr], m: Any) -> Callable[[Any], Expr]:
        """Takes a part of the formula, or if there is no formula, the name of one."""
        symbols = iter(inputs)
        given = dict(zip([*STATE, "time", *self._needed], symbols, strict=False))
        fields = forcing.true_fields(given, dict(zip(self._tracers, symbols, strict=False)), m)
        if not (formula := self.formula):
            parts = parts_of(self._function, fields, self._is_forcing, self._tracers)
            return lambda name: parts.get(name, ufl.zero())
        values = {s: v[2] if v.ufl_shape else v for s, v in zip(self._extra, symbols, strict=True)}
        for symbol in formula.terminals(*formula.parts.values()):
            if isinstance(name := formula.meanings.get(symbol), str):
                values[symbol] = ufl.as_ufl(fields[name])
        return partial(ufl.replace, mapping=values)
