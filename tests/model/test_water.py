"""Water, its physics, and physics of a user's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equipoise import Air, AirColumns, Forcing, Model, Planet, Points, RunError, UsageError
from equipoise._equations import microphysics as formulas
from equipoise._experiment.columns import Amounts
from equipoise._experiment.water import WARM_WATER, WATER, Water
from equipoise.physics import _microphysics as microphysics
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.moist_bubble import MoistBubble
from equipoise.testcases.supercell import Supercell
from experiments import Channel, Cloudy, isothermal, nodes, values
from support import ROOT, mostly_long, relative_difference

R, CV, RV, CVV, CL = 287.0, 717.5, 461.5, 1870 - 461.5, 4190.0


def table(name):
    return np.genfromtxt(ROOT / "tests" / "data" / name, delimiter=",", names=True)


def internal_energy(temperature, vapour, liquid):
    return (CV + CVV * vapour + CL * liquid) * temperature + (
        2.501e6 + 273.15 * (CL - 1870)
    ) * vapour


def column(temperature, density, thickness=100.0, kinds=WARM_WATER, **water):
    shape = np.broadcast(temperature, density, thickness, *water.values()).shape
    full = lambda value: np.array(np.broadcast_to(value, shape), float, ndmin=2)  # noqa: E731
    return AirColumns(
        None,
        water=kinds,
        planet=Planet(),
        temperature=full(temperature),
        dry_density=full(density),
        thickness=full(thickness),
        tracers=Amounts({kind.name: full(water.get(kind.name, 0)) for kind in kinds}),
        precipitation=np.zeros(1),
    )


@pytest.mark.parametrize("dt", np.unique(table("kessler.csv")["dt"]))
def test_the_rates_give_the_step_of_dcmips_routine(dt):
    """The routine's own bookkeeping, around our three rates."""
    row = table("kessler.csv")
    row = row[row["dt"] == dt]
    theta, vapour, cloud, rain = (row[name].copy() for name in ("theta", *WATER))
    rho, exner, gaps, landed = row["density"], row["exner"], np.diff(row["z"]), 0
    pressure = 1e5 * exner ** (1 / 0.2875)
    count = int(np.ceil((dt * formulas.fall_speed(rho, rain, rho[0])[:-1] / (0.8 * gaps)).max()))
    for h in [dt / count] * count:
        flux = rho * rain * formulas.fall_speed(rho, rain, rho[0])
        landed += flux[0] / 1000 / count
        made = formulas.conversion(cloud, rain, h)
        cloud = cloud - made
        rain = np.maximum(
            rain + made + h * np.append(np.diff(flux) / gaps, -2 * flux[-1] / gaps[-1]) / rho, 0
        )
        warmth = exner * theta
        saturation = 380 / pressure * np.exp(17.27 * (warmth - 273) / (warmth - 36))
        excess = (vapour - saturation) / (
            1 + saturation * 237.3 * 17.27 * 2.5e6 / 1003 / (warmth - 36) ** 2
        )
        rate = formulas.evaporation_rate(rho, pressure, rain, vapour, saturation)
        dried, condensed = (
            np.min([h * rate, np.maximum(-excess - cloud, 0), rain], 0),
            np.maximum(excess, -cloud),
        )
        theta += 2.5e6 / (1003 * exner) * (condensed - dried)
        vapour, cloud, rain = vapour - condensed + dried, cloud + condensed, rain - dried
    for name, found in zip(("theta", *WATER), (theta, vapour, cloud, rain), strict=True):
        assert relative_difference(found, row[f"new_{name}"]) < 1e-12, name
    assert landed == pytest.approx(row["landed"][0], rel=1e-12)


