"""Assemble the forcing that a case or a user supplies."""

import dataclasses
from collections.abc import Callable

import firedrake as fd
import numpy as np
from ufl import Form, as_ufl
from ufl.constantvalue import Zero
from ufl.core.expr import Expr

from equipoise._case import Forcing, Points
from equipoise._equations import forcing
from equipoise._equations.forcing import Flow, ForcingFunction
from equipoise._errors import UsageError
from equipoise._forms.assembler import Assembler
from equipoise._geometry.state import FIELDS, State
from equipoise._thermodynamics import exner_from, surface_pressure_from
from equipoise.constants import CP, GAS_CONSTANT


class FlowFunctions:
    """A state as Firedrake functions, and as the `Flow` that users write expressions in."""

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, spaces = assembler, assembler.grid.spaces
        self._state = [fd.Function(spaces[name]) for name in ("u", "w", "rho", "rho")]
        # Powers are costly inside a form, so Π is worked out once, at its nodes.
        self._exner, self._surface_pressure = fd.Function(spaces["rho"]), fd.Function(spaces["rho"])
        self._time = fd.Constant(0.0)
        self._expressions = {lobatto: self._build(lobatto) for lobatto in (False, True)}

    def update(self, state: State, time: float) -> None:
        transfer, levels = self.assembler.transfer, self.assembler.grid.levels
        for name, function in zip(FIELDS, self._state, strict=True):
            transfer.to_function(getattr(state, name), function)
        transfer.to_function(exner_from(state.rho_theta), self._exner)
        lowest = surface_pressure_from(state.rho[:, :1], state.rho_theta[:, :1], levels.middles[0])
        transfer.to_function(np.broadcast_to(lowest, state.rho.shape), self._surface_pressure)
        self._time.assign(time)

    def expressions(self, lobatto: bool) -> tuple[Flow, Points]:
        """The flow and the position, valid at the points of one quadrature rule."""
        return self._expressions[lobatto]

    def _build(self, lobatto: bool) -> tuple[Flow, Points]:
        assembler, grid = self.assembler, self.assembler.grid
        metric = assembler.lobatto if lobatto else assembler.gauss
        space, surface = ("lobatto", grid.lobatto) if lobatto else ("rho", grid.gauss)
        u, w, rho, rho_theta = self._state
        flow = Flow(
            u=metric.vector(u)[0],
            v=metric.vector(u)[1],
            w=w[2],
            rho=rho,
            rho_theta=rho_theta,
            theta=rho_theta / rho,
            exner=self._exner,
            pressure=GAS_CONSTANT / CP * rho_theta * self._exner,
            surface_pressure=self._surface_pressure,
            time=self._time,
        )
        x, y = (assembler.coefficient(space, c[..., None]) for c in (surface.x, surface.y))
        return flow, Points(x, y, metric.z)

    def integral(self, integrand: Callable[[Flow, Points], Expr]) -> float:
        """Over this rank's cells."""
        value = as_ufl(integrand(*self.expressions(lobatto=False)))
        form = self.assembler.gauss.integral(value * self.assembler.test("rho"))
        return float(self.assembler.rows(form).sum()) if form.arguments() else 0.0


class ForcingTerms:
    """The sum of all forcings, as terms of H."""

    def __init__(self, flow: FlowFunctions) -> None:
        self._flow = flow
        self._forms: dict[str, Form] = {}
        self._terms = State(flow.assembler.grid)

    def include(self, function: ForcingFunction) -> None:
        assembler = self._flow.assembler
        across, upward = (self._rates(function, lobatto) for lobatto in (True, False))
        forms = {
            "u": forcing.wind_forcing(
                across.u, across.v, 0, assembler.test("u"), assembler.lobatto
            ),
            "w": forcing.wind_forcing(0, 0, upward.w, assembler.test("w"), assembler.gauss),
            "rho_theta": forcing.heating(upward.rho_theta, assembler.test("rho"), assembler.gauss),
        }
        for name, form in forms.items():
            if form.arguments():  # UFL reduces a zero form to one without
                self._forms[name] = self._forms[name] + form if name in self._forms else form
                assembler.prepare(self._forms[name])

    def evaluate(self, state: State, time: float) -> State:
        """The terms of w and Θ, and in the place of u its load."""
        assembler, levels = self._flow.assembler, self._flow.assembler.grid.levels
        self._flow.update(state, time)
        for name, form in self._forms.items():
            rows = (
                assembler.rows(form) / levels.thickness
                if name == "u"
                else assembler.projected(form)
            )
            getattr(self._terms, name)[:, : levels.count] = rows
        return self._terms

    def _rates(self, function: ForcingFunction, lobatto: bool) -> Forcing:
        result = function(*self._flow.expressions(lobatto)) or Forcing()
        if not isinstance(result, Forcing):
            raise UsageError(f"a forcing must return a Forcing, not {type(result).__name__}.")
        rates = {}
        for field in dataclasses.fields(result):
            rate = getattr(result, field.name)
            rates[field.name] = Zero() if rate is None else as_ufl(rate)
            if rates[field.name].ufl_shape:
                raise UsageError(f"the forcing of {field.name} must be a scalar expression.")
        return Forcing(**rates)
