"""What users see of a state: true winds and densities, mixing ratios, and true derivatives."""

from functools import cached_property

import numpy as np

from equipoise._equations import horizontal, terrain
from equipoise._errors import unknown_name
from equipoise._experiment.fields import Fields, Use, names_for
from equipoise._experiment.thermodynamics import surface_pressure_from
from equipoise._experiment.water import condensed, density_theta_factor
from equipoise._geometry.field import Field
from equipoise._state.discretisation import Discretisation
from equipoise._state.state import State
from equipoise._state.values import by_column

AXES = {"x": 0, "y": 1, "z": 2}


def check_name(name: str, core: Discretisation) -> None:
    if name not in (names := [*names_for(Use.FUNCTION), *core.state.tracers, *core.state.stored]):
        raise unknown_name("field", name, names)


class Observed:
    """Arrays are (column, level), without padding, and must not be changed. All is collective."""

    def __init__(self, core: Discretisation, state: State | None = None) -> None:
        self._core, self._grid, self._terms = core, core.grid, core.generated
        self._state = state or core.state
        self._heights, self._count = core.grid.heights, core.grid.levels.count

    def __getitem__(self, name: str) -> np.ndarray:
        """In the middles of the layers. A field of the ground has one level."""
        if name in self._state.tracers:
            return self._state.tracers[name][:, : self._count] / self.dry_part
        if name in self._state.stored:
            return self._state.stored_values(name).reshape(self._grid.column_count, -1)
        if name in ("u", "v"):
            return self._winds["uv".index(name)] / self._heights.radius_ratio
        if name == "w":
            return (self.w + np.pad(self.w[:, 1:], [(0, 0), (0, 1)])) / 2
        if name == "precipitation":
            return self._state.precipitation[:, None]
        if name == "surface_pressure":
            above = (self._heights.middles - self._heights.surface)[..., :1]
            volume_jacobian = np.atleast_1d(self._heights.volume_jacobian)[..., :1]
            rho, rho_theta = (
                f[:, :1] / volume_jacobian for f in (self._state.rho, self._state.rho_theta)
            )
            return surface_pressure_from(rho, rho_theta, above, self._core.planet)
        if name in ("vorticity", "divergence"):
            return self._vorticity() if name == "vorticity" else self._divergence()
        return self._fields[name]

    @cached_property
    def dry_part(self) -> np.ndarray | float:
        """Of the air's mass."""
        return self._state.dry_part()[:, : self._count] if self._state.water else 1.0

    @cached_property
    def w(self) -> np.ndarray:
        """On the floors, of which the lowest is the ground."""
        stored = self._state.w[:, : self._count]
        if not self._heights.has_ground:
            return stored
        w, radius_ratio = (
            stored / self._heights.floor_dz_dzeta,
            np.atleast_1d(self._heights.radius_ratio),
        )
        steepness = (self._ground_slope**2).sum(axis=0) / radius_ratio[..., :1] ** 2
        w[:, :1] = self._slope_velocity[:, :1] / (1 + steepness)
        return w

    @cached_property
    def wind(self) -> Field:
        """σu, as a vector."""
        if self._heights.decay is None:
            return self._state.u
        lift, part = self._grid.new("rho"), self._grid.new("u")
        on_floors = self.w * self._heights.decay[:-1]
        lift[:, : self._count] = on_floors / 2
        lift[:, : self._count - 1] += on_floors[:, 1:] / 2
        self._terms.set(part, terrain.uphill, lift)
        self._core.mass.solve(part, part)
        np.subtract(self._state.u, part, out=part)
        return part

    @cached_property
    def zeta(self) -> Field:
        """The curl of `wind` along the levels."""
        zeta = self._grid.new("zeta")
        self._terms.set(zeta, horizontal.vertical_vorticity, self.wind)
        return zeta

    def derivative(self, values: np.ndarray, axis: int) -> np.ndarray:
        """To the east or north at a fixed height, or upward."""
        if axis == AXES["z"]:
            return self._rise(values)
        along = self._along_levels(values)[axis]
        if self._heights.has_ground:
            along -= self._slopes[axis] * self._rise(values)
        return along / self._heights.radius_ratio

    @cached_property
    def _fields(self) -> Fields:
        rho, rho_theta = (
            field[:, : self._count] / self._heights.volume_jacobian
            for field in (self._state.rho, self._state.rho_theta)
        )
        fields = Fields(self._core.planet, rho=rho, rho_theta=rho_theta)
        if self._state.water:
            liquid = condensed(self, self._state.water.values())
            fields["density_theta_factor"] = density_theta_factor(
                self["vapour"], liquid, self._core.planet
            )
        return fields

    def _vorticity(self) -> np.ndarray:
        along = self._grid.new("rho")
        self._terms.set(along, horizontal.upward_part, self.zeta)
        values = along[:, : self._count]
        if self._heights.has_ground:
            (east, north), (u, v) = self._slopes, self._winds
            values = values - east * self._rise(v) + north * self._rise(u)
        return values / self._heights.radius_ratio**2

    def _divergence(self) -> np.ndarray:
        along = self._grid.new("rho")
        self._terms.set(along, horizontal.divergence, self.wind)
        values = along[:, : self._count]
        if self._heights.has_ground:
            east, north = self._slopes * self._rise(self._winds)
            values = values - (east + north)
        return values / self._heights.radius_ratio**2

    def _rise(self, values: np.ndarray) -> np.ndarray:
        levels = self._grid.levels
        per_level, heights = (
            np.gradient(array, levels.middles, axis=-1, edge_order=2 if self._count > 2 else 1)
            for array in (values, self._heights.middles)
        )
        return per_level / heights

    def _along_levels(self, values: np.ndarray) -> np.ndarray:
        scalar, slope = self._grid.new("rho"), self._grid.new("u")
        scalar[:, : self._count] = values
        self._terms.set(slope, horizontal.gradient, scalar)
        self._core.mass.solve(slope, slope)
        return self._at_nodes(slope[:, : self._count])

    def _at_nodes(self, rows: np.ndarray) -> np.ndarray:
        """East and north."""
        components = self._grid.vector_at(rows, *self._grid.nodes)
        return np.stack([by_column(self._grid, component) for component in components])

    @cached_property
    def _winds(self) -> np.ndarray:
        return self._at_nodes(self.wind[:, : self._count])

    @cached_property
    def _ground_slope(self) -> np.ndarray:
        return self._at_nodes(self._grid.slope[:, None])

    @property
    def _slopes(self) -> np.ndarray:
        return self._ground_slope * self._heights.layer_decay

    @property
    def _slope_velocity(self) -> np.ndarray:
        slope_velocity = self._grid.new("rho")
        self._terms.set(slope_velocity, terrain.slope_velocity, self._state.u)
        return slope_velocity
