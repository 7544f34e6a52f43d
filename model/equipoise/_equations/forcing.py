"""The forms around what a user writes in UFL: forcings and integrands."""

import dataclasses
from typing import NamedTuple

from ufl import Form, as_ufl, variable
from ufl.constantvalue import Zero
from ufl.core.expr import Expr

from equipoise._equations.metric import Metric, space_of
from equipoise._errors import UsageError
from equipoise._experiment.air import Flow, Forcing, ForcingFunction, Integrand, Points
from equipoise._experiment.fields import Fields, Use, names_for


class Given(NamedTuple):
    """What a `Flow` is made from. Powers are costly, so Π is worked out once, at its nodes."""

    u: Expr
    w: Expr
    rho: Expr
    rho_theta: Expr
    exner: Expr
    surface_pressure: Expr
    time: Expr


def wind_forcing(function: ForcingFunction, given: Given, v: Expr, m: Metric) -> Form:
    """−⟨(f_u, f_v, f_w), v⟩: like every term, it stands on the left."""
    rates = _rates(function, given, m)
    if space_of(v) == "w":
        return m.integral(-rates.w * v[2])
    east, north, _ = m.vector(v)
    return m.integral(-rates.u * east - rates.v * north)


def heating(function: ForcingFunction, given: Given, phi: Expr, m: Metric) -> Form:
    """−⟨f_Θ, φ⟩."""
    return m.integral(-_rates(function, given, m).rho_theta * phi)


def integral(integrand: Integrand, given: Given, phi: Expr, m: Metric) -> Form:
    return m.integral(_scalar(integrand(*_flow_at(given, m)), "an integrand") * phi)


def _flow_at(given: Given, m: Metric) -> tuple[Flow, Points]:
    east, north, _ = m.vector(given.u)
    # A variable is worked out as a whole, and not multiplied out with what the user makes of it.
    wind = {"u": variable(east), "v": variable(north), "w": given.w[2]}
    fields = Fields(m.planet, **given._asdict() | wind)
    flow = Flow(time=given.time, **{name: fields[name] for name in names_for(Use.FLOW)})
    return flow, Points(m.across("x"), m.across("y"), m.z)


def _rates(function: ForcingFunction, given: Given, m: Metric) -> Forcing:
    result = function(*_flow_at(given, m)) or Forcing()
    if not isinstance(result, Forcing):
        raise UsageError(f"a forcing must return a Forcing, not {type(result).__name__}.")
    rates = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return Forcing(
        **{
            name: Zero() if rate is None else _scalar(rate, f"the forcing of {name}")
            for name, rate in rates.items()
        }
    )


def _scalar(value: Expr | float, what: str) -> Expr:
    expression = as_ufl(value)
    if expression.ufl_shape:
        raise UsageError(f"{what} must be a scalar expression.")
    return expression
