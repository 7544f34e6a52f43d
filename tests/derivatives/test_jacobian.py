"""`Model.jacobian`, and the tangent in Newton's method."""

import numpy as np
import pytest
import ufl
from scipy.sparse.linalg import aslinearoperator, eigs

from equipoise import Forcing, Model, UsageError
from equipoise._model.model import core_of
from experiments import LENGTH, LID, Channel
from support import add_noise, relative_difference
from taylor import EXACT


def at_rest(**settings):
    return Model(Channel(), **{"cells": 4, "levels": 6, "dt": 20, **EXACT, **settings})


def dense(matrix):
    return aslinearoperator(matrix) @ np.eye(matrix.shape[0])


@pytest.mark.ci
def test_modes_of_an_isothermal_slice_at_rest():
    """Lamb's wave, and the gravest gravity wave and sound wave, of the longest wavelength."""
    model = at_rest(levels=16, cells=5)
    planet, jacobian = model.case.planet, model.jacobian()
    rates, modes = np.linalg.eig(matrix := dense(jacobian))
    assert abs(rates.real).max() < 1e-6 * abs(rates.imag).max()
    sound, k = planet.cp / planet.cv * planet.gas_constant * 280, 2 * np.pi / LENGTH
    buoyancy, depth = (
        planet.gravity**2 / planet.cp / 280,
        planet.gas_constant * 280 / planet.gravity,
    )
    squares = np.roots(
        [1, -sound * (k**2 + (np.pi / LID) ** 2 + 1 / (2 * depth) ** 2), sound * buoyancy * k**2]
    )
    for frequency in np.sqrt([*squares, sound * k**2]):
        nearest = abs(rates - 1j * frequency).argmin()
        assert rates[nearest].imag == pytest.approx(frequency, rel=0.01)
    u, w = (abs(jacobian.field(modes[:, nearest].real, n).dat.data_ro).max() for n in "uw")
    assert w < 0.01 * u  # Lamb's wave is level
    assert abs(eigs(jacobian, 1, return_eigenvectors=False)) == pytest.approx(abs(rates).max())
    assert relative_difference(dense(aslinearoperator(jacobian).T), matrix.T) < 1e-12


@pytest.mark.parametrize("stepper", ["implicit", pytest.param("hevi", marks=pytest.mark.ci)])
def test_it_tells_how_two_nearby_runs_part(stepper):
    dt, tuning = 1e-3, {"stepper": stepper, "tolerance": 1e-13}
    models = [add_noise(at_rest(dt=dt, **tuning), 0, 3, 2e-3) for _ in range(2)]
    for model in models:
        model.add_forcing(lambda flow, at: Forcing(u=-flow.u * flow.u / 10))
    jacobian = models[0].jacobian()
    change, rate = jacobian.createVecs()
    change.array[:] = 1e-5 * np.random.default_rng(0).normal(size=change.size)
    jacobian.mult(change, rate)
    names = ("w", "rho", "rho_theta")
    fields = {name: models[1].field(name) for name in names}
    for name, field in fields.items():
        field.dat.data[:] += jacobian.field(change, name).dat.data_ro
    models[1].set(**fields)
    theirs = core_of(models[1]).state.u
    context = jacobian.getPythonContext()
    whole = np.zeros(context._scaling.size)
    whole[context.places] = change.array
    theirs += context._scaling.unknowns.split(whole)[0] * context._scaling.unknowns.sizes[0]

    def gap(name):
        return models[1].field(name).dat.data_ro - models[0].field(name).dat.data_ro

    before = {name: gap(name) for name in ("u", *names)}
    for model in models:
        model.step()
    for name, start in before.items():
        expected = jacobian.field(rate, name).dat.data_ro
        assert relative_difference((gap(name) - start) / dt, expected) < 0.01, name


def test_slips_are_refused():
    model = at_rest()
    with pytest.raises(UsageError, match=r"\.real"):
        (jacobian := model.jacobian()).field(np.zeros(jacobian.shape[0], complex), "u")
    model.add_physics(lambda air, dt: None)
    with pytest.raises(UsageError, match="NumPy physics"):
        model.jacobian()


def newton(forcing, **options):
    """The state after a step, and how many residuals that took beyond one for each iteration."""
    options = {f"implicit_{name}": value for name, value in options.items()}
    model = add_noise(at_rest(petsc_options=options), 0, 3, 2e-3)
    model.add_forcing(forcing)
    step, calls = core_of(model).stepper._step, []
    step.residual = lambda *arguments, own=step.residual: calls.append(own(*arguments))
    model.step()
    return core_of(model).state.w, len(calls) - 2 * model.diagnostics["newton_iterations"]


def test_newton_krylov_takes_no_differences_unless_it_is_asked_to():
    def drag(flow, at):
        return Forcing(u=-flow.u * flow.u / 1e3)

    expected, _ = newton(drag)
    for options, is_exact in (
        ({"snes_type": "newtonls"}, True),
        ({"snes_mf_operator": True}, False),
        ({"mat_mffd_err": 1e-6}, False),
    ):
        w, extra = newton(drag, **options)
        assert relative_difference(w, expected) < 1e-8
        assert (extra <= 3) == is_exact


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:.*slower assembly")
def test_newton_krylov_takes_differences_where_there_is_no_tangent():
    def odd(flow, at):
        return Forcing(w=ufl.bessel_J(1, flow.w) / 10)

    w, extra = newton(odd, snes_type="newtonls")
    assert relative_difference(w, newton(odd)[0]) < 1e-8
    assert extra > 10
