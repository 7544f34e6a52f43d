"""The forms around what a user writes in UFL, which is in true winds, heights and densities."""

from collections.abc import Mapping, Sequence

from ufl import Form, as_vector, inner
from ufl.core.expr import Expr

from equipoise._equations import terrain
from equipoise._equations.metric import Metric, space_of, unexpanded
from equipoise._equations.terms import weak_form
from equipoise._experiment.fields import Fields
from equipoise._experiment.water import Water, condensed, density_theta_factor


def true_fields(
    given: Mapping[str, Expr], tracers: Mapping[str, Expr], water: Sequence[Water], m: Metric
) -> Fields:
    """All that `Flow` and `Points` hold. Powers are costly, so Π is given, from its nodes."""
    w = terrain.upward(given["w"][2], unexpanded(terrain.slope_velocity_of(given["u"], m)), m).w
    east, north, _ = (m.vector(given["u"]) - w * m.decay * m.ground_slope) / m.radius_ratio
    dry_part = 1 - sum(tracers[kind.name] for kind in water)
    fields = Fields(m.planet, **given)
    # These are worked out as a whole, and not multiplied out with what the user makes of them.
    fields |= {"u": unexpanded(east), "v": unexpanded(north), "w": w}
    fields |= {name: given[name] / m.volume_jacobian for name in ("rho", "rho_theta")}
    fields |= {"x": m.on_surface("x"), "y": m.on_surface("y"), "z": m.z, "widening": m.radius_ratio}
    ratios = {name: amount / dry_part for name, amount in tracers.items()}
    fields |= {f"tracer {name}": ratio for name, ratio in ratios.items()}
    if water:
        factor = density_theta_factor(ratios["vapour"], condensed(ratios, water), m.planet)
        fields["density_theta_factor"] = factor
    return fields


@weak_form({"u": "lobatto", "w": "gauss"}, load="u", field="w")
def wind_forcing(east: Expr, north: Expr, up: Expr, v: Expr, m: Metric) -> Form:
    """−⟨(f_u, f_v, f_w), v⟩: like every term, it stands on the left."""
    if space_of(v) == "w":
        return m.integral(-up * m.interface_dz_dzeta * v[2])
    force = m.radius_ratio * as_vector([east, north, 0]) + up * m.decay * m.ground_slope
    return m.integral(-inner(force, m.vector(v)))


@weak_form("gauss", field="rho")
def heating(rate: Expr, phi: Expr, m: Metric) -> Form:
    """−⟨f_Θ, φ⟩."""
    return integral(-rate, phi, m)


@weak_form("gauss", field="rho")
def integral(integrand: Expr, phi: Expr, m: Metric) -> Form:
    """Over the true volume."""
    return m.integral(integrand * m.volume_jacobian * phi)
