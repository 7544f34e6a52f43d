"""The split-explicit stepper, against exact waves, HEVI and its own limits."""

from dataclasses import replace

import numpy as np
import pytest

from equipoise import Box, Forcing, Model, RunError, Settings, UsageError
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._model.model import core_of
from equipoise._state.probes import rms_difference
from equipoise.studies.channel import Channel
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.density_current import DensityCurrent
from equipoise.testcases.gravity_wave import GravityWave
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.slice_gravity_wave import SliceGravityWave
from support import add_noise, largest_drift, relative_difference, small_model


def test_gravity_waves_are_the_exact_ones_at_seven_times_the_limit_of_sound():
    settings = Settings(cells=50, levels=16, dt=30, end_time=900, output_interval=900)
    case = Channel(width=12e3)
    hevi, split = Model(case, settings, dt=3), Model(case, settings, stepper="split")
    assert hevi.stable_dt < settings.dt / 6.8

    def error(model):
        model.step(round(900 / model.settings.dt))
        exact = rms_difference("theta", core_of(model), lambda at: case.exact(at, 900)["theta"])
        return exact / rms_difference("theta", core_of(model), lambda at: case.background(at).theta)

    of_the_grid = error(hevi)
    assert of_the_grid < 0.05
    assert error(split) < of_the_grid + 0.02


def test_the_slow_terms_are_second_order_or_better():
    scheme = {"off_centring": "all", "dissipation": "stage"}  # or the step would change both

    def state(dt):
        substeps = round(dt / 0.05)  # so that all runs have the same error in their sound
        grid = {"cells": 10, "levels": 10, "dt": dt, "substeps": substeps}
        model = Model(DensityCurrent(), stepper="split", **scheme, **grid)
        model.add_forcing(lambda flow, at: Forcing(u=1e-3 * flow.time))
        model.step(round(96 / dt))
        return core_of(model).state

    coarse, fine, finest = map(state, (4.8, 2.4, 0.3))
    for name in DYNAMICS:
        errors = [
            relative_difference(getattr(s, name), getattr(finest, name)) for s in (coarse, fine)
        ]
        assert np.log2(errors[0] / errors[1]) > 1.9, name


@pytest.mark.parametrize("geometry", ["sphere", "box"])
def test_it_converges_to_hevi(geometry):
    def wind(stepper, dt):
        case = BaroclinicWave(amplitude=20) if geometry == "sphere" else RisingBubble(amplitude=5)
        substeps = 3 if stepper == "split" else 0  # so that they shrink with the step
        model = Model(case, cells=3, levels=10, stepper=stepper, dt=dt, substeps=substeps)
        start = core_of(model).state.u.copy()
        model.step(round(8 * unit / dt))
        return core_of(model).state.u - start

    unit = 1800 if geometry == "sphere" else 0.4
    reference = wind("hevi", unit / 16)
    coarse, fine = (relative_difference(wind("split", unit / n), reference) for n in (2, 16))
    assert fine < min(coarse / 2, 0.01)


@pytest.mark.parametrize(
    "case", [GravityWave(amplitude=0, wind=0), RisingBubble(amplitude=0)], ids=["sphere", "box"]
)
def test_the_substeps_damp_sound_and_fewer_let_it_grow(case):
    grid = {"cells": 2, "levels": 10, "viscosity": 0}
    dt = 7.5 * Model(case, **grid).stable_dt

    def loudness(substeps):
        model = Model(case, stepper="split", dt=dt, substeps=substeps, **grid)
        rest = core_of(model).state.rho_theta.copy()
        add_noise(model, wind=0, relative=1e-6).step(30)
        return relative_difference(core_of(model).state.rho_theta, rest)

    assert loudness(0) < 0.5e-6
    with pytest.raises(RunError, match="more --substeps"):
        loudness(7)


@pytest.mark.parametrize("damping", [0.0, 5.0])
def test_buoyancy_and_damping_set_no_limit_on_the_step(damping):
    class Wide(SliceGravityWave):
        damping_rates = (damping,) * 9

        def domain(self):
            return Box(length=6e6, height=10e3)

    case = Wide(wind=0, width=8e5, buoyancy_frequency=0.02)

    def warming(**scheme):
        model = Model(case, cells=4, levels=10, **scheme)
        start = model.field("theta").dat.data_ro
        model.step(round(48000 / model.settings.dt))
        return model.field("theta").dat.data_ro - start

    split = warming(stepper="split", dt=4800, substeps=24)
    assert relative_difference(split, warming(dt=200)) < 0.1


