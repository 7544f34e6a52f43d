"""A flow whose every field is a formula, and the reading of runs through their files."""

from dataclasses import dataclass

import numpy as np
import xarray

from equipoise import Air, Box, Case, Model, Points, Settings, Sphere, run
from equipoise.constants import CP, GAS_CONSTANT, GRAVITY, REFERENCE_PRESSURE

HEIGHT, LENGTH, WIDTH, RADIUS = 6e3, 3e6, 2e6, 1e6
KX, KY = 2 * np.pi / LENGTH, 2 * np.pi / WIDTH
INTERFACES = HEIGHT * (np.sqrt(3 * np.linspace(0, 1, 4) ** 2 + 1) - 1)
MIDDLES, THICKNESS = (INTERFACES[1:] + INTERFACES[:-1]) / 2, np.diff(INTERFACES)

# A step so short that the state barely moves, and its change gives the rates at the start.
MOMENT = 2.0**-14
GRID = Settings(cells=8, levels=3, dt=MOMENT, end_time=0, output_interval=MOMENT, balance=False)
# Quadratics on eight cells to a wave miss it by under 0.5 % of its range, and products of waves
# by a little more.
RESOLVED = 0.01


@dataclass(frozen=True)
class KnownFlow(Case):
    """Isothermal columns. No two fields are alike, and none is symmetric in x and y."""

    spin: float = 0.0

    def background(self, at):
        exact = self.exact(at)
        return Air(**{name: exact[name] for name in ("rho", "theta", "u", "v", "w")})

    def exact(self, at):
        a, b = self.waves(at)
        temperature, ground = 280 + 20 * a + 10 * b, 9e4 - 2e3 * a + 4e3 * b
        pressure = ground * np.exp(-GRAVITY * at.z / (GAS_CONSTANT * temperature))
        rho = pressure / (GAS_CONSTANT * temperature)
        theta = temperature * (REFERENCE_PRESSURE / pressure) ** (GAS_CONSTANT / CP)
        return {
            **{name: (1 + at.z / HEIGHT) * value for name, value in self.wind(at).items()},
            "w": (1 + a / 2 - b / 3) * np.sin(np.pi * at.z / HEIGHT),
            "rho": rho,
            "rho_theta": rho * theta,
            "theta": theta,
            "temperature": temperature,
            "exner": CP * temperature / theta,
            "pressure": pressure,
            "surface_pressure": ground,
        }

    def in_layers(self, at):
        """At the layers' middles, where w is the mean of the floor's and the ceiling's."""
        half = np.interp(at.z, MIDDLES, THICKNESS) / 2
        floor, ceiling = (self.exact(Points(at.x, at.y, at.z + dz))["w"] for dz in (-half, half))
        return self.exact(at) | {"w": (floor + ceiling) / 2}


class InABox(KnownFlow):
    def domain(self):
        return Box(length=LENGTH, width=WIDTH, height=HEIGHT, stretching=3, coriolis=self.spin)

    def waves(self, at, functions=np):
        return functions.cos(KX * at.x), functions.sin(KY * at.y)

    def wind(self, at):
        x, y = KX * at.x, KY * at.y
        return {
            "u": 5 + 3 * np.cos(x) + 10 * np.sin(y),
            "v": -3 + 6 * np.sin(x) + 2 * np.cos(y),
            "vorticity": 6 * KX * np.cos(x) - 10 * KY * np.cos(y),
            "divergence": -3 * KX * np.sin(x) - 2 * KY * np.sin(y),
        }


class OnASphere(KnownFlow):
    def domain(self):
        return Sphere(radius=RADIUS, height=HEIGHT, stretching=3, rotation=self.spin)

    def waves(self, at, functions=np):
        return functions.cos(at.lat) * functions.cos(at.lon), functions.sin(at.lat)

    def wind(self, at):
        """A rotation about a tilted axis, and a drift to the north that has no curl."""
        cos, sin = np.cos(at.lat), np.sin(at.lat)
        return {
            "u": 8 * cos - 10 * sin * np.cos(at.lon),
            "v": 10 * np.sin(at.lon) + 4 * cos,
            "vorticity": (16 * sin + 20 * cos * np.cos(at.lon)) / RADIUS,
            "divergence": -8 * sin / RADIUS,
        }


KNOWN_FLOWS = {"box": InABox, "sphere": OnASphere}


def fine_quadrature(case):
    """Points (z, y, x) and their volumes. The rules converge spectrally on these fields."""
    even = np.arange(32) / 32
    if isinstance(case, OnASphere):
        nodes, weights = np.polynomial.legendre.leggauss(32)
        x, y = 2 * np.pi * even, np.pi / 2 * nodes
        area = (np.pi * RADIUS) ** 2 / 32 * weights * np.cos(y)
    else:
        x, y, area = LENGTH * even, WIDTH * even, np.full(32, LENGTH * WIDTH / 32**2)
    at = Points(*reversed(np.meshgrid(MIDDLES, y, x, indexing="ij")))
    return at, np.outer(THICKNESS, area)[..., None]


def recorded(model, folder):
    """Run the model, and return fields.nc."""
    run(model, folder, quiet=True)
    return xarray.load_dataset(folder / "fields.nc", decode_times=False)


def points_of(fields):
    """The file's grid, as arrays (z, y, x)."""
    x, y = (fields.x, fields.y) if "x" in fields else map(np.radians, (fields.lon, fields.lat))
    return Points(*reversed(np.meshgrid(fields.z, y, x, indexing="ij")))


def rates_of(fields):
    """The rates of change of the wind and of Θ between records, as arrays (step, z, y, x)."""
    values = {name: fields[name] for name in "uvw"} | {"rho_theta": fields.rho * fields.theta}
    interval = float(fields.time[1] - fields.time[0])
    return {name: np.diff(value, axis=0) / interval for name, value in values.items()}


def added_rates(case, control, folder, **settings):
    """The rates that `case` has at the start and `control` has not, and the grid they are on."""
    runs = [
        recorded(Model(each, GRID, dt=MOMENT, end_time=MOMENT, **settings), folder / str(number))
        for number, each in enumerate([case, control])
    ]
    first, second = map(rates_of, runs)
    return {name: (first[name] - second[name])[0] for name in first}, points_of(runs[0])


def misfit(actual, expected):
    """The largest error, as a fraction of the range of what was expected."""
    return np.abs(np.asarray(actual) - expected).max() / np.ptp(expected)
