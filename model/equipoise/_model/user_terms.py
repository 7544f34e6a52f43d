"""Evaluate the forcings and integrands that users write."""

import warnings
from collections.abc import Callable
from typing import Any

from ufl import Form
from ufl.core.expr import Expr

from equipoise._equations import forcing, thermodynamics
from equipoise._equations.terms import Input, Kernel, Term
from equipoise._experiment.air import ForcingFunction, Integrand
from equipoise._experiment.thermodynamics import surface_pressure_from
from equipoise._generator.polynomials import Untranslatable
from equipoise._geometry.state import STATE, State
from equipoise._model.core import Core

_SPACES = forcing.Given(**STATE, exner="rho", surface_pressure="rho", time="number")
_FORCINGS = {
    "u": (forcing.wind_forcing, "lobatto"),
    "w": (forcing.wind_forcing, "gauss"),
    "rho_theta": (forcing.heating, "gauss"),
}


class UserTerms:
    def __init__(self, core: Core) -> None:
        self._core, grid = core, core.grid
        self._exner, self._surface_pressure = grid.new("rho"), grid.new("rho")
        self._forcings: dict[str, list[Kernel]] = {name: [] for name in _FORCINGS}
        self._sum: State | None = None

    def include(self, function: ForcingFunction) -> None:
        kernels = {
            name: self._build(function, form, STATE[name], rule)
            for name, (form, rule) in _FORCINGS.items()
        }
        for name, kernel in kernels.items():
            self._forcings[name] += [kernel] if kernel else []

    def forcing(self, state: State, time: float) -> State:
        """The sum of all forcings, as the terms of w and Θ, and in the place of u its load."""
        self._sum = self._sum or State(self._core.grid)
        given = self._given(state, time)
        for name, kernels in self._forcings.items():
            for number, kernel in enumerate(kernels):
                kernel([self._sum.fields[name]], given, 1.0, number > 0)
        return self._sum

    def integral(self, integrand: Integrand) -> float:
        """For the present state, over this rank's cells."""
        shares = self._core.grid.new("total")
        if kernel := self._build(integrand, forcing.integral, "total", "gauss"):
            kernel([shares], self._given(self._core.state, self._core.time), 1.0, False)
        return float(shares.sum())

    def _given(self, state: State, time: float) -> tuple[Input, ...]:
        core, levels = self._core, self._core.grid.levels
        core.terms.set(self._exner, thermodynamics.exner, state.rho_theta)
        lowest = state.rho[:, :1], state.rho_theta[:, :1], levels.middles[0]
        self._surface_pressure[:, : levels.count] = surface_pressure_from(*lowest, core.planet)
        diagnosed = {"exner": self._exner, "surface_pressure": self._surface_pressure}
        return forcing.Given(**state.fields, **diagnosed, time=time)

    def _build(
        self, function: Callable[..., Any], around: Callable[..., Form], space: str, rule: str
    ) -> Kernel | None:
        def form(*arguments: Expr) -> Form:
            *given, test, m = arguments
            return around(function, forcing.Given(*given), test, m)

        core, name = self._core, getattr(function, "__name__", type(function).__name__)
        form.__name__ = name
        term = Term(form, _SPACES, (space,), rule)
        if core.terms is core.generated:
            try:
                return core.generated.build(term)
            except Untranslatable as error:
                reason = f"it has {error.args[0]}"
            except Exception as error:  # such as from asking a symbol for its function space
                reason = f"it needs Firedrake's own functions ({type(error).__name__}: {error})"
            kernel = core.assembled.build(term)  # an error of the user's own comes again here
            if core.comm.rank == 0:
                message = f"{name} is left to Firedrake's slower assembly, since {reason}."
                warnings.warn(message, stacklevel=1)
            return kernel
        return core.terms.build(term)