def test_a_step_of_ours_takes_those_rates_for_its_own_length():
    rho, warmth, vapour, rain, dt = 0.9, 290.0, 0.004, 0.002, 7.0
    air = column(warmth, rho, vapour=vapour, rain=rain)
    microphysics.evaporate_rain(air, dt)
    pressure = rho * (R + RV * vapour) * warmth
    saturation = 611.2 * np.exp(17.67 * (warmth - 273.15) / (warmth - 29.65)) / (rho * RV * warmth)
    rate = formulas.evaporation_rate(rho, pressure, rain, vapour, saturation)
    assert rain - air.tracers["rain"].item() == pytest.approx(dt * rate, rel=1e-9)
    air = column(warmth, rho, cloud=0.003)
    microphysics.form_rain(air, dt)
    assert air.tracers["rain"].item() == pytest.approx(dt * 0.001 * (0.003 - 0.001))
    assert formulas.conversion(np.array(0.003), np.array(0.0), 5000) == pytest.approx(0.002)


@pytest.mark.parametrize("anticipated", [True, False])
def test_rain_sweeps_up_steadily_made_cloud_with_no_wait_if_anticipated(anticipated):
    rho, warmth, rain, dt, cloud = 0.9, 280.0, 0.004, 20.0, 0.0
    vapour = formulas.saturated_vapour(np.array(warmth), np.array(rho)) + 2e-4
    microphysics.adjust_saturation(fresh := column(warmth, rho, vapour=vapour, rain=rain))
    for _ in range(60):
        air = column(warmth, rho, 1e9, vapour=vapour, cloud=cloud, rain=rain)
        microphysics.Kessler(anticipated).change_phase(air, dt)
        cloud = air.tracers["cloud"].item()
    lifetime = cloud / (fresh.tracers["cloud"].item() / dt)
    assert lifetime == pytest.approx(1 / (2.2 * rain**0.875) + dt * (not anticipated), rel=2e-3)


def between(low, high):
    return st.integers(0, 1000).map(lambda n: low + (high - low) * n / 1000)


amounts = between(0, 0.02)


@given(between(200, 310), between(0.1, 1.3), amounts, amounts, amounts, between(1, 3000))
def test_changes_of_phase_keep_water_and_energy_and_end_saturated(
    warmth, rho, vapour, cloud, rain, dt
):
    air = column(warmth, rho, vapour=vapour, cloud=cloud, rain=rain)
    microphysics.form_rain(air, dt)
    microphysics.evaporate_rain(air, dt)
    new = [air.tracers[name].item() for name in WATER]
    assert min(new) >= 0 and sum(new) == pytest.approx(vapour + cloud + rain, rel=1e-14)
    temperature = air.temperature.item()
    energy = internal_energy(temperature, new[0], new[1] + new[2])
    assert energy == pytest.approx(internal_energy(warmth, vapour, cloud + rain), rel=1e-14)
    humidity = rho * new[0] * RV * temperature / 611.2
    humidity /= np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    assert humidity < 1 + 1e-9 and (humidity > 1 - 1e-9 or new[1] == 0)


def test_snow_takes_its_share_of_the_latent_heat():
    kinds, snow = (*WARM_WATER, Water("snow", "solid", 2106.0)), 0.02
    air = column(270.0, 1.0, kinds=kinds, vapour=0.008, snow=snow)
    microphysics.adjust_saturation(air)
    temperature, vapour = air.temperature.item(), air.tracers["vapour"].item()
    gain = internal_energy(temperature, vapour, 0.008 - vapour) - internal_energy(270, 0.008, 0)
    assert temperature > 273 and gain == pytest.approx(-2106 * snow * (temperature - 270), rel=1e-9)


def test_rain_falls_at_its_speed_through_uneven_layers_and_lands():
    thickness = np.linspace(20, 60, 100)
    z, mass = np.cumsum(thickness) - thickness / 2, 1.0 * thickness
    air = column(280, 1.0, thickness, rain=1e-3 * (abs(z - 3000) < 600))
    total = (air.tracers["rain"] @ mass).item()
    height = (air.tracers["rain"] @ (mass * z)).item() / total
    microphysics.drop_rain(air, 0.5)
    fallen = height - (air.tracers["rain"] @ (mass * z)).item() / total
    assert fallen == pytest.approx(0.5 * 36.34 * 1e-6**0.1364, rel=0.02)
    for _ in range(3):
        microphysics.drop_rain(air, 1800)
    assert air.precipitation.item() > 0.95 * total
    assert (air.tracers["rain"] @ mass + air.precipitation).item() == pytest.approx(
        total, rel=1e-14
    )


