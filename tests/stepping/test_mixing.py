"""The sponge, Smagorinsky's closure, and diffusion of departures."""

from dataclasses import replace

import numpy as np
import pytest

from equipoise import Air, Model, Tracer, UsageError
from experiments import LID, Channel, isothermal, nodes, values
from support import add_noise, relative_difference


class Sheared(Channel):
    """u = `wind` cos(πz/H), in neutral air."""

    def background(self, at):
        exner = 1 - self.planet.gravity * at.z / (self.planet.cp * 300)
        return Air.from_pressure(1e5 * exner**3.5, 300, u=self.wind * np.cos(np.pi * at.z / LID))


class Stable(Sheared):
    def background(self, at):
        return isothermal(at, self.planet, u=super().background(at).u)


def acceleration(case, **settings):
    model = Model(case, cells=4, levels=40, dt=0.1, **settings)
    before = values(model, "u")
    model.step()
    return model, (values(model, "u") - before) / 0.1


def test_smagorinskys_stress_is_that_of_the_mixing_length():
    model, rate = acceleration(Sheared(wind=20), smagorinsky=0.2)
    z, rho = nodes(model).z[0], values(model, "rho")[0]
    shear = -20 * np.pi / LID * np.sin(np.pi * z / LID)
    stress = rho * (0.2 * LID / 40) ** 2 * abs(shear) * shear
    assert relative_difference(rate[0, 2:-2], (np.gradient(stress, z) / rho)[2:-2]) < 0.01


def test_stable_air_is_not_mixed():
    assert abs(acceleration(Stable(wind=20), smagorinsky=0.2)[1]).max() < 1e-12


def test_overturned_air_is_mixed_at_the_rate_of_its_instability():
    class Overturned(Sheared):
        def background(self, at):
            return replace(super().background(at), theta=300 + 3 * np.cos(np.pi * at.z / LID))

    with pytest.warns(UserWarning, match="hydrostatic"):
        model = Model(Overturned(), cells=4, levels=40, dt=0.01, smagorinsky=0.2)
    z, rho, theta = nodes(model).z[0], values(model, "rho")[0], values(model, "theta")[0]
    model.step()
    slope = -3 * np.pi / LID * np.sin(np.pi * z / LID)
    flux = rho * 3 * (0.2 * LID / 40) ** 2 * np.sqrt(-3 * 9.80616 * slope / theta) * slope
    rate = (values(model, "theta")[0] - theta) / 0.01
    assert relative_difference(rate[3:-3], (np.gradient(flux, z) / rho)[3:-3]) < 0.03


@pytest.mark.parametrize(
    ("column", "settings"),
    [
        ("viscosity_energy", {"smagorinsky": 0.2}),
        ("viscosity_energy", {"diffusivity": 50, "diffuse_departures": True}),
        ("damping_energy", {"sponge_depth": 4000, "sponge_rate": 0.05}),
    ],
)
def test_each_books_its_energy_over_terrain(column, settings):
    model = Model(Sheared(height=2000, wind=10), stepper="implicit", tolerance=1e-12, **settings)
    add_noise(model, wind=5, relative=0.002).step(2)
    row = model.diagnostics
    assert row[column] < -1e-9 * row["energy"]
    assert abs(row["energy_remainder"]) < 1e-14 * row["energy"]


def test_the_sponge_damps_w_at_its_rate():
    def rise(**settings):
        model = Model(Channel(), cells=4, levels=40, dt=1e-3, **settings)
        model.set(w=1.0)
        model.step()
        return nodes(model).z[0, 1:-1], values(model, "w")[0, 1:-1] * 1e3

    z, damped = rise(sponge_depth=3000, sponge_rate=0.5)
    rate = 0.5 * np.sin(np.pi / 2 * np.maximum(z - 5000, 0) / 3000) ** 2
    assert relative_difference(rise()[1] - damped, rate) < 0.01


@pytest.mark.parametrize(
    "settings", [{"sponge_rate": 1}, {"sponge_depth": 3e3}, {"sponge_depth": 3, "sponge_rate": 1}]
)
def test_half_a_sponge_is_refused(settings):
    with pytest.raises(UsageError, match="sponge"):
        Model(Channel(), **settings)


def test_the_background_does_not_diffuse_if_only_departures_do():
    assert abs(acceleration(Stable(wind=20), diffusivity=500)[1]).max() > 1e-3
    model, rate = acceleration(Stable(wind=20), diffusivity=500, diffuse_departures=True)
    assert abs(rate).max() < 1e-12 and abs(values(model, "w")).max() < 1e-12


def test_scalars_have_their_own_diffusivity():
    class Dyed(Sheared):
        def perturbed(self, air, at):
            return replace(air, v=np.sin(2 * np.pi * at.x / 40e3))

        def tracers(self):
            return [Tracer("dye", "1", lambda at: np.sin(2 * np.pi * at.x / 40e3))]

    model = Model(Dyed(), diffusivity=1e3, scalar_diffusivity=3e3)
    before = {name: values(model, name) for name in ("v", "dye")}
    model.step(20)
    for name, diffusivity in {"v": 1e3, "dye": 3e3}.items():
        decay = -np.log(np.vdot(values(model, name), before[name]) / np.vdot(*[before[name]] * 2))
        assert decay == pytest.approx(diffusivity * (2 * np.pi / 40e3) ** 2 * 20, rel=0.02)
