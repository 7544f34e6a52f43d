"""The vertical solve, the strain, and the closures that use them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest

from equipoise import Box, Component, Model, RunError, Sphere, Tracer, UsageError
from equipoise._components.mixer import Mixer
from equipoise._model.model import core_of
from equipoise.physics import (
    Deardorff,
    GeostrophicWind,
    KProfile,
    Mixing,
    Smagorinsky,
    Surface,
)
from equipoise.testcases.moist_bubble import MoistBubble
from experiments import Asteroid, Cloudy, nodes, values
from layers import AREA, Layer, column, columns_of
from support import add_noise, relative_difference


@dataclass(frozen=True)
class Offering(Component):
    mixing: Any
    name: str = "offering"

    def offer_mixing(self, air):
        return self.mixing(air) if callable(self.mixing) else self.mixing


def mix(model, dt):
    """The mixing alone, on the present state."""
    core = core_of(model)
    processes = sorted((p for p in core.processes if p.mixes), key=lambda p: -p.mixes)
    with core.solver_options():
        core.shared(Mixer).apply(processes, core.state, dt, dt, holds_wind=False)
    core.restore(core.clock)
    return core.shared(Mixer).applied()


def kinetic(model):
    return model.diagnostics["kinetic_horizontal"] + model.diagnostics["kinetic_vertical"]


def contents(model):
    air = columns_of(model)
    mass = air.area[:, None] * air.thickness * values(model, "rho")
    totals = {
        name: model.diagnostics.get(name, 1) for name in ("rho_theta", "water", "mass", "dye")
    }
    return np.array([*totals.values(), np.sum(mass * air.u), np.sum(mass * air.v)])


@dataclass(frozen=True)
class Cube(Layer):
    side: float = 8000.0

    def domain(self):
        return Box(length=self.side, width=self.side, height=self.lid)


def cube(*parts, cells=8, levels=4, **own):
    return Model(Cube(parts, **own), cells=cells, levels=levels, degree=3, dt=1e-3)


def test_ekmans_spiral_is_of_second_order():
    """Steady flow over ground without slip, under a lid without stress."""
    f, viscosity, lid = 1e-3, 20.0, 600.0

    def error(levels):
        friction = Offering(Mixing(viscosity=viscosity, drag=2 * viscosity * levels / lid))
        # So that the density is uniform, as Ekman's is.
        light = type("Light", (Layer,), {"planet": replace(Layer.planet, gravity=1e-6)})
        case = light((friction, GeostrophicWind(10)), wind=10, coriolis=f, lid=lid)
        model, k = Model(case, levels=levels, dt=800 / levels**2 * 16), np.sqrt(1j * f / viscosity)

        def exact(at):
            return 10 * (1 - np.cosh(k * (lid - at.z)) / np.cosh(k * lid))

        model.set(u=lambda at: exact(at).real, v=lambda at: exact(at).imag)
        model.step(round(3200 / model.settings.dt))
        return abs(values(model, "u") + 1j * values(model, "v") - exact(nodes(model))).max()

    errors = [error(levels) for levels in (8, 16, 32)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)
    assert errors[-1] < 0.02


def test_the_solve_is_backward_euler_with_the_sum_of_all_offers():
    class Dyed(Layer):
        def domain(self):
            return replace(super().domain(), stretching=3.0)

        def tracers(self):
            return [Tracer("dye", "1", lambda at: np.sin(at.z / 50))]

    rising = Offering(lambda air: Mixing(diffusivity=air.floors / 10), "rising")
    model = Model(Dyed((rising, Offering(Mixing(diffusivity=3, tracer_fluxes={"dye": 0.2})))))
    air, dt = columns_of(model), 500.0
    mass, before = (air.dry_density * air.thickness)[0], air.tracers["dye"][0].copy()
    rho = (mass[1:] + mass[:-1]) / 2 / np.diff(air.at.z[0])
    conductance = rho * (3 + air.floors[0, 1:] / 10) / np.diff(air.at.z[0])
    jump = np.diff(np.eye(20), axis=0)
    matrix = np.diag(mass) + dt * jump.T @ np.diag(conductance) @ jump
    expected = np.linalg.solve(matrix, mass * before + dt * 0.2 * np.eye(20)[0])
    applied = mix(model, dt)
    assert relative_difference(values(model, "dye")[0], expected) < 1e-12
    assert (
        relative_difference(applied["dye"][0], [0.2, *(-conductance * np.diff(expected))]) < 1e-11
    )
    assert applied["diffusivity"][0, 1:] == pytest.approx(3 + air.floors[0, 1:] / 10)


@pytest.mark.parametrize(
    "closure",
    [Smagorinsky(0.3), *(pytest.param(c, marks=pytest.mark.ci) for c in (Deardorff(), KProfile()))],
)
def test_mixing_keeps_heat_water_and_momentum_but_for_what_the_ground_gives(closure):
    class Stirred(Cube):
        def tracers(self):
            return [Tracer("dye", "1", lambda at: 1.0 * (at.x > 400) * (at.z < 100))]

    def change(surface):
        stiff = Offering(lambda air: Mixing(viscosity=1e4 * (air.floors > 300), diffusivity=2))
        case = Stirred((closure, surface, stiff), wind=5, vapour={0: 0.01, 400: 0}, side=900)
        model = add_noise(Model(case, cells=3, levels=9, degree=3, dt=0.01), wind=2, relative=1e-3)
        model.set(v=lambda at: 3 + np.sin(at.x + at.z))
        before, energy = contents(model), kinetic(model)
        mix(model, 100.0)
        assert kinetic(model) < energy and values(model, "dye").min() > -1e-15
        return abs(contents(model) / before - 1)

    assert change(Surface(drag_coefficient=0)).max() < 1e-13
    drifts = change(Surface(temperature=305))
    assert np.delete(drifts, 3).min() > 1e-6 and drifts[3] < 1e-13


def test_the_fluxes_account_for_the_change_of_each_layer():
    surface = Surface(temperature=305)
    model = column(surface, KProfile(), wind=5, vapour=0.005, lapse=0.01)

    def layers():
        dry = columns_of(model).dry_density[0]
        return values(model, "rho_theta")[0], dry * values(model, "vapour")[0]

    before, applied = layers(), mix(model, 60.0)
    for name, old, new in zip(("theta", "vapour"), before, layers(), strict=True):
        gain = -60 / 20 * np.diff(applied[name][0], append=0)
        assert relative_difference(new - old, gain) < 1e-9


def test_the_work_on_taylor_green_vortices_is_the_formulas():
    model, k = cube(Smagorinsky(0.2)), 2 * np.pi / 8000
    model.set(
        u=lambda at: 10 * np.sin(k * at.x + 0.4) * np.cos(k * at.y),
        v=lambda at: -10 * np.cos(k * at.x + 0.4) * np.sin(k * at.y),
    )
    model.step()
    work = model.diagnostics["viscosity_energy"] / 1e-3 / model.diagnostics["mass"]
    assert work == pytest.approx(
        -((0.2 * 8000 / 24) ** 2) * (20 * k) ** 3 * (4 / 3 / np.pi) ** 2, rel=0.01
    )


@pytest.mark.parametrize("isotropic", [False, True])
def test_the_work_on_any_flow_is_the_viscosity_times_the_squared_deformation(isotropic):
    model = cube(Smagorinsky(0.2, isotropic), cells=6, levels=32, lid=4000)
    k, wind = 2 * np.pi / 8000, {}
    wind["u"] = lambda x, y, z: 5 * np.sin(k * (x + y)) * np.cos(k * z)
    wind["v"] = lambda x, y, z: 8 * np.cos(k * x) * np.cos(k * z)
    wind["w"] = lambda x, y, z: 9 * np.cos(k * (x + y)) * np.sin(k * z)
    model.set(**{name: lambda at, f=f: f(at.x, at.y, at.z) for name, f in wind.items()})
    air, before = columns_of(model), kinetic(model)
    place = np.array([air.at.x, air.at.y, air.at.z])
    nudges = 1e-9j * np.eye(3)[..., None, None]
    slopes = np.array([[f(*(place + n)).imag * 1e9 for n in nudges] for f in wind.values()])
    squares = (slopes + slopes.swapaxes(0, 1)) ** 2 / 2
    across, upward = (np.cbrt((8000 / 18) ** 2 * 125),) * 2 if isotropic else (8000 / 18, 125)
    upward = 1 / ((0.2 * upward) ** -2 + (0.4 * air.at.z) ** -2)
    whole, planar = squares.sum(axis=(0, 1)), squares[:2, :2].sum(axis=(0, 1))
    losses = (upward if isotropic else (0.2 * across) ** 2) * planar + upward * (whole - planar)
    power = np.sum(air.area[:, None] * air.thickness * air.dry_density * losses * np.sqrt(whole))
    mix(model, 0.01)
    assert (before - kinetic(model)) / 0.01 == pytest.approx(power, rel=0.015)


def test_heat_and_tracers_mix_along_the_levels_three_times_as_fast_as_momentum():
    """A steady shear gives the same viscosity everywhere."""
    k = 2 * np.pi / 8000

    class Dyed(Cube):
        def tracers(self):
            return [Tracer("dye", "1", lambda at: np.sin(k * at.y))]

    case = Dyed((Smagorinsky(0.2),), wind={0: 0, 400: 8})
    model = Model(case, cells=8, levels=4, degree=3, dt=1e-3, limiter=False)
    model.set(theta=lambda at: 300 + 1e-3 * np.sin(k * at.y))
    air = columns_of(model)
    wave = air.area[:, None] * air.dry_density * np.sin(k * air.at.y)
    before = {name: np.sum(wave * values(model, name)) for name in ("theta", "dye")}
    mix(model, 1.0)
    for name, amplitude in before.items():
        decay = 1 - np.sum(wave * values(model, name)) / amplitude
        assert decay == pytest.approx(3 * (0.2 * 8000 / 24) ** 2 * 0.02 * k**2, rel=1e-3)


def test_solid_rotation_feels_no_force_where_the_viscosity_varies():
    """The air is overturned, by more toward the east, so that it has a viscosity."""
    model = cube(Smagorinsky(0.2))
    model.set(theta=lambda at: 300 - at.z * 0.01 * (2 + np.sin(2 * np.pi * at.x / 8000)))
    model.set(u=lambda at: -2e-3 * (at.y - 4000), v=lambda at: 2e-3 * (at.x - 4000))
    before, at = values(model, "v"), nodes(model)
    mix(model, 1.0)
    change, is_inside = abs(values(model, "v") - before), np.hypot(at.x - 4e3, at.y - 4e3) < 2e3
    assert change[is_inside].max() < 1e-12 and change.max() > 1e-3


@pytest.mark.ci
def test_on_the_sphere_strain_does_work_and_solid_rotation_does_not():
    class Ball(Layer):
        def domain(self):
            return Sphere(radius=1e4, height=400)

    def change(**wind):
        model = Model(Ball((Smagorinsky(0.2),), lapse=-0.01), cells=4, levels=4, degree=3, dt=1e-3)
        model.set(**wind)
        air, before = columns_of(model), kinetic(model)
        u, mass = air.u.copy(), air.area[:, None] * air.thickness * air.dry_density
        mix(model, 0.01)
        return abs(values(model, "u") - u).max(), (before - kinetic(model)) / 0.01, air.at, mass

    force, power, at, mass = change(u=lambda at: 30 * np.cos(at.lat) * np.sin(at.lat))
    squared = (30 / 1e4 * np.cos(at.lat) ** 2) ** 2
    length = 0.2 * np.sqrt(4 * np.pi * 1e8 / (6 * 12**2))
    viscosity = length**2 * np.sqrt(squared + 3 * 9.80616 * 0.01 / 298)
    assert power == pytest.approx(np.sum(mass * viscosity * squared), rel=0.02)
    tilted = change(
        u=lambda at: 15 * (np.cos(at.lat) + np.sin(at.lat) * np.cos(at.lon)),
        v=lambda at: -15 * np.sin(at.lon),
    )
    assert abs(tilted[1]) < 1e-4 * power and tilted[0] < 0.1 * force


def test_cloud_of_one_equivalent_theta_is_neutral_and_clear_air_is_not():
    def stability(**changes):
        model = Model(MoistBubble(amplitude=1e-9), cells=3, degree=1, levels=20, smagorinsky=0.2)
        model.set(**changes)
        mix(model, 1e-3)
        return next(p for p in core_of(model).processes if p.mixes).stability[0, 1:20]

    assert abs(stability()).max() < 0.03 * stability(cloud=0).min()


@pytest.mark.parametrize("lapse", [0, 5e-3])
def test_deardorffs_energy_settles_where_shear_makes_up_for_its_losses(lapse):
    class Sheared(Layer):
        def domain(self):
            return Box(length=60, height=400)

    model = Model(Sheared((Deardorff(),), lapse=lapse), dt=1e-3)
    theta = values(model, "theta")
    model.set(tke=0.03)
    for _ in range(60):
        model.set(u=lambda at: 0.04 * at.z, theta=lambda at: theta.reshape(at.z.shape))
        viscosity = mix(model, 25.0)["viscosity"][0, 10]
    tke, stability = values(model, "tke")[0, 10], 9.80616 * lapse / theta[0, 10]
    length = min(20, 0.76 * np.sqrt(tke / (stability + 1e-30)))
    made = viscosity * (0.04**2 - (1 + length / 10) * stability)
    assert viscosity == pytest.approx(0.1 * length * np.sqrt(tke), rel=0.01)
    assert made == pytest.approx((0.19 / length + 0.51 / 20) * tke**1.5, rel=0.02)


def test_the_k_profile_grows_a_mixed_layer_as_the_textbook_does():
    """h² = 2 (1 + 2A) Q t / γ, where the flux at the top is −A Q, and A is about 0.2."""
    surface = Surface(heat_flux=0.1 * 1166.7)
    model = column(surface, KProfile(), wind=2, lapse=0.005, lid=1600, levels=40, dt=60)
    model.step(180)
    flux, z = core_of(model).shared(Mixer).applied()["theta"][0], 40.0 * np.arange(40)
    assert z[flux.argmin()] == pytest.approx(np.sqrt(2.8 * 0.1 * 10800 / 0.005), rel=0.12)
    assert -0.3 < flux.min() / flux[0] < -0.1
    assert np.ptp(values(model, "theta")[0, 3:13]) < 0.1


@pytest.mark.parametrize(
    "stepper",
    [
        "implicit",
        *(pytest.param(s, marks=pytest.mark.ci) for s in ("hevi", "split", "semi-implicit")),
    ],
)
def test_all_work_together_over_terrain_with_water(stepper):
    class Rough(Cloudy):
        def components(self):
            return [Surface(temperature=285), KProfile(critical_richardson=20), Deardorff()]

    model = Model(Rough(height=1000, wind=10), stepper=stepper, tolerance=1e-12)
    start = model.diagnostics
    model.step(3)
    row = model.diagnostics
    assert row["evaporation"] > 1e-8 * row["water"]
    gain = row["evaporation"] - row["precipitation"]
    assert row["water"] - start["water"] == pytest.approx(gain, abs=1e-13 * row["water"])
    assert row["surface_energy"] and row["k_profile_energy"] and row["deardorff_energy"]


@pytest.mark.ci
def test_each_of_several_is_booked_what_it_does_alone():
    parts = {
        "surface": Surface(temperature=303),
        "viscosity": Smagorinsky(0.4),
        "offering": Offering(Mixing(viscosity=2, diffusivity=1)),
    }

    def row(*parts):
        model = column(*parts, wind={0: 3, 400: 20}, lapse=1e-3, vapour=0.01, dt=0.1)
        model.step()
        return model.diagnostics

    together = row(*parts.values())
    for name, part in parts.items():
        assert together[f"{name}_energy"] == pytest.approx(row(part)[f"{name}_energy"], rel=5e-3)
    assert together["surface_water"] == pytest.approx(together["evaporation"], rel=1e-12)
    assert abs(together["offering_water"]) < 1e-12 * AREA


@pytest.mark.ci
def test_air_at_rest_over_a_deep_asteroid_is_not_mixed():
    states = []
    for coefficient in (0, 0.2):
        model = Model(Asteroid(height=800), deep=True, smagorinsky=coefficient)
        model.step(3)
        states.append(core_of(model).state)
    assert relative_difference(*(state.rho_theta for state in states)) < 1e-14
    # The last digit of Θ is worth 1e-13 m/s in a step.
    assert abs(states[0].w - states[1].w).max() < 1e-12


@pytest.mark.parametrize(
    ("mixing", "fault", "complaint"),
    [
        (None, UsageError, "must return a Mixing"),
        (Mixing(viscosity=-1), RunError, "zero or more"),
        (Mixing(diffusivity=np.ones(19)), UsageError, "air.floors"),
        (Mixing(diffusivity=np.ones(3)), UsageError, "air.floors"),
        (Mixing(heat_flux=np.nan), RunError, "finite"),
        (Mixing(heat_exchange=0.01), UsageError, "surface_temperature"),
        (Mixing(heat_exchange=0.01, surface_temperature=20), RunError, "in K"),
        (Mixing(tracer_fluxes={"vapour": 1e-4}), UsageError, "vapour"),
    ],
)
def test_a_bad_offer_is_refused(mixing, fault, complaint):
    with pytest.raises(fault, match=complaint):
        column(Offering(mixing)).step()


def test_a_k_profile_needs_a_surface():
    with pytest.raises(UsageError, match="needs a Surface"):
        column(KProfile()).step()
