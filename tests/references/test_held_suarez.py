"""The forcing against the formulas of Held and Suarez (1994), and the optional sponge."""

import itertools

import numpy as np
import pytest

from equipoise import Flow, Points
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.held_suarez import HeldSuarez
from known_flow import added_rates, misfit

DAY, R, CP, P0 = 86400.0, 287.0, 1004.5, 1e5
ROUND_OFF = 1e-12
LATITUDES = np.radians([-70, 0, 25, 90])
SIGMAS = [1.0, 0.85, 0.71, 0.69, 0.3, 0.05]  # about the top of the friction, and up to T = 200 K


def published(lat, pressure, ground, temperature, sponge=0.0, day=DAY, contrast=60, stability=10):
    """The rate of friction, and that of Θ when the air is heated at constant pressure."""
    layer = np.maximum(0, (pressure / ground - 0.7) / (1 - 0.7))
    exner = (pressure / P0) ** (2 / 7)
    profile = (
        315 - contrast * np.sin(lat) ** 2 - stability * np.log(pressure / P0) * np.cos(lat) ** 2
    )
    k_t = (1 / 40 + (1 / 4 - 1 / 40) * layer * np.cos(lat) ** 4) / day + sponge
    warming = -k_t * (temperature - np.maximum(200, profile * exner))
    return layer / day + sponge, pressure / (R * temperature) * warming / exner


def assert_forcing_is_published(case, lat, sigma, z, **changes):
    """UFL evaluates the case's forcing on plain numbers."""
    ground, temperature, u, v = 9.6e4, 250.0, 12.0, -5.0
    pressure = sigma * ground
    rho, theta = pressure / (R * temperature), temperature * (P0 / pressure) ** (2 / 7)
    flow = Flow(
        u=u,
        v=v,
        w=0.3,
        rho=rho,
        rho_theta=rho * theta,
        theta=theta,
        exner=CP * temperature / theta,
        pressure=pressure,
        surface_pressure=ground,
        time=DAY,
    )
    forcing = case.forcing(flow, Points(2.0, float(lat), z))
    friction, heating = published(lat, pressure, ground, temperature, **changes)
    rates = [float(rate) for rate in (forcing.u, forcing.v, forcing.rho_theta)]
    assert rates == pytest.approx([-friction * u, -friction * v, heating], rel=ROUND_OFF, abs=0)
    assert forcing.w is None


@pytest.mark.parametrize("sigma", SIGMAS)
def test_friction_and_relaxation_are_the_published_ones(sigma):
    for lat in LATITUDES:
        assert_forcing_is_published(HeldSuarez(), lat, sigma, z=float(-7e3 * np.log(sigma)))


@pytest.mark.parametrize(("z", "per_day"), [(22e3, 0), (26e3, 1 / 4), (30e3, 1)])
def test_a_sponge_grows_quadratically_from_22_km_and_there_is_none_by_default(z, per_day):
    assert_forcing_is_published(HeldSuarez(sponge_rate=1 / DAY), 0.5, 0.02, z, sponge=per_day / DAY)
    assert_forcing_is_published(HeldSuarez(), 0.5, 0.02, z)


def test_each_parameter_changes_its_own_term():
    times = {"friction_time": 3 * DAY, "air_time": 120 * DAY, "ground_time": 12 * DAY}
    case = HeldSuarez(equator_to_pole=40, stability=15, sponge_rate=1e-4, **times)
    changes = {"day": 3 * DAY, "contrast": 40, "stability": 15}
    for lat, (sigma, z, sponge) in itertools.product(LATITUDES, [(0.9, 1e3, 0), (0.01, 3e4, 1e-4)]):
        assert_forcing_is_published(case, lat, sigma, z, sponge=sponge, **changes)


class WithoutVortex(HeldSuarez):
    """The starting vortex is under two cells wide, so its formula is not what the model holds."""

    def perturbed(self, air, at):
        return air


def test_the_model_is_the_baroclinic_jet_with_the_published_forcing(tmp_path):
    jet = BaroclinicWave(amplitude=0)
    rates, at = added_rates(WithoutVortex(), jet, tmp_path, levels=8)
    air = jet.background(at)
    friction, heating = published(at.lat, air.pressure, P0, air.temperature)
    # Quadratics on cells of 11° round off the kinks at σ = 0.7 and T = 200 K.
    assert misfit(rates["u"], -friction * air.u) < 0.02
    assert misfit(rates["rho_theta"], heating) < 0.02
