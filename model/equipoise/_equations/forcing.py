"""Forcing that a user writes in UFL."""

from collections.abc import Callable
from dataclasses import dataclass

from ufl import Form, as_vector, inner
from ufl.core.expr import Expr

from equipoise._case import Forcing, Points
from equipoise._equations.metric import Metric


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The state as scalar UFL expressions, in SI units. The Exner pressure includes c_p."""

    u: Expr
    v: Expr
    w: Expr
    rho: Expr
    rho_theta: Expr
    theta: Expr
    exner: Expr
    pressure: Expr
    surface_pressure: Expr
    time: Expr


ForcingFunction = Callable[[Flow, Points], Forcing | None]


def wind_forcing(u: Expr, v: Expr, w: Expr, test: Expr, m: Metric) -> Form:
    """−⟨(f_u, f_v, f_w), v⟩: like every term, it stands on the left."""
    return m.integral(-inner(as_vector([u, v, w]), m.vector(test)))


def heating(rate: Expr, phi: Expr, m: Metric) -> Form:
    """−⟨f_Θ, φ⟩."""
    return m.integral(-rate * phi)
