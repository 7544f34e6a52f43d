"""Energy, mass and Θ, in space and in time."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from equipoise import Model, Planet, constants
from equipoise._dynamics.tendencies import ExplicitPowers
from equipoise._equations import horizontal
from equipoise._equations.thermodynamics import end_mean, path_mean
from equipoise._experiment.settings import CHOICES
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of
from equipoise.testcases.baroclinic_wave import BaroclinicWave
from equipoise.testcases.rising_bubble import RisingBubble
from support import GEOMETRIES, add_noise, begin_vertical, largest_drift, mostly_long, small_model


def nodal_powers(model):
    """Each derivative of the energy times its part of H + V, and what H itself reports."""
    core, state = core_of(model), core_of(model).state
    grid, levels = core.grid, core.grid.levels
    h, v, reported = Dynamics(grid), Dynamics(grid), ExplicitPowers()
    derived = begin_vertical(core, state, h, reported)
    problem, residual = core.vertical.problem, core.columns.new_vector()
    problem.terms.residual(problem.old, problem.old, problem.old, residual)
    core.columns.unpack(residual / model.settings.dt, [v.w, v.rho, v.rho_theta])

    momentum = grid.new("u")
    core.terms.set(momentum, horizontal.flux, state.rho, state.u)
    d = levels.padded(levels.thickness)
    gap = levels.padded(levels.gap)
    area = grid.column_area[:, None]
    geopotential = levels.padded(constants.GRAVITY * levels.middles)
    terms = [d * momentum * h.u]
    for derivative, explicit_part, implicit_part in [
        (derived.vertical_flux, gap * h.w, v.w),
        (core.explicit.bernoulli, d * h.rho, v.rho),
        (geopotential, d * h.rho, v.rho),
        (derived.exner, d * h.rho_theta, v.rho_theta),
    ]:
        terms += [area * derivative * part for part in (explicit_part, implicit_part)]
    return terms, reported


def power_terms(model):
    terms, reported = nodal_powers(model)
    return np.array([np.sum(term) for term in terms]), reported


@pytest.mark.parametrize("degree", mostly_long(range(1, 6), short=[2, 3]))
@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**16),
    cells=st.integers(2, 3),
    upwind=st.booleans(),
    transport=st.sampled_from(CHOICES["transport"]),
)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_spatial_scheme_does_no_work_on_any_state(geometry, seed, degree, cells, upwind, transport):
    scheme = {"upwind": upwind, "transport": transport, "viscosity": 0, "damping": False}
    model = small_model(geometry, degree=degree, cells=cells, **scheme)
    terms, _ = power_terms(add_noise(model, seed, relative=0.1))
    bound = 1e-13 * abs(terms).max()
    if degree == 5:  # in a box its nodes' powers cancel so far that one rounding of each is more
        sizes = sum(np.sum(abs(term)) for term in nodal_powers(model)[0])
        bound = max(bound, np.finfo(float).eps * float(sizes))
    assert abs(terms.sum()) < bound


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_forms_do_no_work_either(geometry):
    model = small_model(geometry, viscosity=0, damping=False, kernels="ufl")
    terms, _ = power_terms(add_noise(model, relative=0.1))
    assert abs(terms.sum()) < 1e-13 * abs(terms).max()


@pytest.mark.parametrize(
    ("transport", "viscosity"),
    [("paper", 0.1), ("upwind", 0.1), ("upwind", 1e-12)],  # the last has only the penalty on w
)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_viscosity_takes_energy_and_reports_how_much(geometry, transport, viscosity):
    model = small_model(geometry, transport=transport, viscosity=viscosity, damping=False)
    terms, reported = power_terms(add_noise(model))
    assert terms.sum() > 1e-8 * abs(terms).max()  # the control: this sum must not vanish
    assert reported.inputs["viscosity"] == pytest.approx(-terms.sum(), rel=1e-6)


@pytest.mark.parametrize("predictor", ["implicit", "paper"])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_mass_and_rho_theta_are_conserved_in_three_dimensions(geometry, predictor):
    model = add_noise(small_model(geometry, cells=3, predictor=predictor), wind=1, relative=1e-3)
    mass, rho_theta, energy = largest_drift(model, 50, "mass", "rho_theta", "energy")
    assert max(mass, rho_theta) < 1e-13
    assert energy > 1e-10  # the control: viscosity and the explicit step do change this


MOVING_COLUMNS = {
    "sphere": (BaroclinicWave(), {"levels": 30, "dt": 120}, 1.0),
    "box": (RisingBubble(shape="layer"), {"levels": 150, "dt": 1}, 2.0),
}


def vertical_drift(geometry, integrator, steps=200, **options):
    case, grid, wind = MOVING_COLUMNS[geometry]
    model = Model(
        case, cells=2, vertical_only=True, tolerance=1e-12, integrator=integrator, **grid, **options
    )
    add_noise(model, wind=wind, relative=0)
    drift = largest_drift(model, steps, "energy")
    assert abs(core_of(model).state.w).max() > 0.5  # the columns really move
    return drift


@pytest.mark.parametrize("upwind", [False, True])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_vertical_step_conserves_energy_where_crank_nicolson_does_not(geometry, upwind):
    assert vertical_drift(geometry, "exact", upwind=upwind) < 1e-14
    assert vertical_drift(geometry, "crank-nicolson", upwind=upwind) > 1e-10


@pytest.mark.parametrize("upwind", [False, True])
def test_papers_integrator_drifts_far_less_than_crank_nicolson(upwind):
    # Its gain is in the buoyancy terms, so it shows in stratified air and not in the neutral box.
    control = vertical_drift("sphere", "crank-nicolson", upwind=upwind)
    assert vertical_drift("sphere", "balanced", upwind=upwind) < control / 30


def test_vertical_forms_conserve_energy():
    assert vertical_drift("sphere", "exact", steps=10, kernels="ufl") < 1e-14


@given(s=st.floats(1e-9, 0.12), gas_constant=st.floats(100, 400))
def test_series_gives_the_divided_difference_of_the_internal_energy(s, gas_constant):
    planet = Planet(gas_constant=gas_constant)
    with localcontext(prec=50):
        low, high, kappa = 1 - Decimal(s), 1 + Decimal(s), Decimal(gas_constant / planet.cv)
        true_mean = (high ** (kappa + 1) - low ** (kappa + 1)) / ((kappa + 1) * (high - low))
        expected = float(true_mean / ((low**kappa + high**kappa) / 2))
    ratio = path_mean(s**2, planet) / end_mean(s**2, planet)
    assert ratio == pytest.approx(expected, rel=1e-15, abs=0)


def test_vertical_power_exchanges_account_for_each_kind_of_energy():
    model = small_model("sphere", vertical_only=True, tolerance=1e-12, dt=60)
    before = add_noise(model, wind=3.0, relative=0).diagnostics
    model.step()
    after = model.diagnostics
    rate = {name: (after[name] - before[name]) / 60 for name in after}
    gravity, pressure = after["potential_to_kinetic"], after["internal_to_kinetic_vertical"]
    # The energies are known to 1e-16 of 1e24 J, and they change by about 1e19 J.
    assert rate["potential"] == pytest.approx(-gravity, rel=1e-8)
    assert rate["internal"] == pytest.approx(-pressure, rel=1e-8)
    assert rate["kinetic_vertical"] == pytest.approx(gravity + pressure, rel=1e-8)


def test_horizontal_power_exchange_completes_the_internal_energy():
    model = add_noise(small_model("sphere", viscosity=0, dt=1), wind=0, relative=0.01)
    model.step(3)
    before = model.diagnostics
    model.step()
    after = model.diagnostics
    rest = (after["internal"] - before["internal"]) + after["internal_to_kinetic_vertical"]
    assert rest == pytest.approx(-after["internal_to_kinetic_horizontal"], rel=1e-2)  # O(Δt²)


def test_damping_acts_on_the_three_highest_interfaces_at_its_rates():
    def w_after_a_moment(damping):
        model = small_model("sphere", damping=damping, dt=0.01)
        core_of(model).grid.scalar_by_cell(core_of(model).state.w)[..., 1:] = 1.0
        model.step()
        return core_of(model).state.w[0, :10]

    rates = (w_after_a_moment(False) - w_after_a_moment(True)) / 0.01
    assert rates == pytest.approx([0] * 7 + [1 / 120, 1 / 60, 1 / 30], abs=2e-5)
