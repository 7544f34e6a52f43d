"""Derivatives through pyadjoint, as a script asks for them."""

import json
import resource
from dataclasses import dataclass
from weakref import WeakValueDictionary

import firedrake as fd
import numpy as np
import pytest
import ufl
from checkpoint_schedules import MultistageCheckpointSchedule, Revolve, SingleMemoryStorageSchedule
from firedrake.adjoint import AdjFloat, Control, ReducedFunctional, minimize, stop_annotating

import taylor
from equipoise import Component, Forcing, Model, RunError, Stored, UsageError, run
from equipoise.physics import Smagorinsky, Viscosity
from experiments import LENGTH, Channel, Cloudy
from support import mostly_long, python, read_table, relative_difference
from taylor import EXACT, RUNS, annotating, checks, in_slice, over_ridge, wobble


def assert_exact(order, errors):
    assert order > 1.95
    assert errors.pop("tangent") < 1e-9  # the solver's tolerance is 1e-10
    assert max(errors.values()) < 1e-6  # which is what the differences can tell


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.ci if n in ("ridge", "forcing") else pytest.mark.long)
        for n in RUNS
    ],
)
def test_taylor(name):
    assert_exact(*checks(RUNS[name]))


@pytest.mark.parametrize("name", mostly_long(RUNS, short=[]))
def test_taylor_on_three_ranks(name):
    assert_exact(*json.loads(python(taylor.__file__, name, ranks=3).stdout.splitlines()[-1])[name])


def plain(**settings):
    return Model(Channel(0, 10), **{"cells": 4, "levels": 6, "dt": 20, **EXACT, **settings})


def warmed(model):
    """Returns the control."""
    with stop_annotating():
        theta = model.field("theta")
        theta.dat.data[:] += wobble(theta, 0, 0.5).dat.data_ro
    control = Control(theta)
    model.set(theta=theta)
    return control


def rising(model):
    return model.integrate(lambda flow, at: flow.w**2)


def slope_error(objective, control, size=1e-3):
    """Of the gradient, against central differences."""
    reduced, value = ReducedFunctional(objective, control), control.tape_value()._ad_copy()
    with stop_annotating():
        change = wobble(value, 1, size)
        slope = change._ad_dot(reduced.derivative())
        ahead, behind = (reduced(value._ad_add(change._ad_mul(sign))) for sign in (1, -1))
    return abs((ahead - behind) / 2 / slope - 1)


def test_a_gradient_and_the_same_run_as_without_the_tape():
    untaped = plain()
    warmed(untaped)
    untaped.step(3)
    with annotating():
        control = warmed(model := plain())
        model.step(2)
        objective = rising(model)
        assert slope_error(objective, control) < 1e-6
    model.step()  # evaluating the tape has left the model as it was
    assert model.diagnostics | {"wall_time": 0} == untaped.diagnostics | {"wall_time": 0}


@pytest.mark.ci
@pytest.mark.parametrize("name", ["mass", "energy"])
def test_the_gradient_of_what_is_conserved_does_not_change(name):
    def change(**settings):
        with annotating():
            model = Model(Channel(800, 10), cells=4, levels=7, dt=20, **EXACT, **settings)
            model.set(w=lambda at: 3 * np.sin(at.x / LENGTH * 2 * np.pi))
            fields = {n: model.field(n) for n in ("u", "w", "rho", "theta")}
            controls = [Control(field) for field in fields.values()]
            model.set(**fields)
            first = model.diagnostics[name]
            model.step(3)
            totals = first, model.diagnostics[name]
        start, end = (ReducedFunctional(total, controls).derivative() for total in totals)
        pairs = [(a.dat.data_ro, b.dat.data_ro) for a, b in zip(start, end, strict=True)]
        return max(relative_difference(b, a) for a, b in pairs if a.any())

    assert change() < 1e-7
    assert name == "mass" or change(viscosity=0.05, diffusivity=2e3) > 1e-3


FIELDS = ["u", "v", "w", "rho", "temperature", "exner", "vorticity", "divergence", "smoke"]


@pytest.mark.ci
@pytest.mark.parametrize("make", [over_ridge, pytest.param(taylor.deep, marks=pytest.mark.long)])
def test_every_way_to_set_and_to_read_a_field(make):
    model = make()
    reads = [(name, None) for name in FIELDS[: -1 if make is taylor.deep else None]]
    reads += [("theta", "x"), ("u", "z")]
    for given in (["u", "v", "temperature"], ["w", "exner", "rho"], ["rho_theta", "temperature"]):
        fields = {name: model.field(name) for name in given}
        with annotating():
            controls = [Control(field) for field in fields.values()]
            model.set(**fields)
            model.set(v=lambda at: np.sin(at.z / 2e3))
            reduced = [ReducedFunctional(model.field(*read), controls) for read in reads]
        values = [*fields.values()]
        changes = [wobble(f, 0, 1e-5 * (abs(f.dat.data_ro).max() + 1)) for f in values]
        moved = [
            [f._ad_add(h._ad_mul(s)) for f, h in zip(values, changes, strict=True)] for s in (1, -1)
        ]
        for read, own in zip(reads, reduced, strict=True):
            ahead, behind, here = (own(at).dat.data_ro.copy() for at in (*moved, values))
            expected, noise = (ahead - behind) / 2, 1e-13 * (abs(here).max() + 1e-3)
            tangent = own.tlm(changes)
            assert abs(tangent.dat.data_ro - expected).max() <= 1e-6 * abs(expected).max() + noise
            weights = fd.Cofunction(tangent.function_space().dual(), val=expected + noise)
            back = sum(h._ad_dot(g) for h, g in zip(changes, own.derivative(weights), strict=True))
            assert back == pytest.approx(tangent._ad_dot(weights), rel=1e-9, abs=noise**2), read


