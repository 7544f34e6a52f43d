"""The pictures of the scripts in this folder, on one rank."""

import firedrake as fd
import numpy as np
from firedrake.adjoint import stop_annotating
from matplotlib.figure import Figure
from scipy.interpolate import griddata

from equipoise.constants import EARTH_RADIUS


def cartesian(field):
    """x, y and z at a field's nodes."""
    space = field.function_space()
    with stop_annotating():
        axes = fd.SpatialCoordinate(space.mesh())
        return [fd.Function(space).interpolate(axis).dat.data_ro.copy() for axis in axes]


def places(field):
    """Longitude, latitude and height at the nodes of a field on the Earth."""
    x, y, z = cartesian(field)
    radius = np.sqrt(x**2 + y**2 + z**2)
    return np.arctan2(y, x), np.arcsin(z / radius), radius - EARTH_RADIUS


def _by_column(field, values):
    """Longitudes and latitudes in degrees, heights in km, and the values as (column, level)."""
    lon, lat, z = places(field)
    order = np.lexsort((z, lat.round(6), lon.round(6)))
    count = field.function_space().mesh().layers - 1
    lon, lat, z, values = (a[order].reshape(-1, count) for a in (lon, lat, z, values))
    return np.degrees(lon[:, 0]), np.degrees(lat[:, 0]), z.mean(axis=0) / 1e3, values


def _shade(axes, x, y, values, title, unit, largest=None):
    levels = np.linspace(-1, 1, 20) * (largest or abs(values).max())
    filled = axes.tricontourf(x, y, values, levels, cmap="RdBu_r", extend="both")
    axes.figure.colorbar(
        filled, label=unit, format="%.3g", ticks=levels[-1] * np.linspace(-1, 1, 3)
    )
    axes.set_title(title)


def _map_and_section(panels, field, values, title, unit, centre=None):
    """The level on which it is largest, and a section along the latitude where it is."""
    lon, lat, z, values = _by_column(field, values)
    column, level = np.unravel_index(abs(values).argmax(), values.shape)
    centre = lon[column] if centre is None else centre
    lon, side = (lon - centre + 180) % 360 - 180 + centre, np.sign(lat[column])
    span = {"xlim": (centre - 90, centre + 90), "xlabel": "longitude (°)"}
    _shade(panels[0], lon, lat, values[:, level], f"{title}, at {z[level]:.1f} km", unit)
    panels[0].set(ylim=sorted((10 * side, 80 * side)), ylabel="latitude (°)", **span)
    panels[0].axhline(lat[column], color="grey", linewidth=0.6)
    line = np.linspace(*span["xlim"], 91)
    section = griddata((lon, lat), values, (line, np.full_like(line, lat[column])), "cubic")
    x, y = np.meshgrid(line, z, indexing="ij")
    _shade(panels[1], x.ravel(), y.ravel(), section.ravel(), "along the grey line", unit)
    panels[1].set(ylim=(z[0], min(z[-1], 15)), ylabel="height (km)", **span)


def _figure(title, rows, columns, size):
    figure = Figure(size, layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns)


def draw_sensitivity(path, gradients, low):
    title = "How the pressure of the low (×) answers to the first state, in 10⁶ km³ of air"
    figure, panels = _figure(title, 3, 2, (11, 8))
    lon, lat = np.degrees(low)
    units = {"u": "Pa per m/s", "v": "Pa per m/s", "theta": "Pa per K"}
    for row, (name, field) in zip(panels, gradients.items(), strict=True):
        label = name.replace("theta", "θ")
        _map_and_section(row, field, 1e15 * field.dat.data_ro, label, units[name], lon - 50)
        row[0].plot(lon, lat, "kx")
    figure.savefig(path, dpi=100)


def draw_growth(path, weight, first, last):
    figure, panels = _figure("The perturbation that grows most", 2, 2, (11, 5.6))
    for row, values, title in zip(
        panels, (first, last), ("v′ at first", "v′ at last"), strict=True
    ):
        _map_and_section(row, weight, values / weight.dat.data_ro, title, "m/s")
    figure.savefig(path, dpi=100)


def draw_recovery(path, truth, found):
    figure, panels = _figure("The first θ′ near the middle of the box", 1, 3, (11, 4.2))
    x, y, z = cartesian(truth)
    is_near = np.isclose(y, y[abs(y - y.mean()).argmin()])
    true, ours = (field.dat.data_ro[is_near] - 300 for field in (truth, found))
    pictures = {"true": true, "recovered": ours, "recovered minus true": ours - true}
    for axes, (title, values) in zip(panels, pictures.items(), strict=True):
        _shade(axes, x[is_near], z[is_near], values, title, "K", largest=2)
        axes.set(xlabel="x (m)", ylabel="z (m)", aspect="equal")
    figure.savefig(path, dpi=100)
