"""Small cases of the kind that users write, for several test files."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from equipoise import Air, Box, Case, Settings, Sphere, Tracer

LENGTH, LID = 40e3, 8000.0


def isothermal(at, planet, temperature=280.0, **rest):
    ratio = np.exp(-planet.gravity * at.z / (planet.gas_constant * temperature))
    theta = temperature / ratio ** (planet.gas_constant / planet.cp)
    return Air.from_pressure(planet.reference_pressure * ratio, theta, **rest)


@dataclass(frozen=True)
class Channel(Case):
    """A slice, with a ridge if it has a height."""

    height: float = 0.0
    wind: float = 0.0

    presets: ClassVar = {
        "quick": Settings(cells=8, levels=10, dt=1, end_time=10, output_interval=2, upwind=True)
    }

    def domain(self):
        return Box(length=LENGTH, height=LID)

    def background(self, at):
        return isothermal(at, self.planet, u=self.wind)

    def ground(self, at):
        return self.height * np.sin(np.pi * at.x / LENGTH) ** 8


@dataclass(frozen=True)
class Ridge(Case):
    """The standard atmosphere, with its tropopause, over a ridge 1500 m high."""

    slope: float = 20.0  # degrees, where it is steepest
    lowest: float = 500.0  # m, the thickness of the lowest of 40 layers
    length: float = 30e3
    wind: float = 0.0

    presets: ClassVar = {
        "quick": Settings(
            cells=30,
            levels=40,
            dt=60,
            end_time=600,
            output_interval=600,
            stepper="split",
            viscosity=0.02,
            upwind=True,
            sponge_depth=6e3,
            sponge_rate=0.05,
        )
    }

    def domain(self):
        if self.lowest == 500:
            return Box(length=self.length, height=20e3)
        layers = np.minimum(self.lowest * 1.4 ** np.arange(40), 700)
        return Box(length=self.length, interfaces=[0, *np.cumsum(layers)])

    def ground(self, at):
        width = 1500 * np.sqrt(2 / np.e) / np.tan(np.radians(self.slope))
        return 1500 * np.exp(-(((at.x - self.length / 2) / width) ** 2))

    def background(self, at):
        g, r, cp = self.planet.gravity, self.planet.gas_constant, self.planet.cp
        low = np.minimum(at.z, 11e3)
        temperature = 288 - 0.0065 * low
        ratio = (temperature / 288) ** (g / (0.0065 * r))
        ratio *= np.exp(-g * (at.z - low) / (r * temperature))
        return Air.from_pressure(1e5 * ratio, temperature / ratio ** (r / cp), u=self.wind)


def top_hat(at):
    return 1.0 * ((abs(at.x - LENGTH / 2) < 6000) & (abs(at.z - 4000) < 1700))


class Smoky(Channel):
    """A warm blob stirs a top hat, a constant, and a linear function of the top hat."""

    def perturbed(self, air, at):
        return air.warmed(8 * np.exp(-(((at.x - 15e3) / 4e3) ** 2) - ((at.z - 3e3) / 1500) ** 2))

    def tracers(self):
        return [
            Tracer("smoke", "kg kg-1", top_hat),
            Tracer("one", "1", 1.0),
            Tracer("clear", "1", lambda at: 3 - 2 * top_hat(at)),
        ]


class Cloudy(Smoky):
    """Nearly saturated, with a shower in it."""

    def background(self, at):
        dry = isothermal(at, self.planet)
        return isothermal(at, self.planet, u=self.wind, vapour=0.97 * dry.saturation)

    def perturbed(self, air, at):
        water = {"vapour": air.vapour, "cloud": 3e-3 * top_hat(at), "rain": 2e-3 * top_hat(at)}
        return Air.from_pressure(air.pressure, super().perturbed(air, at).theta, u=air.u, **water)


class Asteroid(Channel):
    """So small and so quick to turn that every deep term counts, and with steep ground."""

    presets: ClassVar = {
        "quick": Settings(cells=2, levels=6, dt=2, end_time=10, output_interval=2, upwind=True)
    }

    def domain(self):
        return Sphere(radius=15e3, height=LID, rotation=2e-3)

    def background(self, at):
        return isothermal(at, self.planet, u=self.wind * np.cos(at.lat))

    def ground(self, at):
        return self.height * (np.cos(at.lat) * np.sin(at.lon + 0.3) + np.sin(at.lat)) ** 4 / 4


def values(model, name, derivative=None):
    """A field by column and level."""
    from equipoise._model.model import core_of
    from equipoise._state.functions import saved_values

    return saved_values(model.field(name, derivative), core_of(model).grid)


def nodes(model):
    """Where those values are."""
    from equipoise import Points
    from equipoise._model.model import core_of
    from equipoise._state.values import by_column, points_at

    grid = core_of(model).grid
    at = points_at(grid, grid.nodes)
    return Points(*(by_column(grid, place) for place in (at.x, at.y, at.z)))