def test_the_tape_keeps_what_a_script_changes_later():
    """Its formulas, its forcings, and a constant that is assigned between the steps."""
    random, rate = np.random.default_rng(0), AdjFloat(1e-3)
    with annotating():
        control, model, now, objective = Control(rate), plain(), fd.Constant(0.0), 0.0
        model.set(u=lambda at: 10 + random.normal(size=at.z.shape))
        for power in (1, 2):
            model.step()
            model.add_forcing(lambda flow, at: Forcing(u=-now * flow.u))
            now.assign(rate if power == 1 else 5e-3)
            model.step()
            objective += model.integrate(lambda flow, at: flow.u**power)  # noqa: B023
    first = float(objective)
    reduced = ReducedFunctional(objective, control)
    assert reduced(1e-3) == pytest.approx(first, rel=1e-12)
    slope = float(reduced.derivative())
    assert (reduced(1.001e-3) - reduced(0.999e-3)) / 2e-6 == pytest.approx(slope, rel=1e-6)


def test_an_integral_keeps_its_derivative_in_a_later_integrand():
    with annotating():
        control = warmed(model := plain())
        mean = model.integrate(lambda flow, at: flow.theta) / model.integrate(lambda flow, at: 1)
        objective = model.integrate(lambda flow, at: mean * flow.rho + (flow.theta - mean) ** 3)
    assert slope_error(objective, control) < 1e-6


def test_minimize_finds_a_constant():
    drag = fd.Constant(0.5)
    with annotating():
        model = plain()
        model.add_forcing(lambda flow, at: Forcing(u=-drag / 100 * flow.u))
        model.step()
        volume = float(model.integrate(lambda flow, at: 1))
        misfit = model.integrate(lambda flow, at: (flow.u - 10 * 0.8 / 1.2) ** 2) / volume
    found = minimize(ReducedFunctional(misfit, Control(drag)))
    assert float(found) == pytest.approx(2, rel=1e-4)  # by the midpoint rule


