"""Terrain and the deep atmosphere keep the energy exact, and give the true flow."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equipoise import Forcing, Model, Points, UsageError, constants
from equipoise._equations.horizontal import flux
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.budget import totals
from equipoise._model.model import core_of
from equipoise._state.observed import Observed
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from experiments import LENGTH, LID, Asteroid, Channel, nodes, values
from support import (
    ROOT,
    add_noise,
    begin_vertical,
    largest_drift,
    mostly_long,
    python,
    relative_difference,
)

STEEP = {
    "slice": (Channel(height=3000, wind=10), {}),
    "deep sphere": (Asteroid(height=3000, wind=10), {"deep": True}),
    "sphere": (Asteroid(height=3000, wind=10), {}),
    "smooth deep sphere": (Asteroid(wind=10), {"deep": True}),
}
SHAPES = mostly_long(STEEP, short=["slice", "deep sphere"])


def steep(shape, **settings):
    case, own = STEEP[shape]
    return Model(case, **own, **settings)


def tendency(model):
    """H + V."""
    core = core_of(model)
    rates, vertical, levels = Dynamics(core.grid), Dynamics(core.grid), core.grid.levels
    begin_vertical(core, core.state, rates)
    problem, residual = core.vertical.problem, core.columns.new_vector()
    problem.terms.residual(problem.old, problem.old, problem.old, residual)
    core.columns.unpack(
        residual / model.settings.dt, [vertical.w, vertical.rho, vertical.rho_theta]
    )
    rates.w += vertical.w * levels.padded(1 / levels.gap)
    for name in ("rho", "rho_theta"):
        rates.fields[name] += vertical.fields[name] * levels.padded(1 / levels.thickness)
    return rates


def power_terms(model):
    """Each derivative of the energy times its field's tendency."""
    core, rates = core_of(model), tendency(model)
    grid, explicit, levels = core.grid, core.derived, core.grid.levels
    momentum = grid.new("u")
    ones = grid.new("rho")
    ones[:, : levels.count] = 1
    core.terms.set(momentum, flux, ones, explicit.mass_flux)
    d, area = levels.padded(levels.thickness), grid.column_area[:, None]
    bernoulli = core.explicit.bernoulli + levels.padded(core.planet.gravity * levels.middles)
    if grid.heights.radius and not grid.heights.has_ground:
        true = core.planet.gravity * levels.middles / grid.heights.radius_ratio
        bernoulli = core.explicit.bernoulli + levels.padded(true)
    terms = [
        np.sum(d * momentum * rates.u),
        np.sum(area * levels.padded(levels.gap) * explicit.vertical_flux * rates.w),
        np.sum(area * d * bernoulli * rates.rho),
        np.sum(area * d * explicit.exner * rates.rho_theta),
    ]
    return core.comm.allreduce(np.array(terms)), rates


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**16))
def test_the_scheme_does_no_work_on_a_noisy_state_over_steep_ground(shape, seed):
    terms, _ = power_terms(add_noise(steep(shape), seed))
    assert abs(terms.sum()) < 1e-13 * abs(terms).sum()


@pytest.mark.parametrize("shape", SHAPES)
def test_those_are_the_derivatives_of_the_energy(shape):
    model = add_noise(steep(shape))
    core, (terms, rates), step = core_of(model), power_terms(model), 1e-3
    for name, term in zip(rates.fields, terms, strict=True):
        ends = []
        for sign in (1, -1):
            np.copyto(core.next_state.values, core.state.values)
            core.next_state.fields[name] += sign * step * rates.fields[name]
            ends.append(totals(core, core.next_state, 0.0)["energy"])
        assert (ends[0] - ends[1]) / (2 * step) == pytest.approx(term, rel=1e-6), name


def implicit_drift(shape):
    model = add_noise(
        steep(shape, stepper="implicit", dt=4, tolerance=1e-12), wind=3, relative=0.002
    )
    return largest_drift(model, 5, "energy", "mass", "rho_theta").max()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_implicit_stepper_keeps_the_energy_where_hevi_does_not(shape):
    assert implicit_drift(shape) < 1e-13
    assert largest_drift(add_noise(steep(shape), wind=3, relative=0.002), 5, "energy") > 1e-10


@pytest.mark.long
def test_the_same_on_two_ranks():
    script = (
        f"import sys; sys.path[:0] = [{str(ROOT / 'tests')!r}, {str(ROOT / 'tests/stepping')!r}]\n"
        "from test_terrain import *\n"
        "for shape in STEEP:\n"
        "    terms, _ = power_terms(add_noise(steep(shape)))\n"
        "    errors = abs(terms.sum()) / abs(terms).sum(), implicit_drift(shape)\n"
        "    print(shape, *errors)\n"
        "    assert max(errors) < 1e-13\n"
    )
    print(python("-c", script, ranks=2).stdout)


def test_a_column_on_its_own_keeps_its_energy():
    model = add_noise(steep("slice", vertical_only=True, tolerance=1e-12), wind=3, relative=0.002)
    assert largest_drift(model, 5, "energy") < 1e-14


@pytest.mark.parametrize("shape", mostly_long(["slice", "deep sphere"], short=["slice"]))
def test_the_three_steppers_agree(shape):
    """Much of this w is sound, which substeps over steep ground damp unless they are short."""
    winds = []
    for stepper, dt in {"hevi": 0.25, "split": 1, "implicit": 0.25}.items():
        model = steep(shape, stepper=stepper, dt=dt, substeps=96 * (stepper == "split"))
        model.step(round(20 / dt))
        winds.append(values(model, "w"))
    assert max(relative_difference(w, winds[0]) for w in winds[1:]) < 0.02


