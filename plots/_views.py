"""Planes through the fields: maps, vertical sections and zonal means, in the units shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._quantities import Quantity, quantity_of
from ._records import Records
from ._scales import multiples, round_up

Reader = Callable[[int], np.ndarray]  # of the number of a record, as (up, across)


class Axis(NamedTuple):
    label: str
    points: np.ndarray
    limits: tuple[float, float]  # of what is shown
    period: float | None = None
    metres: float | None = None  # in its unit; None for degrees


class Lines(NamedTuple):
    """Contours on top of the colours."""

    label: str
    read: Reader
    levels: np.ndarray
    colour: str = "0.1"
    width: float = 0.6


class Terrain(NamedTuple):
    """Where a section's values lie, and the ground below them, in the units of its height."""

    altitude: np.ndarray  # (up, across)
    ground: np.ndarray


@dataclass(frozen=True)
class View:
    title: str
    quantity: Quantity
    across: Axis
    up: Axis
    read: Reader
    shape: float  # the panel's width over its height
    contour_interval: float | None = None
    lines: tuple[Lines, ...] = ()
    terrain: Terrain | None = None


def map_view(records: Records, name: str, z: float | None = None) -> View:
    """A field at true height `z`, or one that lives at the ground."""
    quantity, across, up = quantity_of(name, records.run.tracers), x_axis(records), _y_axis(records)
    title = quantity.title
    if z is not None:
        z = records.within_levels(z)
        title += f" at z = {_length(z)}"

    def read(record: int) -> np.ndarray:
        return quantity.factor * records.level(name, record, z)

    shape = true_shape(across, up)
    view = View(title, quantity, across, up, read, shape, lines=_ground_lines(records))
    # The ground's own imprint on the pressure would hide the weather.
    return since_the_start(view) if records.has_terrain and name == "surface_pressure" else view


def section_view(records: Records, name: str, y: float) -> View:
    """A field against x and true height, at a latitude or y."""
    quantity, across, up = quantity_of(name, records.run.tracers), x_axis(records), _z_axis(records)
    if records.run.is_sphere:
        place = f" at {abs(y):.3g}°{'N' if y > 0 else 'S'}" if y else " on the equator"
    else:
        place = "" if records.is_slice else f" at y = {_length(y)}"
    terrain = None
    if records.has_terrain:
        terrain = Terrain(*(heights / up.metres for heights in records.section_heights(y)))
        up = up._replace(limits=(min(0, terrain.ground.min()), up.limits[1]))

    def read(record: int) -> np.ndarray:
        return quantity.factor * records.section(name, record, y)

    shape = true_shape(across, up)
    return View(quantity.title + place, quantity, across, up, read, shape, terrain=terrain)


def zonal_mean_view(records: Records, name: str) -> View:
    quantity, up = quantity_of(name, records.run.tracers), _z_axis(records)
    if records.has_terrain:
        up = up._replace(label=up.label.replace("height", "level's height over flat ground"))

    def read(record: int) -> np.ndarray:
        return quantity.factor * records.volume(name, record).mean(axis=2)

    return View(quantity.title, quantity, _y_axis(records), up, read, 1.5)


def since_the_start(view: View) -> View:
    symbol = f"change of {view.quantity.symbol}"
    return replace(
        view,
        title=f"change of {view.title}",
        quantity=view.quantity._replace(symbol=symbol, is_signed=True, centre=0),
        read=lambda record: view.read(record) - view.read(0),
    )


def middle_y(records: Records) -> float:
    return 0.0 if records.run.is_sphere or records.is_slice else _period(records.y) / 2


def middle_section(records: Records, name: str) -> View:
    return section_view(records, name, middle_y(records))


def true_shape(across: Axis, up: Axis) -> float:
    """True to scale, unless that would leave only a sliver."""
    if up.metres and not across.metres:  # a section of the sphere
        return 3.5
    width, height = (np.ptp(axis.limits) * (axis.metres or 1) for axis in (across, up))
    return 4 if width / height > 8.5 else max(width / height, 0.4)


def x_axis(records: Records) -> Axis:
    if records.run.is_sphere:
        return Axis("longitude (°E)", records.x, (0, 360), period=360)
    return _periodic_axis("x", records.x)


def _y_axis(records: Records) -> Axis:
    if records.run.is_sphere:
        return Axis("latitude (°N)", records.y, (-90, 90))
    return _periodic_axis("y", records.y)


def _z_axis(records: Records) -> Axis:
    lid = max(records.run.description["domain"]["height"], records.z[-1])
    return _length_axis("height", records.z, lid)


def _periodic_axis(name: str, points: np.ndarray) -> Axis:
    axis = _length_axis(name, points, _period(points))
    return axis._replace(period=axis.limits[1])


def _length_axis(name: str, points: np.ndarray, extent: float) -> Axis:
    unit, metres = ("km", 1000) if extent > 3000 else ("m", 1)
    return Axis(f"{name} ({unit})", points / metres, (0, extent / metres), metres=metres)


def _ground_lines(records: Records) -> tuple[Lines, ...]:
    if not (relief := np.ptp(records.ground)):
        return ()
    interval = round_up(relief / 6)
    foot = interval / 5  # outlines the continents
    at_foot = f" at {foot:g} m, and" if records.ground.min() < foot else ","
    label = f"the ground{at_foot} every {interval:g} m"
    levels = np.union1d([foot], multiples(interval, records.ground))
    return (Lines(label, lambda _: records.ground, levels, "#5c4326"),)


def _length(metres: float) -> str:
    return f"{metres / 1000:.4g} km" if metres >= 1000 else f"{metres:.4g} m"


def _period(points: np.ndarray) -> float:
    return float(len(points) * (points[-1] - points[0]) / (len(points) - 1))
