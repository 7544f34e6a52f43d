"""The size and the sign of the Coriolis force."""

from dataclasses import replace

import numpy as np
import pytest

from equipoise import Box, Model
from equipoise.testcases.rising_bubble import RisingBubble
from known_flow import KNOWN_FLOWS, RESOLVED, added_rates, misfit

SPIN = 1e-4  # 1/s


@pytest.mark.parametrize("geometry", KNOWN_FLOWS)
def test_rotation_adds_f_times_the_wind_turned_to_the_right(tmp_path, geometry):
    case = KNOWN_FLOWS[geometry](spin=SPIN)
    rates, at = added_rates(case, replace(case, spin=0.0), tmp_path)
    f, exact = SPIN if geometry == "box" else 2 * SPIN * np.sin(at.lat), case.exact(at)
    assert misfit(rates["u"], f * exact["v"]) < RESOLVED
    assert misfit(rates["v"], -f * exact["u"]) < RESOLVED


class UniformWind(RisingBubble):
    def domain(self):
        return Box(length=1e7, height=1500.0, coriolis=-SPIN)

    def perturbed(self, air, at):
        return replace(air, u=10.0)


@pytest.mark.parametrize("stepper", ["hevi", "split", "implicit"])
def test_inertial_oscillation_turns_left_in_a_southern_slice(stepper):
    model = Model(UniformWind(), cells=3, levels=3, dt=500, viscosity=0, stepper=stepper)
    model.step(20)
    u, v = (model.field(name).dat.data_ro for name in "uv")
    # After one radian, a second-order stepper lags by (f Δt)²/12 = 2e-4.
    assert abs((u + 1j * v) / 10 - np.exp(1j * SPIN * model.time)).max() < 3e-4