def test_long_split_steps_are_stable_over_steep_ground():
    model = Model(Channel(height=3000), stepper="split", dt=30, viscosity=0.01)
    add_noise(model, wind=0.01, relative=0).step(200)
    assert abs(values(model, "w")).max() < 0.1


def test_air_at_rest_stays_more_so_on_a_finer_grid():
    def wind(factor):
        model = Model(Channel(height=1500), cells=8 * factor, levels=10 * factor, dt=1 / factor)
        model.step(100 * factor)
        return abs(values(model, "u")).max()

    assert wind(2) < wind(1) / 3 < 0.01


def test_users_see_true_heights_densities_and_winds():
    case = Channel(height=2000, wind=10)
    model = Model(case, cells=24, levels=20, balance=False)
    at = nodes(model)
    assert (at.z[:, 0] > case.ground(at)[:, 0]).all() and at.z[:, -1].max() < LID
    assert relative_difference(values(model, "rho"), case.background(at).rho) < 1e-13
    assert relative_difference(values(model, "temperature"), 280) < 1e-13
    assert relative_difference(values(model, "u")[:, 1:], 10) < 1e-12
    mean_ground = 2000 * 35 / 128
    volume = model.integrate(lambda flow, at: 1)
    assert volume == pytest.approx(LENGTH**2 * (LID - mean_ground), rel=1e-9)
    moment = model.integrate(lambda flow, at: at.z) / LENGTH**2
    assert moment == pytest.approx((LID**2 - 2000**2 * 6435 / 32768) / 2, rel=1e-9)
    assert model.integrate(lambda flow, at: flow.rho) == pytest.approx(model.diagnostics["mass"])


def test_the_wind_follows_the_ground():
    case = Channel(height=200, wind=10)
    model = Model(case, cells=24)
    at = nodes(model)
    slope = case.ground(replace(at, x=at.x + 0.5)) - case.ground(replace(at, x=at.x - 0.5))
    assert relative_difference(Observed(core_of(model)).w[:, 0], 10 * slope[:, 0]) < 2e-3


@pytest.mark.parametrize("shape", ["slice", "deep sphere"])
def test_a_forcing_changes_the_true_wind_and_temperature(shape):
    def change(forcing):
        model = steep(shape, dt=1e-3, levels=20)
        model.add_forcing(lambda flow, at: forcing(flow))
        model.step()
        return {name: values(model, name)[:, 1:-1] * 1e3 for name in ("u", "w", "theta")}

    still = change(lambda flow: None)
    forced = change(lambda flow: Forcing(w=2.0, rho_theta=3 * flow.rho))
    for name, rate in {"u": 0, "w": 2, "theta": 3}.items():
        assert abs(forced[name] - still[name] - rate).mean() < 0.02, name


def test_a_derivative_is_at_a_fixed_height():
    model = Model(Channel(height=2000), cells=24, levels=40, balance=False)
    pressure = values(model, "pressure")
    weight = values(model, "rho") * core_of(model).planet.gravity
    assert relative_difference(values(model, "pressure", "z"), -weight) < 1e-3
    along_level = np.gradient(pressure[:, 5], nodes(model).x[:, 5])
    assert abs(values(model, "pressure", "x")).max() < 5e-3 * abs(along_level).max()


def test_ground_that_cannot_be_is_refused():
    with pytest.raises(UsageError, match=r"fold the levels: it is 7\d+ m high at x = (19|20)\d{3}"):
        Model(Channel(height=LID))
    with pytest.raises(UsageError, match="--transport upwind"):
        Model(Channel(height=100), transport="paper")
    with pytest.raises(UsageError, match="no height at x ="):
        Model(Channel(height=np.nan))
    with pytest.raises(UsageError, match="--deep is for a sphere"):
        Model(Channel(), deep=True)


@pytest.mark.parametrize("shrink", [1, 20])
def test_the_deep_baroclinic_wave_is_that_of_dcmip(shrink):
    table = np.genfromtxt(ROOT / "tests/data/baroclinic_deep.csv", delimiter=",", names=True)
    table = table[table["shrink"] == shrink]
    widening = 1 + table["z"] * shrink / constants.EARTH_RADIUS
    at = Points(np.radians(table["lon"]), np.radians(table["lat"]), table["z"], widening)
    case = BaroclinicWave(perturbation="exponential", shrink=shrink)
    air = case.perturbed(case.background(at), at)
    assert air.u == pytest.approx(table["u"], abs=1e-10)
    for name in ("temperature", "pressure", "rho"):
        assert getattr(air, name) == pytest.approx(table[name], rel=1e-11)


def test_a_deep_solid_rotation_turns_as_the_whole_coriolis_force_says():
    """Against the same wind on a planet at rest: du/dt gains −2Ωw cos, and dw/dt 2Ωu cos."""

    class Still(Asteroid):
        def domain(self):
            return replace(super().domain(), rotation=0.0)

    changes = []
    for case in (Asteroid(height=1e-9, wind=10), Still(height=1e-9, wind=10)):
        model = Model(case, deep=True, balance=False, dt=1e-3, cells=3)
        model.set(w=1.0)
        model.step()
        changes.append({name: values(model, name)[:, 1:-1] * 1e3 for name in "uvw"})
    lat, spin = nodes(model).lat[:, 1:-1], 2 * 2e-3
    cos, sin = np.cos(lat), np.sin(lat)
    for name, rate in {"u": -cos, "v": -10 * cos * sin, "w": 10 * cos**2}.items():
        assert relative_difference(changes[0][name] - changes[1][name], spin * rate) < 0.03, name
