"""A slip in a user's own script gives the right answer, a warning or one clear error."""

import math
import warnings
from dataclasses import dataclass, replace
from datetime import timedelta

import firedrake as fd
import numpy as np
import pytest
import ufl

from equipoise import Air, Box, Forcing, Model, Sphere, UsageError, parameter
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._experiment.case_checks import check_case
from equipoise._model.model import core_of
from equipoise.testcases.rising_bubble import RisingBubble
from equipoise.testcases.squall_line import SquallLine
from experiments import LENGTH, LID, Asteroid, Channel, nodes, values
from support import relative_difference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def channel_with(**members):
    return type("Mine", (Channel,), members)()


def rate_of(forcing, name="v", start=None):
    model = Model(Channel(), dt=1e-4, cells=12, levels=20)
    model.set(**start or {})
    model.add_forcing(forcing)
    before = values(model, name)
    model.step()
    return (values(model, name) - before) * 1e4, nodes(model)


@pytest.mark.parametrize(
    "rate",
    [
        lambda flow, at: math.sin(flow.time / 4),
        lambda flow, at: float(flow.time),
        lambda flow, at: np.exp(-at.z),
        lambda flow, at: max(flow.u, 0),
        lambda flow, at: 1.0 if flow.time > 5 else 0.0,
        lambda flow, at: np.where(at.z < 5e3, 1, 0),
    ],
)
def test_a_symbol_is_not_taken_for_a_number(rate):
    with pytest.raises(UsageError, match=r"ufl\.sin"):
        Model(Channel()).add_forcing(lambda flow, at: Forcing(u=rate(flow, at)))


def test_the_models_time_in_a_forcing_is_warned_of():
    model = Model(Channel())
    with pytest.warns(UserWarning, match=r"flow\.time"):
        model.add_forcing(lambda flow, at: Forcing(u=model.time))


def test_masks_work_as_in_numpy():
    def masked(at):
        return 2 * ((at.z < 5e3) & ~(at.z < 2e3)) + ((at.z > 7e3) | (at.z < 1e3))

    rate, at = rate_of(lambda flow, at: Forcing(v=masked(at)))
    assert rate == pytest.approx(masked(at), abs=1e-6)
    volume = Model(Channel()).integrate(lambda flow, at: at.z < LID / 2)
    assert volume == pytest.approx(LENGTH**2 * LID / 2)


def test_derivatives_in_a_forcing_are_the_true_ones():
    k = 2 * np.pi / LENGTH
    start = {"v": lambda at: np.sin(k * at.x) * (1 + at.z / 1e3)}

    def forcing(flow, at):
        return Forcing(v=flow.v.dx(2) + ufl.grad(flow.v**2)[0] + 1e3 * flow.v.dx(0).dx(2))

    rate, at = rate_of(forcing, start=start)
    exact = np.sin(k * at.x) / 1e3 + k * np.sin(2 * k * at.x) * (1 + at.z / 1e3) ** 2
    assert relative_difference(rate, exact + k * np.cos(k * at.x)) < 0.01


@pytest.mark.parametrize(
    "rate",
    [
        lambda flow: ufl.div(ufl.as_vector([flow.u, flow.v, flow.w])),
        lambda flow: ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(flow.rho))[0],
    ],
)
def test_what_would_miss_the_true_geometry_is_refused(rate):
    with pytest.raises(UsageError, match=r"flow\.divergence|from `at`"):
        Model(Channel()).add_forcing(lambda flow, at: Forcing(u=rate(flow)))


@pytest.mark.parametrize("deep", [False, True])
def test_vorticity_divergence_and_temperature_on_a_sphere(deep):
    model = Model(Asteroid(height=500 * deep), cells=5, deep=deep, balance=False)
    model.set(u=lambda at: 10 * np.cos(at.lat), v=lambda at: 5 * np.cos(at.lat))
    at = nodes(model)
    curvature = 2 * np.sin(at.lat) / (15e3 + deep * at.z)
    exact = {"vorticity": 10 * curvature, "divergence": -5 * curvature, "temperature": 280}
    for name, field in exact.items():
        assert relative_difference(values(model, name)[:, 2:], (field + 0 * at.z)[:, 2:]) < 0.02
    if not deep:
        squares = model.integrate(
            lambda flow, at: flow.vorticity * flow.divergence * flow.temperature
        )
        assert squares == pytest.approx(-200 * 280 * 4 * np.pi * LID / 3, rel=1e-3)


def test_a_saved_field_is_a_target_and_may_be_changed():
    control = Model(Channel(), cells=12, levels=20)
    control.set(v=lambda at: at.z / 1e3 + np.sin(2 * np.pi * at.x / LENGTH))
    target = control.field("v")
    assert rate_of(lambda flow, at: Forcing(v=target - flow.v))[0] == pytest.approx(
        values(control, "v"), abs=1e-3
    )
    control.add_forcing(lambda flow, at: Forcing(v=target))
    target.assign(0)
    before = values(control, "v")
    control.step()
    assert values(control, "v") == pytest.approx(before, abs=1e-9)
    with pytest.raises(UsageError, match="this model's grid"):
        Model(Channel()).add_forcing(lambda flow, at: Forcing(v=target))


