"""Users' forcings and integrands: generated where they can be, and assembled where not."""

import warnings

import firedrake as fd
import numpy as np
import pytest
import ufl
from scipy.special import j0

from equipoise import Forcing, Model
from equipoise._geometry.dynamics import DYNAMICS, Dynamics
from equipoise._model.model import core_of
from equipoise.testcases.held_suarez import HeldSuarez
from support import add_noise, relative_difference, small_model


def wind_after_a_step(forcing):
    model = small_model("box", dt=0.01, viscosity=0)
    model.add_forcing(forcing)
    model.step()
    return model.field("u").dat.data_ro


def terms_of_forcing(core):
    out, process = Dynamics(core.grid), core.processes[-1]
    process.begin_step(1.0, core.state, {})
    process.add_terms(core.derived.of(core.state), 0.0, out.u, out.w, out.rho_theta, False)
    return out


def test_held_suarez_is_generated_and_equals_its_assembly():
    with warnings.catch_warnings(action="error"):
        models = [Model(HeldSuarez(), cells=2, kernels=name) for name in ("compiled", "ufl")]
    ours, theirs = (terms_of_forcing(core_of(add_noise(model))) for model in models)
    assert "assembled" not in vars(core_of(models[0]))
    for name in ("u", "rho_theta"):
        assert relative_difference(ours.fields[name], theirs.fields[name]) < 1e-12
    assert not any(ours.fields[name].any() for name in DYNAMICS if name not in ("u", "rho_theta"))


def with_a_function(flow, at):
    return Forcing(u=fd.Function(flow.rho.function_space()).assign(float(j0(1.0))))


@pytest.mark.parametrize(
    ("forcing", "reason"),
    [
        (lambda flow, at: Forcing(u=ufl.bessel_J(0, 1 + 0 * flow.rho + flow.v)), "BesselJ"),
        (with_a_function, "with_a_function.*Firedrake's own functions"),
    ],
)
def test_what_cannot_be_generated_is_assembled_with_a_warning(forcing, reason):
    expected = wind_after_a_step(lambda flow, at: Forcing(u=float(j0(1.0))))
    with pytest.warns(UserWarning, match=reason):
        wind = wind_after_a_step(forcing)
    assert relative_difference(wind, expected) < 1e-6  # the bubble's own v is in the argument


def test_an_integrand_falls_back_too():
    model = small_model("box")
    with pytest.warns(UserWarning, match="BesselJ"):
        integral = model.integrate(lambda flow, at: flow.rho * ufl.bessel_J(0, 1 + flow.u))
    assert integral == pytest.approx(j0(1.0) * model.diagnostics["mass"], rel=1e-13)


def test_a_users_own_error_is_raised_with_no_warning():
    with warnings.catch_warnings(action="error"), pytest.raises(AttributeError, match="rhoo"):
        small_model("box").add_forcing(lambda flow, at: Forcing(u=flow.rhoo))


def test_a_constant_may_be_changed_during_a_run():
    model, push = small_model("box", dt=0.01, viscosity=0), fd.Constant([0.0, 0.0])
    model.add_forcing(lambda flow, at: Forcing(u=push[0], v=push[1]))
    for values in ([1.0, 0.0], [2.0, -4.0]):
        push.assign(values)
        model.step()
    winds = [np.mean(model.field(name).dat.data_ro) for name in "uv"]
    assert winds == pytest.approx([0.03, -0.04], rel=1e-4)


def test_a_branch_that_is_not_chosen_may_be_undefined():
    model = small_model("box")
    volume = model.integrate(lambda flow, at: 1)
    safe = model.integrate(lambda flow, at: ufl.conditional(flow.u > 0, 1 / flow.u, 2))
    assert safe == pytest.approx(2 * volume, rel=1e-14)


def test_a_forcings_name_does_not_become_code():
    def forcing(flow, at):
        return Forcing(u=1.0)

    expected = wind_after_a_step(forcing)
    forcing.__name__ = "*/ θ; #error"
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(wind_after_a_step(forcing), expected)
