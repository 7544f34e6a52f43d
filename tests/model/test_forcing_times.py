"""Forcings that depend on time, in air at rest where nothing else acts on a uniform wind."""

import pytest

from equipoise import Forcing, Model, run
from equipoise.testcases.rising_bubble import RisingBubble

DT, STEPS = 0.125, 4
END, VOLUME = STEPS * DT, 1000 * 1000 * 1500
# The answers are exact but for round-off and Newton's tolerance. A stage at the wrong time is out
# by several per cent.
EXACT = 1e-7
STEPPERS = {
    "hevi": {},
    "paper": {"predictor": "paper"},
    "split": {"stepper": "split"},
    "implicit": {"stepper": "implicit"},
}


def forced_model(**settings):
    """u′ = t, v′ = u and Θ′ = t. Two forcings share u, so they must add up."""
    grid = {"cells": 2, "levels": 3, "dt": DT, "viscosity": 0, "tolerance": 1e-12}
    model = Model(RisingBubble(amplitude=0), **grid, **settings)
    model.add_forcing(lambda flow, at: Forcing(u=flow.time / 4, rho_theta=flow.time))
    model.add_forcing(lambda flow, at: Forcing(u=3 * flow.time / 4, v=flow.u))
    return model


@pytest.fixture(scope="module", params=STEPPERS)
def forced(request):
    model = forced_model(**STEPPERS[request.param])
    start = model.diagnostics
    model.step(STEPS)
    return model, start


def test_a_forcing_that_is_linear_in_time_is_integrated_exactly(forced):
    model, start = forced
    assert model.field("u").dat.data_ro == pytest.approx(END**2 / 2, rel=EXACT)
    heat = model.diagnostics["rho_theta"] - start["rho_theta"]
    assert heat / VOLUME == pytest.approx(END**2 / 2, rel=EXACT)


def test_a_forcing_sees_the_state_of_its_own_time(forced):
    model, _ = forced
    # The trapezoid rule on u = t²/2, with its Euler–Maclaurin error.
    error = END * DT**2 / 12
    if model.settings.stepper == "split":  # which is third order in a linear problem
        error = 0
    assert model.field("v").dat.data_ro == pytest.approx(END**3 / 6 + error, rel=EXACT)


def test_integrands_see_the_present_time_and_state(forced):
    model, _ = forced
    # Not those of the last stage, which the implicit stepper takes half a step earlier.
    integral = model.integrate(lambda flow, at: flow.time * flow.u)
    assert integral / VOLUME == pytest.approx(END**3 / 2, rel=EXACT)


def test_a_resumed_forcing_goes_on_from_the_time_of_the_checkpoint(tmp_path):
    for end_time in (END / 2, END):
        model = forced_model(end_time=end_time)
        run(model, tmp_path, resume=end_time == END, quiet=True)
    assert model.field("u").dat.data_ro == pytest.approx(END**2 / 2, rel=EXACT)


def test_a_vertical_only_run_leaves_the_forcing_out():
    model = forced_model(vertical_only=True)
    start = model.diagnostics
    model.step(STEPS)
    assert not model.field("u").dat.data_ro.any()
    assert model.diagnostics["rho_theta"] == pytest.approx(start["rho_theta"], rel=1e-14)
