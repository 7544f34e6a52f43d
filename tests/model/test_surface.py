"""The surface: similarity, its fluxes, and what it refuses."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import quad

from equipoise import Component, Model, RunError, Stored, UsageError
from equipoise.constants import LATENT_HEAT
from equipoise.physics import KProfile, Surface
from equipoise.physics._similarity import corrections, surface_layer
from experiments import values
from layers import AREA, Layer, column, columns_of

G = 9.81


def layer(speed, warmth=None, flux=0.0, roughness=0.1, heat_roughness=None, height=10.0):
    """The ground is warmer than air of 300 K by `warmth`, or gives `flux` in K m/s."""
    jump, speed = None if warmth is None else G / 300 * warmth, np.atleast_1d(1.0 * speed)
    lengths = roughness, heat_roughness
    return surface_layer(height + 0 * speed, speed, jump, G / 300 * flux, lengths, (5, 5), G)


def test_the_corrections_have_their_check_values():
    psi = [corrections(-1.0, 5, of_heat)[0] for of_heat in (False, True)]
    assert psi == pytest.approx([1.11623, 1.88123], abs=1e-5)


@pytest.mark.parametrize(
    ("speed", "roughness", "warmth", "friction", "flux", "length"),
    [
        (5, 0.1, 0, 0.43429, 0, np.inf),
        (5, 0.1, 2, 0.46666, 0.09314, -83.42),
        (5, 0.1, -1, 0.40618, -0.03300, 155.27),
        (10, None, 0, 0.38068, 0, np.inf),
    ],
)
def test_the_surface_layer_has_its_check_values(speed, roughness, warmth, friction, flux, length):
    found = layer(speed, warmth, roughness=roughness)
    assert found.friction_velocity == pytest.approx(friction, abs=1e-5)
    assert found.exchange * warmth == pytest.approx(flux, abs=1e-5)
    assert found.zeta == pytest.approx(10 / length, rel=2e-4)
    assert layer(speed, None, flux, roughness).friction_velocity == pytest.approx(
        friction, abs=2e-5
    )


def test_the_fluxes_give_back_the_wind_and_the_warmth_when_their_gradients_are_integrated():
    random = np.random.default_rng(0)
    speed, warmth = random.uniform(0.5, 20, 60), random.uniform(-3, 10, 60)
    roughness, heat_roughness = 10 ** random.uniform(-4, 0, (2, 60))
    found = layer(speed, warmth, 0.0, roughness, heat_roughness)
    for n in np.flatnonzero(found.zeta < 10):
        friction, flux = found.friction_velocity[n], found.exchange[n] * warmth[n]
        per_length = -0.4 * G / 300 * flux / friction**3

        def rise(power, start, per_length=per_length):
            def phi(log_z):
                zeta = np.exp(log_z) * per_length
                return 1 + 5 * zeta if zeta > 0 else (1 - 16 * zeta) ** power

            return quad(phi, np.log(start), np.log(10))[0] / 0.4

        assert friction * rise(-1 / 4, roughness[n]) == pytest.approx(speed[n], rel=5e-4)
        assert flux / friction * rise(-1 / 2, heat_roughness[n]) == pytest.approx(
            warmth[n], rel=5e-4
        )


@pytest.mark.parametrize("roughness", [None, 1e-4, 2.0])
def test_the_exchange_dies_away_smoothly_in_very_stable_air(roughness):
    for speed in (0.01, 0.5, 5):
        found = layer(np.full(400, speed), np.linspace(-40, 40, 400), roughness=roughness)
        for rising in (found.friction_velocity, found.exchange):
            assert rising.min() > 0 and (np.diff(rising) > -1e-4 * rising[1:]).all()
    assert found.exchange[0] < 0.05 * found.exchange[200]


@pytest.mark.parametrize("wind", [0.0, 5.0])
def test_a_flux_of_100_watts_adds_just_that(wind):
    model = column(Surface(heat_flux=100, drag_coefficient=0), wind=wind)
    start = model.diagnostics["energy"]
    model.step(5)
    row, gain = model.diagnostics, 100 * AREA * model.settings.dt
    assert row["surface_energy"] == pytest.approx(gain, rel=1e-6)
    assert row["energy"] - start == pytest.approx(5 * gain, rel=1e-5)
    assert row["sensible_heat_flux"] == pytest.approx(100)


def test_moist_air_gains_the_heat_and_the_vapour_that_are_given():
    surface = Surface(heat_flux=100, latent_heat_flux=300)
    model = column(surface, vapour=0.01, dt=1e-2, microphysics="none")

    def heat():
        air = columns_of(model)
        return np.sum(air.heat_capacity[0] * air.temperature[0]), air.temperature[0, 0]

    start, (before, temperature) = model.diagnostics, heat()
    model.step()
    row, vapour = model.diagnostics, 300 / LATENT_HEAT * 1e-2
    for name in ("water", "mass"):
        assert row[name] - start[name] == pytest.approx(vapour * AREA, rel=1e-5)
        assert row[f"surface_{name}"] == pytest.approx(vapour * AREA, rel=1e-5)
    assert row["evaporation"] == pytest.approx(vapour * AREA, rel=1e-12)
    # Vapour comes with its enthalpy, at the air's temperature.
    assert heat()[0] - before == pytest.approx(1 + 1870 * temperature * vapour, rel=1e-3)


def test_the_model_gives_the_surface_layer_its_lowest_air():
    model = column(Surface(temperature=302), wind=5.0, dt=1e-3)
    model.step()
    assert values(model, "friction_velocity") == pytest.approx(0.46666, rel=1e-4)
    rho_cp = 1e5 / (287 * 300) * 1004.5
    assert values(model, "sensible_heat_flux") == pytest.approx(rho_cp * 0.09314, rel=2e-3)
    assert (5 - values(model, "u")[0, 0]) / 1e-3 == pytest.approx(0.46666**2 / 20, rel=1e-3)


def test_bulk_formulas_take_a_temperature_that_is_a_function_or_a_stored_field():
    @dataclass(frozen=True)
    class Sea(Component):
        def stored(self):
            return [Stored("sea", "K", lambda at: 303 + np.sin(at.x), surface=True)]

    for temperature in ("sea", lambda at, time: 302 + np.sin(at.x) + time / 5e-4):
        bulk = {"drag_coefficient": 2e-3, "exchange_coefficient": 1e-3, "wetness": 0.5}
        model = column(
            Surface(temperature=temperature, **bulk), Sea(), wind=8, vapour=0.01, dt=1e-3
        )
        air = columns_of(model)
        sea, rho = air.stored["sea"], 1.01 * air.dry_density[:, 0]
        partial = 611.2 * np.exp(17.67 * (sea - 273.15) / (sea - 29.65))
        dryness = 0.622 * partial / (1e5 - 0.378 * partial) - 0.01 / 1.01
        model.step()
        heat, latent = (values(model, f"{n}_heat_flux")[:, 0] for n in ("sensible", "latent"))
        assert heat == pytest.approx(rho * 1004.5 * 8e-3 * (sea - 300), rel=1e-3)
        assert latent == pytest.approx(rho * LATENT_HEAT * 4e-3 * dryness * 1.01, rel=2e-3)
        assert model.diagnostics["friction_velocity"] == pytest.approx(8 * 2e-3**0.5)


def test_a_given_friction_velocity_sets_the_stress():
    model = column(Surface(friction_velocity=0.28, heat_flux=10), wind=-8.0, dt=1e-3)
    model.step()
    assert (values(model, "u")[0, 0] + 8) / 1e-3 == pytest.approx(0.28**2 / 20, rel=1e-4)


@pytest.mark.parametrize("temperature", [260, 310])
def test_calm_air_tends_to_the_grounds_temperature_with_any_step(temperature):
    surface = Surface(temperature=temperature)
    model = column(surface, KProfile(), dt=3600, vertical_only=True, stepper="hevi")
    model.step(3)
    lowest = values(model, "theta")[0, 0]
    assert 0 < (lowest - 300) / (temperature - 300) < 1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"temperature": 25}, "in K"),
        ({"temperature": 300, "heat_flux": 10}, "not both"),
        ({"roughness": "charnock", "drag_coefficient": 1e-3}, "not both"),
        ({"heat_flux": np.nan}, "W/m²"),
        ({"heat_flux": np.ones(3)}, "function of"),
        ({"roughness": 0}, "positive"),
        ({"roughness": 8}, "lowest layer"),
        ({"roughness": "charnok"}, "charnock"),
        ({"temperature": "sea"}, "no component stores"),
        ({"temperature": lambda at: 300}, r"\(at, time\)"),
        ({"temperature": lambda at, time: None}, "return"),
        ({"wetness": 0.5}, "without a temperature"),
        ({"latent_heat_flux": 100}, "air with vapour"),
        ({"stable_slopes": 5}, "like"),
    ],
)
def test_a_slip_is_refused(arguments, complaint):
    with pytest.raises(UsageError, match=complaint):
        column(Surface(**arguments)).step()


def test_a_temperature_that_goes_wrong_stops_the_run_and_changes_nothing():
    model = Model(Layer((Surface(temperature=lambda at, time: 300 - 30 * time),)), dt=10)
    model.step()
    before = values(model, "theta")
    with pytest.raises(RunError, match="temperature must be in K"):
        model.step()
    assert (values(model, "theta") == before).all()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [({"temperature": 400}, "boils"), ({"latent_heat_flux": -1e4}, "more vapour than")],
)
def test_impossible_evaporation_stops_the_run(arguments, complaint):
    with pytest.raises(RunError, match=complaint):
        column(Surface(**arguments), vapour=1e-4).step()
