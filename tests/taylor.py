"""Runs that between them use all that has a derivative. The script runs under mpiexec."""

import json
import sys
from contextlib import contextmanager

import numpy as np

from equipoise import Forcing, Model, Tracer  # first, since it starts Firedrake

# isort: split

import firedrake as fd
import firedrake.adjoint as adjoint
import ufl

from experiments import LENGTH, Asteroid, Channel
from support import GEOMETRIES

EXACT = {"stepper": "implicit", "tolerance": 1e-13, "degree": 2, "limiter": False}


@contextmanager
def annotating(schedule=None):
    """On a new tape, which stays the working one."""
    adjoint.set_working_tape(tape := adjoint.Tape())
    if schedule:
        tape.enable_checkpointing(schedule)
    adjoint.continue_annotation()
    try:
        yield tape
    finally:
        adjoint.pause_annotation()


class Plume(Channel):
    """A warm blob in a wind, with smooth smoke."""

    def perturbed(self, air, at):
        return air.warmed(5 * np.exp(-(((at.x - 15e3) / 6e3) ** 2) - ((at.z - 3e3) / 2e3) ** 2))

    def tracers(self):
        return [Tracer("smoke", "1", lambda at: 2 + np.sin(2 * np.pi * at.x / LENGTH + at.z / 3e3))]


def in_slice(**settings):
    return Model(Plume(0, 10), **{"cells": 4, "levels": 6, "dt": 20, **EXACT, **settings})


def over_ridge():
    mixing = {"viscosity": 0.05, "diffusivity": 2e3, "sponge_depth": 4e3, "sponge_rate": 0.02}
    return Model(Plume(800, 10), cells=4, levels=7, dt=20, **mixing, **EXACT)


def on_sphere():
    tight = {"adjoint_ksp_rtol": 1e-12}  # since the objective feels little of a change of w
    return Model(GEOMETRIES["sphere"], cells=2, levels=5, dt=2400, petsc_options=tight, **EXACT)


def in_box():
    settings = {"transport": "paper", "upwind": False, "viscosity": 0.01}
    model = Model(GEOMETRIES["box"], cells=3, levels=5, dt=5, **settings, **EXACT)
    model.set(u=lambda at: 2 + np.sin(2 * np.pi * at.y / 1000))
    return model


def deep():
    return Model(Asteroid(800, 10), levels=7, dt=10, deep=True, **EXACT)


def wobble(like, seed, size):
    """Noise in the space of a function or a constant."""
    random = np.random.default_rng(seed)
    if isinstance(like, fd.Constant):
        return fd.Constant(size * random.uniform(0.5, 1, like.ufl_shape))
    noise = fd.Function(like.function_space())
    noise.dat.data[:] = size * random.uniform(-1, 1, noise.dat.data.shape)
    return noise


def from_fields(model, steps=2, w=0.01):
    """The objective, and each control with the size of a small change to it."""
    sizes = {"u": 0.1, "v": 0.1, "w": w, "theta": 0.02, "pressure": 2.0}
    sizes |= {"smoke": 0.01} if model.case.tracers() else {}
    model.set(v=lambda at: 3 + at.z / 8e3)  # or the upwinding of a tracer would be at its kink
    with adjoint.stop_annotating():
        fields = {name: model.field(name) for name in sizes}
    controls = [(adjoint.Control(fields[name]), size) for name, size in sizes.items()]
    model.set(**fields)
    objective = 0.0
    for _ in range(steps):
        model.step()
        objective += model.integrate(lambda f, at: f.rho * (f.u**2 + f.v**2 + 50 * f.w**2))
    if "smoke" in sizes:
        objective += 100 * model.integrate(lambda f, at: f.tracers["smoke"] ** 2 * f.u)
    return objective, controls


def from_forcing(model):
    drag, wave = fd.Constant(2e-4), fd.Constant([0.3, 1e-3])
    with adjoint.stop_annotating():
        target, lift = model.field("theta"), model.field("w")
        real = fd.FunctionSpace(target.function_space().mesh(), "R", 0)
        decay = fd.Function(real, val=2e-3)
    sizes = [(drag, 2e-6), (wave, 1e-5), (target, 0.02), (lift, 0.01), (decay, 2e-5)]
    controls = [(adjoint.Control(value), size) for value, size in sizes]

    def forcing(flow, at):
        speed, smoke = ufl.sqrt(flow.u**2 + flow.v**2), flow.tracers["smoke"]
        return Forcing(
            u=-drag * speed * flow.u + 1e3 * flow.u.dx(2).dx(2) + 1e2 * flow.divergence.dx(0),
            v=wave[1] * ufl.sin(wave[0] * flow.time) * flow.surface_pressure / 1e4 + flow.vorticity,
            w=(lift - flow.w) / 100 - 0.01 * smoke,
            rho_theta=flow.rho * (target - flow.theta) * flow.temperature / 3e4,
            tracers={"smoke": -decay * smoke**2 + flow.w / 500},
        )

    model.add_forcing(forcing)
    model.step()
    model.step()
    misfit = model.integrate(lambda f, at: (f.theta - target) ** 2 + (f.w - lift) ** 2 + f.v**2)
    return misfit + model.integrate(lambda f, at: 1e3 * drag * f.u * f.tracers["smoke"]), controls


RUNS = {
    "slice": lambda: from_fields(in_slice()),
    "ridge": lambda: from_fields(over_ridge()),
    "sphere": lambda: from_fields(on_sphere(), w=0.3),  # less is lost in the jet's round-off
    "box": lambda: from_fields(in_box()),
    "deep": lambda: from_fields(deep()),
    "forcing": lambda: from_forcing(over_ridge()),
}


def checks(run):
    """The Taylor order; then for each control, the errors of the adjoint and of the tangent.

    The first is against central differences, and the second against the adjoint.
    """
    with annotating():
        objective, pairs = run()
        reduced = adjoint.ReducedFunctional(objective, [control for control, _ in pairs])
    values = [control.tape_value()._ad_copy() for control, _ in pairs]
    changes = [wobble(values[n], n, size) for n, (_, size) in enumerate(pairs)]
    slopes = [h._ad_dot(g) for h, g in zip(changes, reduced.derivative(), strict=True)]
    errors = {"tangent": abs(reduced.tlm(changes) / sum(slopes) - 1)}
    for n, slope in enumerate(slopes):
        moved = (values[n]._ad_add(changes[n]._ad_mul(step)) for step in (0.02, -0.02))
        ahead, behind = (reduced([*values[:n], value, *values[n + 1 :]]) for value in moved)
        errors[f"control {n}"] = abs((ahead - behind) / 0.04 / slope - 1)
    return adjoint.taylor_test(reduced, values, changes, dJdm=sum(slopes)), errors


if __name__ == "__main__":
    results = {name: checks(RUNS[name]) for name in sys.argv[1:]}
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(results))
