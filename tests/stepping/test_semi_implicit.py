"""The semi-implicit stepper."""

import numpy as np
import pytest

from equipoise import Model, RunError
from equipoise._model.model import core_of
from equipoise._stepping import semi_implicit
from equipoise.testcases.rising_bubble import RisingBubble
from experiments import Asteroid, Channel, Cloudy, Smoky, values
from support import add_noise, largest_drift, relative_difference

SEMI = {"stepper": "semi-implicit"}


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (Smoky(wind=10), {"sponge_depth": 3000, "sponge_rate": 0.05}),
        pytest.param(Smoky(wind=10, height=1500), {}, marks=pytest.mark.ci),
        pytest.param(Asteroid(wind=10, height=1000), {"deep": True}, marks=pytest.mark.long),
        pytest.param(Smoky(wind=10), {"transport": "paper"}, marks=pytest.mark.long),
    ],
    ids=["slice", "ridge", "sphere", "paper"],
)
def test_it_converges_to_hevi_at_second_order(case, settings):
    def wind(stepper, dt):
        model = Model(case, cells=3, levels=6, stepper=stepper, dt=dt, **settings)
        model.step(round(24 / dt))
        return core_of(model).state.w

    reference = wind("hevi", 1 / 32)
    coarse, fine = (relative_difference(wind("semi-implicit", dt), reference) for dt in (1, 0.5))
    assert fine < min(coarse / 3.5, 0.02)


@pytest.mark.parametrize("height", [0, 1000])
def test_mass_and_water_are_exact_and_a_constant_stays_so(height):
    model = Model(Cloudy(wind=10, height=height), dt=20, microphysics="saturation", **SEMI)
    *exact, energy = largest_drift(model, 8, "mass", "water", "energy")
    assert max(exact) < 1e-14 < 1e-9 < energy
    assert abs(values(model, "one") - 1).max() < 1e-13


def test_the_tracers_get_the_flux_that_moved_the_air():
    def smoke(**scheme):
        model = Model(Smoky(wind=10), cells=4, limiter=False, **scheme)
        model.step(round(80 / scheme["dt"]))
        return values(model, "smoke")

    assert relative_difference(smoke(dt=10, **SEMI), smoke(dt=1)) < 0.01


def test_sound_that_the_step_does_not_resolve_dies():
    model = Model(RisingBubble(amplitude=0), cells=3, levels=10, dt=10, viscosity=0, **SEMI)
    rest = core_of(model).state.rho_theta.copy()
    add_noise(model, wind=0, relative=1e-7)
    first = np.std(core_of(model).state.rho_theta - rest)
    model.step(4)
    assert np.std(core_of(model).state.rho_theta - rest) < 0.05 * first


def test_air_far_from_the_initial_profile_leaves_the_direct_solve(monkeypatch):
    def loudness():
        model = Model(Channel(), cells=4, dt=40, **SEMI)
        state = core_of(model).state
        state.rho *= 4  # and the pressure too, so that it stays in balance
        state.rho_theta *= 4 ** (model.case.planet.cv / model.case.planet.cp)
        add_noise(model, wind=1e-6, relative=0).step(6)
        return abs(core_of(model).state.w).max()

    assert loudness() < 1e-3
    monkeypatch.setattr(semi_implicit, "_LEVEL", np.inf)
    with pytest.raises(RunError):
        loudness()


@pytest.mark.parametrize("height", [0, 1000])
def test_the_solver_takes_options_under_its_prefix(height):
    def run(**options):
        options = {f"semi_implicit_helmholtz_{name}": value for name, value in options.items()}
        model = Model(Smoky(height=height), cells=4, dt=20, petsc_options=options, **SEMI)
        model.step(3)
        return core_of(model).state.w

    assert 0 < relative_difference(run(pc_type="lu"), run()) < 1e-3
    with pytest.raises(RunError, match="-semi_implicit_helmholtz_ksp_max_it 1"):
        run(pc_type="jacobi", ksp_max_it=1)
