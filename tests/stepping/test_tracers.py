"""Tracers keep their mass, their constants, their bounds and their linear relations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equipoise import Forcing, Model, Points, RunError, Tracer, UsageError
from equipoise._equations.tracers import interface_value
from equipoise._model.model import core_of
from equipoise.testcases import terminator, tracer_deformation
from equipoise.testcases.tracer_deformation import TracerDeformation
from experiments import LENGTH, LID, Asteroid, Channel, Cloudy, Smoky, nodes, top_hat, values
from support import ROOT, largest_drift, mostly_long, relative_difference

STEPS = {"hevi": 2, "split": 20, "implicit": 20}


class Dusty(Asteroid):
    def tracers(self):
        def cap(at):
            return 1.0 * ((np.cos(at.lon) * np.cos(at.lat) > 0.5) & (at.z > 3000))

        clear = Tracer("clear", "1", lambda at: 3 - 2 * cap(at))
        return [Tracer("smoke", "1", cap), Tracer("one", "1", 1.0), clear]


FLOWS = {"slice": Smoky(wind=15), "ridge": Smoky(height=1000, wind=15), "sphere": Dusty(800, 15)}


@pytest.mark.parametrize("limiter", [True, False])
@pytest.mark.parametrize("stepper", STEPS)
@pytest.mark.parametrize("flow", mostly_long(FLOWS, short=["ridge"]))
def test_a_developed_flow_keeps_them(flow, stepper, limiter):
    model = Model(FLOWS[flow], stepper=stepper, dt=STEPS[stepper], viscosity=0.01, limiter=limiter)
    before = values(model, "smoke")
    assert largest_drift(model, 300 // STEPS[stepper], "smoke", "one", "clear").max() < 1e-13
    smoke = values(model, "smoke")
    assert abs(smoke - before).max() > 0.5
    assert abs(values(model, "one") - 1).max() < 1e-13
    assert abs(values(model, "clear") + 2 * smoke - 3).max() < 1e-12
    overshoot = max(smoke.max() - 1, -smoke.min())
    assert overshoot < 1e-14 if limiter else overshoot > 0.01


@pytest.mark.parametrize("base", [Smoky, Cloudy])
def test_a_lesser_peak_keeps_its_own_bounds_and_its_linear_relations(base):
    def hat(at):
        far = (at.x < 4e3) & (at.z > 7e3)
        return 1 + top_hat(at) + 1e3 * far * np.sign(at.x - 2e3)

    class Beside(base):
        def tracers(self):
            return [Tracer("hat", "1", hat), Tracer("mirror", "1", lambda at: 3.3 - 1.7 * hat(at))]

    def overshoot(**settings):
        grid = {"cells": 24, "levels": 20, "stepper": "split", "dt": 8}
        model = Model(Beside(), viscosity=0.02, smagorinsky=0.2, **grid, **settings)
        near = (abs(nodes(model).x - LENGTH / 2) < 9e3) & (nodes(model).z < 6e3)
        start, before = model.diagnostics["hat"], values(model, "hat")
        model.step(20)
        after = values(model, "hat")
        assert model.diagnostics["hat"] == pytest.approx(start, rel=1e-13)
        assert abs(values(model, "mirror") + 1.7 * after - 3.3).max() < 1e-10
        assert abs(after - before)[near].max() > 0.5
        return max(after[near].max() - 2, 1 - after[near].min())

    assert overshoot() < 1e-3
    assert overshoot(limiter=False) > 0.05


def test_it_leaves_a_ramp_alone_in_rising_and_in_sinking_air():
    class Layered(Smoky):
        def tracers(self):
            return [Tracer("origin", "m", lambda at: at.z)]

    def lifted(limiter):
        model = Model(Layered(), stepper="split", dt=8, limiter=limiter)
        model.step(5)
        return (nodes(model).z - values(model, "origin"))[:, 3:-3]  # clear of the extremes

    free = lifted(False)
    assert free.min() < -10 and free.max() > 10
    assert abs(lifted(True) - free).max() < 1e-3 * abs(free).max()


class Stirred(Channel):
    """A wind that converges low down where it diverges aloft."""

    def prescribed_wind(self, at, time):
        return self.wind * (1 + np.sin(2 * np.pi * at.x / LENGTH) * np.cos(np.pi * at.z / LID)), 0

    def tracers(self):
        return [Tracer("noise"), Tracer("mirror")]


@settings(max_examples=8)
@given(seed=st.integers(0, 999), wind=st.integers(-60, 60), levels=st.integers(2, 9))
def test_noise_stays_within_its_bounds_at_any_courant_number(seed, wind, levels):
    model = Model(Stirred(wind=wind), dt=40, levels=levels, diffusivity=300 * (seed % 2))
    noise = lambda at: np.random.default_rng(seed).random(at.z.shape) ** 6  # noqa: E731
    model.set(noise=noise, mirror=lambda at: -noise(at))
    before = values(model, "noise")
    assert largest_drift(model, 3, "noise") < 1e-14
    after = values(model, "noise")
    assert before.min() - 1e-15 <= after.min() and after.max() <= before.max() + 1e-15
    assert abs(after + values(model, "mirror")).max() < 1e-13


@pytest.mark.parametrize("degree", mostly_long([2, 3, 4], short=[3]))
def test_unlimited_the_order_is_the_degree(degree):
    def wave(at, shift=0):
        return np.exp(np.sin(2 * np.pi * (at.x - shift) / LENGTH))

    class Drifting(Channel):
        def prescribed_wind(self, at, time):
            return 10, 0

        def tracers(self):
            return [Tracer("q", "1", wave)]

    def error(cells):
        from equipoise import Trial

        dt = 1280 / cells**2  # so that the error in time falls as fast as degree 4's
        model = Model(Drifting(), cells=cells, levels=2, degree=degree, dt=dt, limiter=False)
        model.step(round(800 / dt))
        return Trial(model, []).error("q", lambda at: wave(at, 8000))

    assert np.log2(error(16) / error(32)) == pytest.approx(degree, abs=0.15)


def test_upward_a_tracer_moves_as_theta_does():
    class Marked(Smoky):
        def tracers(self):
            return [Tracer("marker")]

    model = Model(Marked(), cells=16, levels=20, stepper="split", dt=5, limiter=False)
    model.set(marker=model.field("theta"))
    before = values(model, "theta")
    model.step(20)
    assert (
        relative_difference(values(model, "marker") - before, values(model, "theta") - before)
        < 0.05
    )


@pytest.mark.parametrize("flux", [1.0, -1.0])
def test_an_interface_has_the_value_of_a_parabola_with_the_layers_means(flux):
    core = core_of(Model(Smoky(), levels=10))
    q, vertical_flux, found = map(core.grid.new, ("rho", "w", "w"))
    q[:, :10] = np.diff(np.arange(11.0) ** 3 / 3)
    vertical_flux[:, 1:10] = flux
    core.terms.set(found, interface_value, q, vertical_flux)
    assert relative_difference(found[:, 2:9], np.arange(2.0, 9) ** 2) < 1e-13


def test_a_forcing_reads_and_changes_them_to_second_order():
    def decay(flow, at):
        rate = 0.05 * flow.tracers["one"]
        return Forcing(tracers={"one": -rate, "smoke": rate + 0.01 * flow.time})

    def error(dt):
        model = Model(Smoky(), dt=dt)
        model.set(smoke=0.0)
        model.add_forcing(decay)
        model.step(round(10 / dt))
        assert values(model, "smoke") + values(model, "one") == pytest.approx(1.5, rel=1e-12)
        return abs(values(model, "one") - np.exp(-0.5)).max()

    assert error(1) / error(0.5) == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("lifetime", [2.0, 0.05])
def test_a_forcing_that_is_faster_than_the_step_finds_its_equilibrium(lifetime):
    def exchange(flow, at):
        rate = (flow.tracers["one"] - 3 * flow.tracers["smoke"]) / lifetime
        return Forcing(tracers={"one": -rate, "smoke": rate})

    model = Model(Smoky(), stepper="split", dt=6)
    model.set(smoke=0.0)
    model.add_forcing(exchange)
    model.step(3)
    assert values(model, "smoke") == pytest.approx(0.25, abs=1e-9)


def test_a_forcing_that_is_too_fast_is_named():
    model = Model(Smoky(), stepper="split", dt=6)
    model.add_forcing(lambda flow, at: Forcing(u=-flow.u / 2))
    with pytest.warns(UserWarning, match="needs a step under 4 s"):
        model.step()
    model.add_forcing(
        lambda flow, at: Forcing(u=flow.u / 2, tracers={"one": -1e4 * flow.tracers["one"]})
    )
    with pytest.raises(RunError, match=r"within 0\.0001 s"):
        model.step()


def test_a_forcing_that_couples_a_tracer_and_the_wind_is_second_order():
    """v and q swing against each other while the wind carries them, and both leave u alone."""

    class Calm(Smoky):
        def perturbed(self, air, at):
            return air

    def error(dt):
        k, rate, end = 2 * np.pi / LENGTH, 2e-3, 640
        model = Model(
            Calm(wind=20), cells=16, levels=2, degree=4, stepper="split", dt=dt, limiter=False
        )
        model.set(smoke=lambda at: np.sin(k * at.x))
        model.add_forcing(
            lambda flow, at: Forcing(
                v=rate * flow.tracers["smoke"], tracers={"smoke": -rate * flow.v}
            )
        )
        model.step(round(end / dt))
        wave = np.sin(k * (nodes(model).x - 20 * end))
        return abs(values(model, "v") - wave * np.sin(rate * end)).max()

    assert np.log2(error(16) / error(8)) > 1.9


def test_a_prescribed_wind_carries_the_density_that_was_set():
    class Even(Stirred):
        def prescribed_wind(self, at, time):
            return 10 * np.sin(2 * np.pi * at.x / LENGTH) * np.cos(np.pi * at.z / LID), 0

    model = Model(Even(), dt=1, levels=20)
    model.set(rho=1.0)
    model.step()
    at = nodes(model)
    exact = -20 * LID / LENGTH * np.cos(2 * np.pi * at.x / LENGTH) * np.sin(np.pi * at.z / LID)
    assert relative_difference(values(model, "w"), exact) < 0.03


def test_a_tracer_can_drive_the_wind():
    model = Model(Smoky(), dt=1e-3)
    model.add_forcing(lambda flow, at: Forcing(v=flow.tracers["smoke"]))
    model.step()
    assert values(model, "v") * 1e3 == pytest.approx(top_hat(nodes(model)), abs=1e-3)


def test_tracers_leave_the_dynamics_as_it_is():
    class Clean(Smoky):
        def tracers(self):
            return []

    models = [Model(case, stepper="split") for case in (Smoky(1000, 15), Clean(1000, 15))]
    for model in models:
        model.step(3)
    assert np.array_equal(*(values(model, "w") for model in models))


@pytest.mark.parametrize(
    "name", ["theta", "mass", "lat", "2x", "a b", "", "forcing_energy", "rain"]
)
def test_a_name_that_the_files_cannot_hold_is_refused(name):
    with pytest.raises(UsageError, match="name"):
        Tracer(name)


def test_a_misspelt_tracer_is_named():
    for forcing in (
        lambda flow, at: Forcing(u=flow.tracers["smoek"]),
        lambda flow, at: Forcing(tracers={"smoek": 1.0}),
    ):
        with pytest.raises(UsageError, match="Did you mean 'smoke'"):
            Model(Smoky()).add_forcing(forcing)


def table(name):
    return np.genfromtxt(ROOT / "tests" / "data" / name, delimiter=",", names=True)


def test_the_deformation_is_that_of_dcmip():
    row, case = table("dcmip11_deformation.csv"), TracerDeformation()
    at = Points(np.radians(row["lon"]), np.radians(row["lat"]), row["z"])
    found = dict(zip("uv", case.prescribed_wind(at, row["time"]), strict=True))
    found |= {tracer.name: tracer.initial(at) for tracer in case.tracers()}
    for name, value in (found | {"rho": case.background(at).rho}).items():
        assert value == pytest.approx(row[name], abs=1e-11), name
    assert tracer_deformation.hills(Points(5 * np.pi / 6, 0, 0)) == pytest.approx(1 + np.exp(-5))


def test_the_chemistry_is_that_of_dcmip():
    row = table("terminator.csv")
    at = Points(np.radians(row["lon"]), np.radians(row["lat"]), 0)
    assert terminator.steady_atoms(at) == pytest.approx(row["steady"], abs=1e-15)
    change = terminator.new_atoms(terminator.photolysis(at), row["cl"], 4e-6, row["dt"])
    assert row["cl"] + change == pytest.approx(row["new_cl"], abs=1e-15)