def gradient_by(schedule, steps, **settings):
    drag = fd.Constant(0.0)
    with annotating(schedule) as tape:
        control, objective = warmed(model := plain(**settings)), 0.0
        model.add_forcing(lambda flow, at: Forcing(w=-drag * flow.w**3))
        for step in tape.timestepper(iter(range(steps))):
            model.step()
            drag.assign(0.1 * (step % 3))  # for the next, so a schedule must bring it back
            if step % (steps // 2) == steps // 2 - 1:
                objective += rising(model)
    return ReducedFunctional(objective, control)


@pytest.mark.ci
def test_schedules_give_the_same_gradient_again_and_again():
    def gradients(schedule):
        reduced = gradient_by(schedule, 6)
        first, value = reduced.derivative().dat.data_ro.copy(), reduced.controls[0].tape_value()
        reduced(value._ad_add(wobble(value, 3, 0.3)))
        return first, reduced.derivative().dat.data_ro

    expected = gradients(None)
    assert relative_difference(*expected) > 0.01
    for schedule in (
        Revolve(6, 2),
        MultistageCheckpointSchedule(6, 3, 0),
        SingleMemoryStorageSchedule(),
    ):
        assert relative_difference(gradients(schedule), expected) < 1e-12


def test_the_tangent_is_refused_once_a_schedule_has_dropped_its_states():
    reduced = gradient_by(Revolve(4, 1), 4)
    with pytest.raises(UsageError, match="without a checkpoint schedule"):
        reduced.tlm(wobble(reduced.controls[0].tape_value(), 0, 1))


@pytest.mark.long
def test_with_a_schedule_the_memory_does_not_follow_the_steps(monkeypatch):
    """On a grid this small the process hardly grows, so the states that are alive count too."""
    alive, most, concatenate = WeakValueDictionary(), [0], np.concatenate

    def counted(arrays, *arguments, **keywords):  # which makes each state, and each adjoint of one
        rows = concatenate(arrays, *arguments, **keywords)
        alive[id(rows)] = rows
        most[0] = max(most[0], len(alive))
        return rows

    def peaks(steps, schedule):
        alive.clear()
        most[0] = 0
        gradient_by(schedule, steps, dt=2, tolerance=1e-6).derivative()
        return np.array([most[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])

    peaks(2, None)  # which compiles
    monkeypatch.setattr(np, "concatenate", counted)
    short, long, control = peaks(50, Revolve(50, 10)), peaks(500, Revolve(500, 10)), peaks(50, None)
    print(f"states and kB: {short}, {long}, and without a schedule {control}")
    assert all(long < 2 * short)
    assert control[0] > 2 * short[0]


@pytest.mark.ci
def test_adaptive_steps_and_a_whole_run(tmp_path):
    with annotating():
        control = warmed(model := plain(dt="auto", end_time=30, output_interval=15))
        run(model, tmp_path, quiet=True)
        assert slope_error(rising(model), control) < 1e-6
    assert read_table(tmp_path / "diagnostics.csv")["energy"][-1] == model.diagnostics["energy"]


class Cooling(Component):
    def adjust(self, air, dt):
        air.temperature -= 1e-3 * dt


class Soil(Component):
    def stored(self):
        return [Stored("soil", "K")]


@dataclass(frozen=True)
class Stickier(Viscosity):
    pass


def bessel(flow, at):
    return ufl.bessel_J(0, flow.u)


def having(add, what):
    getattr(model := plain(), add)(what)
    return model


REFUSED = {
    'the hevi stepper .* stepper="implicit"': lambda: plain(stepper="hevi", dt=1).step(),
    "the split stepper": lambda: plain(stepper="split").step(),
    "limiter=False": lambda: in_slice(limiter=True).step(),
    "NumPy physics .* forcing": lambda: having("add_physics", lambda air, dt: None).step(),
    r"Cooling\.adjust": lambda: having("add_component", Cooling()).step(),
    "Smagorinsky has no": lambda: having("add_component", Smagorinsky()).step(),
    "Stickier has no": lambda: having("add_component", Stickier(0.01)).step(),
    "stored field soil": lambda: (m := having("add_component", Soil())).set(soil=m.field("u")),
    "number given for u": lambda: (m := plain()).set(u=rising(m)),
    "water": lambda: Model(Cloudy(), cells=4, levels=6, **EXACT).field("u"),
    'kernels="compiled"': lambda: plain(kernels="ufl").field("u"),
    "bessel has no .* BesselJ": lambda: plain().integrate(bessel),
    "a forcing has no .* BesselJ": lambda: having(
        "add_forcing", lambda flow, at: Forcing(w=bessel(flow, at))
    ).step(),
}


@pytest.mark.filterwarnings("ignore:.*slower assembly")
@pytest.mark.parametrize(
    "message",
    [m if n in (2, 3, 6) else pytest.param(m, marks=pytest.mark.ci) for n, m in enumerate(REFUSED)],
)
def test_what_has_no_derivative_is_refused_by_name(message):
    with annotating(), pytest.raises(UsageError, match=message):
        REFUSED[message]()


def test_changes_off_the_tape_are_noticed():
    with annotating():
        control, push = warmed(model := plain()), fd.Constant(1e-3)
        model.add_forcing(lambda flow, at: Forcing(u=-push * flow.u))
        model.step()
        push.dat.data = 0.01
        model.step()
        with pytest.raises(RunError, match="step 2 has no derivative"):
            ReducedFunctional(rising(model), control).derivative()
        with stop_annotating():
            model.step()
        with pytest.warns(UserWarning, match="changed off the tape"):
            rising(model)


def test_a_stack_that_is_too_small_is_refused(monkeypatch):
    reduced = gradient_by(None, 2)
    monkeypatch.setattr("equipoise._generator.generated_column.soft_limit", lambda kind: 1000)
    with pytest.raises(UsageError, match="ulimit -s"):
        reduced.derivative()


def test_second_derivatives_are_refused():
    reduced = gradient_by(None, 2)
    reduced.derivative()
    with pytest.raises(UsageError, match="no second derivatives"):
        reduced.hessian(wobble(reduced.controls[0].tape_value(), 0, 1))


def test_the_adjoints_solver_takes_options(capfd):
    def gradient(**options):
        options = {f"adjoint_{name}": value for name, value in options.items()}
        return gradient_by(None, 2, petsc_options=options).derivative().dat.data_ro

    rough = gradient(ksp_type="gcr", ksp_rtol=1e-3, ksp_converged_reason=None)
    assert "adjoint_ solve converged" in capfd.readouterr().out
    assert 1e-8 < relative_difference(rough, gradient()) < 0.05
    with pytest.raises(RunError, match="adjoint model with -adjoint_ksp_max_it 1 failed"):
        gradient(ksp_max_it=1)
    with pytest.raises(RunError, match="left a relative residual"):
        gradient(ksp_type="preonly")
    with pytest.warns(UserWarning, match="-adjoint_ksp_rtoll was not used"):
        gradient(ksp_rtoll=1e-3)