def test_a_fixed_count_of_substeps_limits_the_step():
    limit = small_model("box", viscosity=0).stable_dt
    split = small_model("box", stepper="split", substeps=5, viscosity=0)
    assert split.stable_dt == pytest.approx(5 * limit / 1.2**0.5, rel=1e-3)


@pytest.mark.parametrize("geometry", ["sphere", "box"])
def test_mass_and_heat_are_exact_where_the_energy_is_not(geometry):
    model = add_noise(
        small_model(geometry, stepper="split", dt=2400 if geometry == "sphere" else 1), 0, 1, 1e-3
    )
    mass, heat, energy = largest_drift(model, 10, "mass", "rho_theta", "energy")
    assert max(mass, heat) < 1e-14
    assert energy > 1e-9


def test_the_remainder_is_a_small_part_of_the_work_of_forcing_and_dissipation():
    model = Model(DensityCurrent(), cells=20, levels=12, stepper="split", dt=2)
    model.add_forcing(lambda flow, at: Forcing(u=0.1, rho_theta=1e-3 * flow.rho))
    first, rows = model.diagnostics["energy"], []
    model.add_callback(lambda m: rows.append(m.diagnostics))
    model.step(40)
    forcing, viscosity, remainder = (
        sum(row[name] for row in rows)
        for name in ("forcing_energy", "viscosity_energy", "energy_remainder")
    )
    assert forcing + viscosity + remainder == pytest.approx(rows[-1]["energy"] - first)
    assert 0 < abs(remainder) < 0.02 * forcing


class Draught(SliceGravityWave):
    def domain(self):
        return Box(length=12e3, height=1e3, stretching=2)

    def perturbed(self, air, at):
        return replace(air, u=-20.0, v=100.0, w=-3.0 * (at.z > 500))


@pytest.mark.parametrize("stepper", ["hevi", "split", "implicit"])
def test_courant_numbers_are_those_of_the_wind(stepper):
    model = Model(Draught(), cells=4, levels=5, dt=0.5, stepper=stepper)
    z = Draught().domain().interfaces(5)
    gaps = ((z[2:] - z[:-2]) / 2)[z[1:-1] > 500]
    assert model.diagnostics["courant_horizontal"] == pytest.approx(20 * 0.5 / 1000)
    assert model.diagnostics["courant_vertical"] == pytest.approx(3 * 0.5 / gaps.min())


def test_a_script_may_keep_a_courant_number_of_its_own():
    model = small_model("box")
    model.add_diagnostic("courant_vertical", lambda m: 7 + m.step_count)
    model.step()
    assert model.diagnostics["courant_vertical"] == 8


def test_a_step_too_long_for_the_wind_fails_with_its_courant_numbers_and_a_remedy():
    model = Model(DensityCurrent(), cells=30, levels=16, dt=40)
    with pytest.raises(RunError, match=r"courant_horizontal was .*courant_vertical .*--dt 20"):
        model.step(22)


@pytest.mark.parametrize(
    "changes",
    [
        {"substeps": 3},
        {"stepper": "split", "integrator": "balanced"},
        {"stepper": "split", "substeps": -1},
    ],
    ids=str,
)
def test_choices_that_do_not_apply_are_refused(changes):
    with pytest.raises(UsageError, match=r"substeps|no choice"):
        small_model("box", **changes)


def test_sound_does_not_grow_in_a_wind_at_a_step_for_which_two_substeps_would_do():
    from experiments import Channel, values

    def growth(**settings):
        model = Model(Channel(wind=20), stepper="split", dt=5.2, levels=20, **settings)
        add_noise(model, wind=1e-6, relative=1e-9).step(200)
        early = abs(values(model, "w")).max()
        model.step(300)
        return abs(values(model, "w")).max() / early, model.stable_dt

    assert growth()[0] < 3
    control, limit = growth(substeps=2, off_centring="all")
    assert control > 10 and limit < 5.2
