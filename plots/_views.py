"""Planes through the fields: maps, vertical sections and zonal means, in the units shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._records import THETA_PERTURBATION, Records


class Quantity(NamedTuple):
    title: str
    symbol: str
    unit: str
    factor: float = 1.0  # from SI units
    is_signed: bool = False
    centre: float = 0.0  # of a signed quantity's colours, in the units shown


QUANTITIES = {
    "u": Quantity("wind u", "u", "m/s", is_signed=True),
    "w": Quantity("vertical wind", "w", "m/s", is_signed=True),
    "rho": Quantity("density", "ρ", "kg/m³"),
    "theta": Quantity("potential temperature", "θ", "K"),
    THETA_PERTURBATION: Quantity("potential temperature perturbation", "θ′", "K", is_signed=True),
    "exner": Quantity("Exner pressure", "Π", "J kg⁻¹ K⁻¹"),
    "pressure": Quantity("pressure", "p", "hPa", 0.01),
    "surface_pressure": Quantity("surface pressure", "p", "hPa", 0.01),
    "vorticity": Quantity("relative vorticity", "ζ", "s⁻¹", is_signed=True),
}


class Axis(NamedTuple):
    label: str
    points: np.ndarray
    limits: tuple[float, float]
    tick_spacing: float | None = None
    is_periodic: bool = False


@dataclass(frozen=True)
class View:
    """`read` takes the number of a record, and gives the values as (up, across)."""

    title: str
    quantity: Quantity
    across: Axis
    up: Axis
    read: Callable[[int], np.ndarray]
    shape: float  # the panel's width over its height
    contour_interval: float | None = None


def map_view(records: Records, name: str, z: float | None = None) -> View:
    """A field at height `z`, or one that lives at the ground."""
    quantity, across, up = QUANTITIES[name], _x_axis(records), _y_axis(records)
    title = quantity.title
    if z is not None:
        z = float(np.clip(z, records.z[0], records.z[-1]))
        title += f" at z = {_length(z)}"
    shape = 2 if records.run.is_sphere else _true_shape(_period(records.x), _period(records.y))
    return View(
        title, quantity, across, up, lambda n: quantity.factor * records.level(name, n, z), shape
    )


def northern(view: View) -> View:
    """The northern half of a map of the sphere."""
    rows = view.up.points >= 0
    up = view.up._replace(points=view.up.points[rows], limits=(0, 90))
    return replace(view, up=up, read=lambda record: view.read(record)[rows], shape=4)


def section_view(records: Records, name: str, y: float) -> View:
    """A field against x and height, at a latitude or y."""
    quantity, up = QUANTITIES[name], _z_axis(records)
    if records.run.is_sphere:
        place, shape = f" at {abs(y):.3g}°{'N' if y > 0 else 'S'}" if y else " on the equator", 3.5
    else:
        place = "" if records.is_slice else f" at y = {_length(y)}"
        shape = _true_shape(_period(records.x), _height(records))

    def read(record: int) -> np.ndarray:
        return quantity.factor * records.section(name, record, y)

    return View(quantity.title + place, quantity, _x_axis(records), up, read, shape)


def zonal_mean_view(records: Records, name: str) -> View:
    quantity = QUANTITIES[name]

    def read(record: int) -> np.ndarray:
        return quantity.factor * records.volume(name, record).mean(axis=2)

    return View(quantity.title, quantity, _y_axis(records), _z_axis(records), read, 1.5)


def middle_y(records: Records) -> float:
    return 0.0 if records.run.is_sphere or records.is_slice else _period(records.y) / 2


def _x_axis(records: Records) -> Axis:
    if records.run.is_sphere:
        return Axis("longitude (°E)", records.x, (0, 360), 60, is_periodic=True)
    return _length_axis("x", records.x, _period(records.x))._replace(is_periodic=True)


def _y_axis(records: Records) -> Axis:
    if records.run.is_sphere:
        return Axis("latitude (°N)", records.y, (-90, 90), 30)
    return _length_axis("y", records.y, _period(records.y))._replace(is_periodic=True)


def _z_axis(records: Records) -> Axis:
    return _length_axis("height", records.z, _height(records))


def _length_axis(name: str, points: np.ndarray, extent: float) -> Axis:
    unit, metres = ("km", 1000) if extent > 3000 else ("m", 1)
    return Axis(f"{name} ({unit})", points / metres, (0, extent / metres))


def _length(metres: float) -> str:
    return f"{metres / 1000:.4g} km" if metres >= 1000 else f"{metres:.4g} m"


def _period(points: np.ndarray) -> float:
    return float(len(points) * (points[1] - points[0]))


def _height(records: Records) -> float:
    return max(records.run.description["domain"]["height"], records.z[-1])


def _true_shape(width: float, height: float) -> float:
    """True to scale, unless that would leave only a sliver."""
    ratio = width / height
    return 4 if ratio > 8.5 else max(ratio, 0.4)