def test_a_forcings_digest_follows_its_formula_alone():
    def digest(rate):
        model = Model(Channel())
        model.add_forcing(lambda flow, at: Forcing(v=rate(flow)))
        return core_of(model).processes[-1].formula()[1]

    rates = [lambda f: 2 * f.v + f.u, lambda f: 3 * f.v + f.u, lambda f: 2 * f.u + f.v]
    assert len({*map(digest, rates)}) == 3
    assert digest(rates[0]) == digest(lambda f: f.u + f.v * 2)
    assert digest(lambda f: fd.Constant(1) * f.v) == digest(lambda f: fd.Constant(2) * f.v)


def test_a_subclass_may_give_a_parameter_a_new_default():
    class Hot(RisingBubble):
        amplitude = 5.0

    @dataclass(frozen=True)
    class Wide(Hot):
        radius = 400.0

    class Tilted(Wide):
        tilt: float = parameter(3.0, "", "")

    assert (Hot().amplitude, Hot(1.0).amplitude, Hot(amplitude=2.0).amplitude) == (5, 1, 2)
    assert (Tilted().amplitude, Tilted().radius, Tilted().tilt, Tilted(tilt=1).tilt) == (
        5,
        400,
        3,
        1,
    )
    assert replace(Hot(0.5), radius=1).amplitude == RisingBubble().amplitude == 0.5


@pytest.mark.parametrize(
    ("members", "meant"),
    [
        ({"perturbation": lambda self, air, at: air}, "perturbed"),
        ({"heating": lambda self, flow, at: None}, "forcing"),
        ({"topography": lambda self, at: 0}, "ground"),
        ({"damping_rate": (0.1,)}, "damping_rates"),
        ({"heigth": 3.0}, "height"),
        ({"dt": 3.0}, "Settings"),
    ],
)
def test_a_member_that_is_not_used_is_warned_of(members, meant):
    with pytest.warns(UserWarning, match=meant):
        check_case(channel_with(**members))


def test_a_cases_own_helpers_and_older_meanings_are_left_alone():
    class Mine(Channel):
        ground = 5.0
        tracers = 3

        def perturbation(self, at):
            return 0 * at.z

        def perturbed(self, air, at):
            return air.warmed(self.perturbation(at))

    assert not core_of(Model(Mine())).grid.heights.has_ground
    for name in built_in_scripts("testcases"):
        check_case(built_in_case(name))


def test_a_case_cannot_move_the_grid():
    def perturbed(self, air, at):
        at.z[:] -= 3000
        at.x[:] = 0
        air.theta[:] += 0
        return air

    def background(self, at):
        air = Channel.background(self, at)
        at.z[:] = 0
        return air

    model = Model(channel_with(perturbed=perturbed, background=background))
    assert model.diagnostics["potential"] == Model(Channel()).diagnostics["potential"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"perturbed": lambda self, air, at: None}, "perturbed must return Air.*`return`"),
        ({"domain": lambda self: None}, "domain must return"),
        ({"ground": lambda self, at: None}, "ground.*`return`"),
        (
            {"background": lambda self, at: Air(rho=1, theta=[300, 301])},
            "theta in the case's backg",
        ),
        ({"damping_rates": 0.1}, "comma"),
        ({"forcing": lambda self, flow, at: flow.u}, "must return a Forcing"),
        (
            {"background": lambda self, at: Air.from_pressure((1 - at.z / 7e3) ** 3.5, theta=300)},
            "z = 7600 m",
        ),
        ({"background": lambda self, at: Air(rho=1e-5, theta=300)}, "no air at .* z = 1200 m"),
    ],
)
def test_a_slip_in_a_case_gets_one_line(members, message):
    with pytest.raises(UsageError, match=message):
        Model(channel_with(**members))


def test_a_class_is_no_case():
    with pytest.raises(UsageError, match=r"Channel\(\)"):
        Model(Channel)


def test_air_that_balancing_changes_much_is_warned_of():
    case = channel_with(background=lambda self, at: Air(rho=1.1, theta=300))
    with pytest.warns(UserWarning, match=r"by up to \d+%, since it is not hydrostatic"):
        Model(case)
    Model(case, balance=False)
    Model(Channel(), levels=2)


def test_settings_from_python_mean_what_they_say():
    given = {"vertical_only": "False", "end_time": np.timedelta64(600 * 10**9, "ns")}
    settings = Model(Channel(), **given, output_interval=timedelta(minutes=1)).settings
    assert (settings.vertical_only, settings.end_time, settings.output_interval) == (False, 600, 60)