@pytest.mark.parametrize(
    "stepper", mostly_long(["hevi", "split", "implicit"], short=["split", "implicit"])
)
def test_a_shower_over_a_ridge_keeps_its_water_its_dry_air_and_its_budget(stepper):
    dt = 2 if stepper == "hevi" else 20
    model = Model(Cloudy(1000, 10), stepper=stepper, dt=dt, diffusivity=50, tolerance=1e-12)
    first, added = model.diagnostics, 0
    for _ in range(600 // dt):
        model.step()
        row = model.diagnostics
        added += sum(
            row[name] for name in row.keys() - {"moist_energy"} if name.endswith("_energy")
        )
        assert min(values(model, name).min() for name in WATER) >= 0
    assert row["precipitation"] > 1e-3 * first["water"]
    assert row["water"] + row["precipitation"] == pytest.approx(first["water"], rel=1e-13)
    assert row["mass"] - row["water"] == pytest.approx(first["mass"] - first["water"], rel=1e-13)
    assert row["smoke"] == pytest.approx(first["smoke"], rel=1e-13)
    smoke = values(model, "smoke")
    assert abs(values(model, "one") - 1).max() < 1e-13
    assert abs(values(model, "clear") + 2 * smoke - 3).max() < 1e-12
    assert smoke.min() > -1e-14 and 0.5 < smoke.max() < 1 + 1e-14
    if stepper == "implicit":
        assert abs(row["energy"] - first["energy"]) > 1e-5 * row["energy"]
        assert row["energy"] == pytest.approx(first["energy"] + added, rel=1e-13)


def test_the_true_moist_energy_is_kept_far_better_than_the_dry_one():
    def energy(flow, at):
        vapour, liquid = flow.tracers["vapour"], flow.tracers["cloud"]
        internal = internal_energy(flow.temperature, vapour, liquid) / (1 + vapour + liquid)
        return flow.rho * (internal + 9.80616 * at.z + (flow.u**2 + flow.w**2) / 2)

    model = Model(MoistBubble(), cells=10, levels=20, dt=5, viscosity=0, stepper="implicit")
    before, dry = model.integrate(energy), model.diagnostics["energy"]
    model.step(40)
    assert abs(model.integrate(energy) - before) < 0.02 * model.diagnostics["kinetic_vertical"]
    assert abs(model.diagnostics["energy"] - dry) > model.diagnostics["kinetic_vertical"]


def test_sound_in_moist_air_has_the_moist_heat_capacities():
    class Wet(Channel):
        def background(self, at):
            return isothermal(at, self.planet, vapour=0.02, cloud=0.1)

    model = Model(Wet(), dt=0.05, microphysics="none", balance=False)
    model.set(u=lambda at: np.sin(2 * np.pi * at.x / 40e3))
    rho, pressure = values(model, "rho"), values(model, "pressure")
    model.step()
    gamma = np.log(values(model, "pressure") / pressure) / np.log(values(model, "rho") / rho)
    assert np.median(gamma) == pytest.approx(
        1 + (R + RV * 0.02) / (CV + CVV * 0.02 + CL * 0.1), rel=1e-3
    )


def test_theta_is_the_true_potential_temperature():
    model = Model(Cloudy(), balance=False)
    at, case = nodes(model), Cloudy()
    air = case.perturbed(case.background(at), at)
    dry = air.rho / (1 + air.vapour + air.cloud + air.rain)
    assert relative_difference(dry * (R + RV * air.vapour) * air.temperature, air.pressure) < 1e-14
    assert relative_difference(air.temperature * (1e5 / air.pressure) ** (2 / 7), air.theta) < 1e-14
    for name in ("theta", "temperature", "pressure", "rho", *WATER):
        assert relative_difference(values(model, name), getattr(air, name)) < 1e-13, name


def test_a_users_physics_puts_in_what_it_says_and_that_is_booked():
    def surface(air, dt):
        air.temperature[:, 0] += dt * 200 / (CV * air.dry_density[:, 0] * air.thickness[:, 0])

    model = Model(Channel(height=1000))
    model.add_physics(surface)
    assert model.diagnostics["physics_energy"] == 0
    model.step()
    assert model.diagnostics["physics_energy"] == pytest.approx(200 * 40e3**2, rel=1e-7)


def test_physics_can_drag_and_moisten():
    def sea(air, dt):
        air.u[:, 0] /= 2
        air.tracers["vapour"][:, 0] += dt * 1e-4 / (air.dry_density[:, 0] * air.thickness[:, 0])

    model = Model(Cloudy(wind=10), dt=0.01)
    model.add_physics(sea)
    model.add_forcing(lambda flow, at: Forcing(tracers={"rain": 1e-6}))
    first = model.diagnostics
    model.step()
    gained = model.diagnostics["water"] + model.diagnostics["precipitation"] - first["water"]
    assert gained == pytest.approx(
        1e-6 * 40e3**2 + 1e-8 * (first["mass"] - first["water"]), rel=1e-6
    )
    assert values(model, "u")[:, :2].mean(axis=0) == pytest.approx([5, 10], rel=1e-4)


@pytest.mark.parametrize(
    ("physics", "error", "message"),
    [
        (lambda air, dt: setattr(air, "temprature", 300), UsageError, "cannot set 'temprature'"),
        (lambda air, dt: air.tracers["vapor"], UsageError, "Did you mean 'vapour'"),
        (lambda air, dt: air.temperature + 1, UsageError, "in place"),
        (lambda air, dt: air.dry_density.fill(1), ValueError, "read-only"),
        (lambda air, dt: air.tracers["cloud"].fill(-1e-3), RunError, "cloud negative"),
    ],
)
def test_a_slip_in_physics_is_told_and_harms_nothing(physics, error, message):
    model = Model(Cloudy())
    before = values(model, "cloud")
    model.add_physics(physics)
    with pytest.raises(error, match=message):
        model.step()
    assert np.array_equal(values(model, "cloud"), before)


def test_the_moist_cases_have_their_published_air():
    row = table("baroclinic_moist.csv")
    air = BaroclinicWave(moist=True).background(Points(0, np.radians(row["lat"]), row["z"]))
    assert air.vapour / (1 + air.vapour) == pytest.approx(row["humidity"], rel=1e-11)
    assert air.rho == pytest.approx(row["rho"], rel=1e-11)
    assert air.temperature == pytest.approx(row["temperature"], rel=3e-7)  # they round Rv/R

    row = table("supercell.csv")
    air = Supercell().background(Points(0, 0, row["z"]))
    for name in ("u", "theta", "vapour", "pressure"):
        assert getattr(air, name) == pytest.approx(row[name], rel=1e-8), name

    air = MoistBubble().background(Points(0, 0, np.array([0, 10e3])))
    found = [air.temperature[0], air.vapour[0], air.pressure[1]]
    assert found == pytest.approx([289.8385, 0.01203451, 26377.95], rel=1e-6)


def test_the_small_planets_air_is_balanced_as_dcmips():
    row, case = table("supercell_sphere.csv"), Supercell(geometry="sphere")
    air, equator = (
        case.background(Points(0, lat, row["z"])) for lat in (np.radians(row["lat"]), 0 * row["z"])
    )
    assert air.pressure - equator.pressure == pytest.approx(row["pressure_change"], abs=5)
    warming = (air.theta - equator.theta) * (1 + 0.61 * air.vapour)
    assert warming == pytest.approx(row["virtual_theta_change"], abs=0.3)


def test_water_in_the_wrong_units_is_refused():
    class Soaked(Channel):
        def background(self, at):
            return Air(rho=1.0, theta=300, vapour=14.0)

    with pytest.raises(UsageError, match="kg/kg, not g/kg"):
        Model(Soaked())
