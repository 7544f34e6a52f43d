"""Viscosity, diffusion and upwinding against their exact rates."""

from dataclasses import dataclass

import numpy as np
import pytest

from equipoise import Air, Box, Case, Model, Settings
from equipoise._geometry.dynamics import Dynamics
from equipoise._model.model import core_of

LENGTH, HEIGHT = 2000.0, 1000.0
K, M = 2 * np.pi / LENGTH, np.pi / HEIGHT


@dataclass(frozen=True)
class Cells(Case):
    """One Fourier mode in each field, with no stress or heat flux at the ground and the lid."""

    def domain(self):
        return Box(length=LENGTH, height=HEIGHT)

    def background(self, at):
        return Air(
            rho=1.0,
            theta=300 + np.cos(K * at.x) * np.cos(M * at.z),
            u=np.sin(K * at.x) * np.cos(M * at.z),
            v=np.cos(K * at.x) * np.cos(M * at.z),
            w=2 * np.cos(K * at.x) * np.sin(M * at.z),
        )


class Uniform(Cells):
    def background(self, at):
        return Air(rho=1.0, theta=300.0)


def model_with(levels=40, case=Cells, **settings):
    grid = Settings(cells=36, levels=levels, dt=0.01, end_time=1, output_interval=1, balance=False)
    return Model(case(), grid, **settings)


def decay_rates(transport="upwind", **dissipation):
    """For u, w and θ: the part of H that the dissipation adds, projected on the field."""
    tendencies = []
    for model in model_with(transport=transport), model_with(transport=transport, **dissipation):
        tendencies.append(Dynamics(core_of(model).grid))
        core_of(model).explicit.evaluate(core_of(model).state, 0.0, tendencies[-1])
    state, rates = core_of(model).state, {}
    for name, mean in {"u": 0, "w": 0, "rho_theta": 300 * state.rho}.items():
        field = getattr(state, name) - mean
        added = getattr(tendencies[1], name) - getattr(tendencies[0], name)
        weighted = field * (1 if name == "u" else core_of(model).grid.column_area[:, None])
        rates[name] = np.vdot(added, weighted) / np.vdot(field, weighted)
    return rates


def test_diffusion_is_the_laplacian_in_all_directions():
    rates = decay_rates(diffusivity=75)
    # Second order on 40 levels.
    assert rates == pytest.approx(dict.fromkeys(rates, 75 * (K**2 + M**2)), rel=2e-3)


def test_viscosity_is_the_horizontal_biharmonic():
    rates = decay_rates("paper", viscosity=0.1)
    rate = 0.1 * (LENGTH / 108) ** 3.2 * K**4
    assert rates == pytest.approx({"u": rate, "w": 0, "rho_theta": rate}, rel=1e-2)


def test_with_upwind_transport_viscosity_spares_theta():
    rates = decay_rates(viscosity=0.1)
    assert rates["u"] == pytest.approx(0.1 * (LENGTH / 108) ** 3.2 * K**4, rel=1e-2)
    assert rates["rho_theta"] == 0


@pytest.mark.parametrize("w", [5.0, -5.0])
@pytest.mark.parametrize(("upwind", "order"), [(False, 2), (True, 3)])
def test_order_of_vertical_advection(upwind, order, w):
    def error(levels):
        model = model_with(levels, Uniform, upwind=upwind, vertical_only=True)
        core, state, z = core_of(model), core_of(model).state, core_of(model).grid.levels.middles
        state.w[:, 1:levels], state.rho_theta[:, :levels] = w, 300 + np.sin(3 * M * z)
        model.diagnostics  # noqa: B018 (this takes the state as the old level)
        problem, residual = core.vertical.problem, core.columns.new_vector()
        problem.terms.residual(problem.old, problem.old, problem.old, residual)
        advection = residual[0, 2, :, 0] / (0.01 * HEIGHT / levels)
        mistake = (advection - w * 3 * M * np.cos(3 * M * z))[3:-3]
        return abs(mistake).max(), np.dot(mistake, np.sin(3 * M * z[3:-3]))

    (coarse, _), (fine, damping) = error(40), error(80)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert not upwind or damping > 0
