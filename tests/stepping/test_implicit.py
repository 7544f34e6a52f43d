"""The fully implicit stepper, and the energy budget of it and of HEVI."""

import json

import numpy as np
import pytest

from equipoise import Forcing, Model, RunError, UsageError
from equipoise._cli.scripts import built_in_case
from equipoise._geometry.dynamics import DYNAMICS
from equipoise._model.model import core_of
from equipoise.testcases.rising_bubble import RisingBubble
from support import (
    add_noise,
    equipoise,
    largest_drift,
    mostly_long,
    python,
    relative_difference,
    small_model,
)

# The control must move enough to drift, so the perturbations are stronger than the paper's.
DRIFTS = """
import json
from dataclasses import replace
from equipoise import Model
from equipoise._cli.scripts import built_in_case
from mpi4py import MPI

def drift(model, steps):
    first, largest = model.diagnostics, 0
    for _ in range(steps):
        model.step()
        now = model.diagnostics
        for name in ("energy", "mass", "rho_theta"):
            largest = max(largest, abs(now[name] / first[name] - 1))
    return largest

drifts = {}
for name in ("baroclinic_wave", "gravity_wave", "rising_bubble"):
    case = replace(built_in_case(name), amplitude=10.0)
    settings = dict(cells=3, levels=10, viscosity=0, damping=False, tolerance=1e-12)
    hevi = Model(case, **settings)
    implicit = Model(case, stepper="implicit", dt=10 * hevi.stable_dt, **settings)
    drifts[name] = drift(implicit, 6), drift(hevi, 60)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(drifts))
"""


@pytest.mark.parametrize("ranks", mostly_long([1, 2], short=[1]))
def test_energy_is_exact_at_ten_times_the_acoustic_limit_where_hevi_drifts(ranks):
    drifts = json.loads(python("-c", DRIFTS, ranks=ranks).stdout)
    assert len(drifts) == 3
    for name, (implicit, hevi) in drifts.items():
        assert implicit < 1e-14, name
        assert hevi > 1e-11, name


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transport": "paper", "upwind": False},
        pytest.param({"kernels": "ufl"}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_energy_is_exact_from_a_noisy_state(options):
    inviscid = {"dt": 1440, "viscosity": 0, "damping": False, "tolerance": 1e-12}
    model = add_noise(small_model("sphere", stepper="implicit", **inviscid, **options), 0, 1, 1e-3)
    assert largest_drift(model, 2, "energy") < 1e-14


def test_both_steppers_converge_to_one_solution():
    def difference(dt):
        states = []
        for stepper in ("hevi", "implicit"):
            model = Model(
                RisingBubble(amplitude=5),
                cells=3,
                levels=10,
                dt=dt,
                stepper=stepper,
                tolerance=1e-13,
            )
            model.step(round(1.6 / dt))
            states.append(core_of(model).state)
        return max(relative_difference(*(getattr(s, name) for s in states)) for name in DYNAMICS)

    coarse, fine = difference(0.04), difference(0.02)
    assert fine < 1e-3
    assert np.log2(coarse / fine) > 1.9


@pytest.mark.parametrize("name", ["rising_bubble", "baroclinic_wave"])
def test_iterations_stay_level_at_a_fixed_courant_number(name):
    def iterations(factor):
        grid = {"cells": 4 * factor, "levels": 8 * factor}
        dt = 10 * Model(built_in_case(name), **grid).stable_dt
        model = Model(built_in_case(name), stepper="implicit", dt=dt, **grid)
        model.step(2)
        return model.diagnostics["linear_iterations"]

    assert iterations(2) <= iterations(1) + 1


def budget(stepper, dt, steps):
    """The sums of the sources and the remainder, over the total energy, with every source on."""
    model = small_model(
        "sphere", stepper=stepper, dt=dt, diffusivity=5, viscosity=0.05, tolerance=1e-13
    )
    model.add_forcing(lambda flow, at: Forcing(u=-1e-5 * flow.u, rho_theta=1e-5 * flow.rho))
    add_noise(model, wind=1.0, relative=0)
    names = ["viscosity_energy", "damping_energy", "forcing_energy", "energy_remainder"]
    sums = np.zeros(len(names))
    for _ in range(steps):
        model.step()
        sums += [model.diagnostics[name] for name in names]
    return sums / model.diagnostics["energy"]


def test_implicit_budget_closes_to_round_off():
    *sources, remainder = budget("implicit", 600, 4)
    assert min(map(abs, sources)) > 1e-9
    assert abs(remainder) < 1e-14


def test_hevi_remainder_falls_at_second_order():
    coarse, fine = (budget("hevi", 0.5 / n, 60 * n)[-1] for n in (1, 2))
    assert abs(fine) > 1e-14
    assert np.log2(coarse / fine) > 1.8


def test_a_failed_solve_says_where():
    model = small_model("box", stepper="implicit", petsc_options={"implicit_snes_max_it": 1})
    with pytest.raises(RunError, match=r"step 1 .*DIVERGED_MAX_IT.* at x = "):
        add_noise(model).step()


def test_choices_that_do_not_apply_are_refused():
    assert small_model("box", preset="paper", stepper="implicit").settings.integrator == "exact"
    with pytest.raises(UsageError, match="no choice"):
        small_model("box", stepper="implicit", integrator="balanced")


def test_options_reach_the_solvers(tmp_path):
    flags = "--stepper implicit --cells 2 --levels 4 --dt 2 --end-time 2 -implicit_snes_view"
    flags += " -implicit_helmholtz_ksp_type gmres -implicit_helmholtz_ksp_norm_type preconditioned"
    output = equipoise("run", "rising_bubble", *flags.split(), "--output", tmp_path).stdout
    assert all(text in output for text in ("Anderson", "equipoise.EliminationPC", "type: gmres"))
    assert "warning" not in output
