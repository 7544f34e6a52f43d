"""Dissipation where the density varies: ρ weights the flux of heat, and not that of the wind."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import pytest
import ufl

from equipoise import Air, Box, Case, Model, Settings

LENGTH, HEIGHT, CELLS = 2000.0, 1000.0, 48
K, M = 2 * np.pi / LENGTH, np.pi / HEIGHT
DT = 1e-4  # the dynamics have no time to act on what the dissipation has done
GRID = Settings(cells=CELLS, levels=40, dt=DT, end_time=DT, output_interval=DT, balance=False)
DIFFUSIVITY, VISCOSITY = 75.0, 0.1
BIHARMONIC = VISCOSITY * (LENGTH / (3 * CELLS)) ** 3.2


@dataclass(frozen=True)
class Slice(Case):
    def domain(self):
        return Box(length=LENGTH, height=HEIGHT)


class VariesAcross(Slice):
    """∇·(ρ∇θ) = −K² (0.5 cos Kx + 0.2 cos 2Kx)."""

    def background(self, at):
        wave = np.cos(K * at.x)
        return Air(rho=0.5 + 0.2 * wave, theta=300 + wave, u=wave, v=wave)


class VariesUpward(Slice):
    """∇·(ρ∇θ) = −M² (0.5 cos Mz + 0.2 cos 2Mz)."""

    def background(self, at):
        wave = np.cos(M * at.z)
        return Air(rho=0.5 + 0.2 * wave, theta=300 + wave, u=wave, v=wave)


def amplitudes(model, k, m):
    """Of the first two harmonics of cos(kx + mz), in Θ, u and v."""
    heat, u, v, across, upward = (fd.Constant(0.0) for _ in range(5))

    def integrand(flow, at):
        field = heat * flow.rho_theta + u * flow.u + v * flow.v
        return field * ufl.cos(across * at.x + upward * at.z)

    table = np.zeros((3, 2))
    for row, column in np.ndindex(table.shape):
        values = [*np.eye(3)[row], (column + 1) * k, (column + 1) * m]
        for constant, value in zip((heat, u, v, across, upward), values, strict=True):
            constant.assign(value)
        table[row, column] = model.integrate(integrand)
    return 2 * table / (LENGTH**2 * HEIGHT)


def decay(case, k, m, transport="upwind", **dissipation):
    """The rates at which the dissipation lowers those amplitudes."""
    models = [Model(case, GRID, transport=transport, **each) for each in ({}, dissipation)]
    for model in models:
        model.step()
    return (amplitudes(models[0], k, m) - amplitudes(models[1], k, m)) / DT


@pytest.mark.parametrize(
    ("case", "k", "m"), [(VariesAcross(), K, 0), (VariesUpward(), 0, M)], ids=["across", "upward"]
)
def test_diffusion_weights_heat_by_density_and_not_the_wind(case, k, m):
    rates = decay(case, k, m, diffusivity=DIFFUSIVITY) / (DIFFUSIVITY * (k**2 + m**2))
    # Second order on 40 levels: (M Δz)²/12 is 5e-4.
    assert rates == pytest.approx(np.array([[0.5, 0.2], [1, 0], [1, 0]]), abs=2e-3)


def test_the_papers_viscosity_weights_heat_by_density_and_not_the_wind():
    rates = decay(VariesAcross(), K, 0, "paper", viscosity=VISCOSITY) / (BIHARMONIC * K**4)
    # The outer Laplacian makes the second harmonic four times faster. Four derivatives of a
    # sampled wave are only of second order in the cell's width.
    assert rates == pytest.approx(np.array([[0.5, 4 * 0.2], [1, 0], [1, 0]]), abs=1e-2)


class Rises(Slice):
    def background(self, at):
        return Air(rho=0.5 + 0.2 * np.cos(M * at.z), theta=300.0, w=np.sin(M * at.z))


def test_diffusion_of_w_is_not_weighted_by_density():
    dt = DT / 1000  # the unbalanced air falls at gΔt, which puts a kink in w at the ground
    free, diffused = (Model(Rises(), GRID, dt=dt, diffusivity=nu) for nu in (0, DIFFUSIVITY))
    start = free.field("w").dat.data_ro
    free.step()
    diffused.step()
    lost = free.field("w").dat.data_ro - diffused.field("w").dat.data_ro
    # Second order, as for the others.
    assert lost / (dt * DIFFUSIVITY * M**2) == pytest.approx(start, abs=2e-3)