@pytest.mark.parametrize(
    "settings",
    [{"upwind": "of"}, {"cells": 10**400}, {"dt": 1e-320}, {"viscosity": 1e308}, {"dt": 10**400}],
)
def test_absurd_settings_are_refused(settings):
    with pytest.raises(UsageError, match=next(iter(settings))):
        Model(Channel(), **settings)


def test_assigning_to_a_model_is_warned_of_if_it_looks_as_if_it_counted():
    model = Model(Channel())
    for name, advice in {"dt": "new model", "wind": "new model", "theta": r"model\.set"}.items():
        with pytest.warns(UserWarning, match=advice):
            setattr(model, name, 5)
    model.label, model.cells = "mine", model.settings.cells


@pytest.mark.parametrize(
    "names",
    ["rho theta", "pressure theta", "temperature pressure", "theta temperature", "rho temperature"],
)
def test_any_two_thermal_fields_set_the_air(names):
    model, goal = Model(Channel(height=1000)), Model(Channel(height=1000))
    goal.set(theta=lambda at: 310 + at.z / 200, rho=lambda at: 1 - at.z / 20e3)
    model.set(**{name: goal.field(name) for name in names.split()})
    at = nodes(model)
    assert relative_difference(values(model, "theta"), 310 + at.z / 200) < 1e-13
    assert relative_difference(values(model, "rho"), 1 - at.z / 20e3) < 1e-13


def test_what_is_not_set_stays_and_the_change_is_booked():
    model = Model(Channel(height=300, wind=10), cells=16)
    model.step()
    before, energy = (
        {name: values(model, name) for name in ("u", "rho")},
        model.diagnostics["energy"],
    )
    model.set(w=lambda at: np.sin(np.pi * at.z / LID), theta=300)
    assert all(relative_difference(values(model, n), before[n]) < 1e-3 for n in before)
    assert model.diagnostics["forcing_energy"] == pytest.approx(
        model.diagnostics["energy"] - energy
    )
    for wrong in (
        {"theta": -1},
        {"tehta": 1},
        {"u": np.zeros(3)},
        {"rho": 1, "theta": 1, "exner": 1},
    ):
        with pytest.raises(UsageError):
            model.set(**wrong)
    assert values(model, "theta") == pytest.approx(300)


def test_a_domain_takes_its_interfaces():
    heights = [0, 100, 300, 1000, 4000]
    case = channel_with(domain=lambda self: Box(length=LENGTH, interfaces=heights))
    assert nodes(Model(case, levels=4)).z[0].tolist() == [50, 200, 650, 2500]
    assert replace(case.domain(), length=1).interfaces(8)[::2].tolist() == heights
    assert replace(Channel().domain(), height=10).interfaces(2).tolist() == [0, 5, 10]
    with pytest.warns(UserWarning, match="levels=4"):
        Model(case)
    for wrong in ([100, 200, 300], [0, 200, 100], "abc", [0, np.nan, 1]):
        with warnings.catch_warnings(action="error"), pytest.raises(UsageError, match="interfaces"):
            Box(length=LENGTH, interfaces=wrong)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vapour": lambda at: 14 * np.exp(-at.z / 2500)}, "Give it in kg/kg, not g/kg"),
        ({"cloud": 0.6, "rain": 0.6}, "more water than air"),
        ({"vapour": -2, "rho": 1, "pressure": 1e5}, "vapour .* zero or more"),
        ({"theta": -300, "temperature": -20}, "theta .* positive, in K"),
        ({"rain": math.inf}, "rain is not physical"),
        ({"theta": lambda at: np.ma.masked_less(at.z + 300, 2000)}, "theta is not physical"),
    ],
)
def test_set_refuses_what_cannot_be_and_changes_nothing(given, message):
    model = Model(SquallLine(), cells=5, levels=12, dt=6)
    before = model.diagnostics
    with pytest.raises(UsageError, match=message):
        model.set(**given)
    model.set()
    assert model.diagnostics["energy"] == before["energy"]


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("cloud", 5e-4, 0.5),
        ("temperature", 288, 15),
        ("theta", 300, 27),
        ("pressure", 9e4, 900),
        ("u", 20, 2000),
    ],
)
def test_set_doubts_values_in_other_units(name, right, wrong):
    model = Model(SquallLine(), cells=5, levels=12, dt=6)
    model.set(**{name: right})
    with pytest.warns(UserWarning, match=f"the new {name} reaches .* in those units"):
        model.set(**{name: wrong})


def test_an_earth_that_does_not_turn_is_noted_unless_that_was_asked_for():
    def on(sphere):
        case = type("Mine", (RisingBubble,), {"domain": lambda self: sphere})(amplitude=0)
        return Model(case, cells=2, levels=4)

    with pytest.warns(UserWarning, match="does not turn"):
        on(replace(Sphere(height=1e3), height=2e3))
    for meant in ({"rotation": 0}, {"rotation": 7e-5}, {"radius": 5e4}):
        on(Sphere(height=2e3, **meant))
    assert Sphere(height=1) == Sphere(height=1, rotation=0)
