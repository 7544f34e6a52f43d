"""The air of a checkpoint, at any places: polynomials across, and straight lines upward."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from equipoise._experiment.domains import Box, Domain, Sphere
from equipoise._experiment.thermodynamics import exner_from
from equipoise._experiment.water import density_theta_factor
from equipoise._files.description import Description, stored_planet
from equipoise._geometry.charts import chart_of
from equipoise._geometry.heights import Heights
from equipoise._geometry.interval import Interval, lagrange
from equipoise._geometry.levels import Levels
from equipoise._restart.archive import read_share
from equipoise._restart.checkpoint import Checkpoint
from equipoise._restart.script import water_of
from equipoise._state.state import STORED, TRACER

_NUDGE = np.array([1e-9, 1e-9])


def stored_domain(description: Description) -> Domain:
    values = {name: value for name, value in description["domain"].items() if name != "kind"}
    return (Sphere if description["domain"]["kind"] == "sphere" else Box)(**values)


class StoredColumns:
    """Those over some points. Arrays are (point, level), on the stored levels unless z is given."""

    def __init__(self, path: Path, checkpoint: Checkpoint, x: np.ndarray, y: np.ndarray) -> None:
        description, self._path = checkpoint.description, path
        settings, domain = description["settings"], stored_domain(description)
        chart, self._line = chart_of(domain, settings["cells"]), Interval(settings["degree"])
        panel, i, j, self._alpha, self._beta = chart.locate(x, y, _NUDGE)
        cells = np.ravel_multi_index((panel, i, j), chart.shape)
        self._cells, self._which = np.unique(cells, return_inverse=True)
        self._surface = chart.surface(panel, i + self._alpha, j + self._beta)
        self._planet, shapes = stored_planet(description), checkpoint.shapes or {}
        self.tracers = [name.removeprefix(TRACER) for name in shapes if name.startswith(TRACER)]
        self.water = water_of(description)
        self.stored_names = {f["name"]: f["surface"] for f in description.get("stored", [])}

        levels = Levels(domain.interfaces(settings["levels"]))
        radius = domain.radius if isinstance(domain, Sphere) and settings.get("deep") else None
        self._ground = self._read("ground")[..., None] if "ground" in shapes else None
        self._at_nodes = self._heights = Heights(levels, radius=radius)
        if self._ground is not None:
            decay = checkpoint.arrays["decay"]
            self._at_nodes = Heights(levels, self._ground[..., 0], decay, radius)
            self._heights = Heights(levels, self._scalar(self._ground)[:, 0], decay, radius)
        self._z = np.broadcast_to(self._heights.middles, (len(x), levels.count))

    def wind(self, z: np.ndarray) -> list[np.ndarray]:
        """East and north."""
        u, line, heights = self._read("u"), self._line, self._heights
        along = [
            self._sum(u[:, c], lagrange(line.lobatto, first), lagrange(line.gauss, second))
            for c, (first, second) in enumerate(
                [(self._alpha, self._beta), (self._beta, self._alpha)]
            )
        ]
        piola = self._surface.jacobian / self._surface.determinant[:, None, None]
        wind = np.einsum("nac,cnl->anl", piola, along)
        if self._ground is not None:
            lift = self._w_to_lid() * heights.decay
            wind -= self._slope(self._ground)[..., None] * (lift[:, :-1] + lift[:, 1:]) / 2
        return [_between(z, self._z, component / heights.radius_ratio) for component in wind]

    def w(self, z: np.ndarray) -> np.ndarray:
        w = self._w_to_lid()
        return _between(z, np.broadcast_to(self._heights.interfaces, w.shape), w)

    def air(self, z: np.ndarray, water: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """θ, Π and the mixing ratios, of which those in `water` replace the stored ones.

        Π keeps its departure from balance, also with the new water's weight, or the air would ring.
        """
        rho_theta = self._read("rho_theta")
        amounts = {name: self._read(TRACER + name) for name in self.tracers}
        dry_part = 1 - sum(amounts[name] for name in self.water)
        air = {
            name: _between(z, self._z, self._bounded(q / dry_part)) for name, q in amounts.items()
        }

        theta = self._scalar(rho_theta / self._read("rho"))
        exner = self._scalar(exner_from(rho_theta / self._at_nodes.volume_jacobian, self._planet))
        new_theta, drop = _between(z, self._z, theta, extends=True), self._drop(self._z, theta)
        lowest = _between(z[:, :1], self._z, -drop, extends=True)
        true_theta = new_theta / self._density_theta_factor(air, self.water)
        if water:
            air |= water
            new_theta = true_theta * self._density_theta_factor(air, {*self.water, *water})
        air["exner"] = _between(z, self._z, exner + drop) + lowest - self._drop(z, new_theta)
        return air | {"theta": true_theta}

    def stored(self, name: str, z: np.ndarray) -> np.ndarray:
        values = self._read(STORED + name)
        if self.stored_names[name]:
            return self._bounded(values[..., None])
        return _between(z, self._z, self._bounded(values))

    def _density_theta_factor(self, air: dict[str, np.ndarray], water: Iterable[str]) -> Any:
        condensed = sum(air[name] for name in water if name != "vapour")
        return density_theta_factor(air.get("vapour", 0), condensed, self._planet)

    def _drop(self, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """That of Π from the lowest layer, in hydrostatic balance."""
        steps = 2 * self._planet.gravity * np.diff(z) / (theta[:, 1:] + theta[:, :-1])
        return np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])

    def _w_to_lid(self) -> np.ndarray:
        return np.pad(
            self._scalar(self._read("w") / self._at_nodes.floor_dz_dzeta), [(0, 0), (0, 1)]
        )

    def _slope(self, ground: np.ndarray) -> np.ndarray:
        slopes = np.hstack([self._scalar(ground, orders) for orders in ((1, 0), (0, 1))])
        return np.einsum("nca,nc->an", np.linalg.inv(self._surface.jacobian), slopes)

    def _bounded(self, values: np.ndarray) -> np.ndarray:
        """Within the range of the cell's nodes, so that nothing turns negative."""
        bounds = (pick(values, axis=(1, 2))[self._which] for pick in (np.min, np.max))
        return np.clip(self._scalar(values), *bounds)

    def _scalar(self, values: np.ndarray, orders: tuple[int, int] = (0, 0)) -> np.ndarray:
        across = Interval(values.shape[2]).gauss  # of which a slice has one
        first = lagrange(self._line.gauss, self._alpha, orders[0])
        return self._sum(values, first, lagrange(across, self._beta, orders[1]))

    def _sum(self, values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self._which), values.shape[-1]))
        for i, j in np.ndindex(values.shape[1:3]):
            total += (first[:, i] * second[:, j])[:, None] * values[self._which, i, j]
        return total

    def _read(self, name: str) -> np.ndarray:
        return read_share(self._path, name, self._cells)


def _between(
    z: np.ndarray, known: np.ndarray, values: np.ndarray, extends: bool = False
) -> np.ndarray:
    """Beyond the ends a profile stays level, unless it `extends`."""
    below = np.zeros(z.shape, int)
    for level in known.T[1:-1]:
        below += z >= level[:, None]
    (floor, ceiling), (low, high) = (
        [np.take_along_axis(array, below + n, axis=1) for n in (0, 1)] for array in (known, values)
    )
    share = (z - floor) / (ceiling - floor)
    return low + (share if extends else share.clip(0, 1)) * (high - low)
