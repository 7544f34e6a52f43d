"""Time and zonal means, gathered during a run, carried by its checkpoints, and kept in means.nc."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from equipoise._experiment.domains import Sphere
from equipoise._experiment.fields import Fields, Use, names_for
from equipoise._files.folder import replacing
from equipoise._files.netcdf import COORDINATES, Geometry, add_variable, make_hybrid, new_dataset
from equipoise._files.space import reserve
from equipoise._files.variables import OVER_TERRAIN, Variable, variable_of
from equipoise._model.core import Core
from equipoise._output.circulation import Circulation
from equipoise._output.sampling import Sampler
from equipoise._output.variables import carried_variables

# Checkpoints hold the sums in this order.
_MEANS = {
    **{name: variable_of(name) for name in names_for(Use.MEAN)},
    "temperature_variance": Variable("K2", "", "variance of the temperature about its zonal mean"),
}
_SUMS, _TIMES, _MAP = "mean_sums", "mean_times", "mean_map"  # in a checkpoint
_CIRCULATION = "mean_circulation"  # which means that began before format 6 go on without
_ALOFT = 10e3  # m: over terrain on a sphere, the level nearest to this has a map of v


class ZonalMeans:
    """In a box the means are along x. Only rank 0's sums count."""

    def __init__(self, sampler: Sampler, core: Core) -> None:
        self._sampler, self._core, grid = sampler, core, core.grid
        self._carried = {n: v for n, v in carried_variables(core).items() if n != "precipitation"}
        self._has_map = grid.heights.has_ground and isinstance(grid.domain, Sphere)
        self._map_level = int(abs(grid.levels.middles - _ALOFT).argmin())
        self._circulation = Circulation(sampler, core)
        self.arrays: dict[str, np.ndarray] = {}
        self._heights = sampler.row_means(sampler.heights()) if grid.heights.has_ground else None

    def can_restore(self, arrays: dict[str, np.ndarray]) -> bool:
        if _SUMS not in arrays or _TIMES not in arrays:
            return _SUMS not in arrays and _TIMES not in arrays
        sums, times, (z, y, x) = arrays[_SUMS], arrays[_TIMES], self._sampler.axes.values()
        more = arrays.get(
            _CIRCULATION, np.zeros(shape := (self._circulation.row_count, len(z), len(y)))
        )
        return (
            more.shape == shape
            and sums.shape == (len(_MEANS | self._carried), len(z), len(y))
            and (not self._has_map or np.shape(arrays.get(_MAP, 0)) == (len(y), len(x)))
            and times.shape == (max(times.size, 1),)
            and all(a.dtype.kind == "f" and np.isfinite(a).all() for a in (sums, times, more))
        )

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        names = _SUMS, _TIMES, _MAP, _CIRCULATION
        self.arrays = {name: arrays[name] for name in names if name in arrays}

    def sample(self, time: float) -> None:
        # The temperature follows from what is sampled, so that it obeys the gas law at each point.
        names = [name for name in names_for(Use.MEAN) if name != "temperature"]
        fields = Fields(self._core.planet, **{n: self._sampler.field(n) for n in (*names, "rho")})
        if self._core.is_moist:
            fields["temperature"] = self._sampler.field("temperature")
        mean_of = self._sampler.row_means
        means = {name: mean_of(fields[name]) for name in names_for(Use.MEAN)}
        departure = fields["temperature"] - means["temperature"][:, self._sampler.rows]
        shape = means["u"].shape  # a field of the surface is repeated on all levels
        carried = (np.broadcast_to(mean_of(self._sampler.field(n)), shape) for n in self._carried)
        sample = {_SUMS: np.array([*means.values(), mean_of(departure**2), *carried])}
        if self._has_map:
            sample[_MAP] = self._sampler.whole_plane(fields["v"][self._map_level])
        times = np.append(self.arrays.get(_TIMES, []), time)
        sums = {name: self.arrays.get(name, 0) + sample[name] for name in sample}
        if _CIRCULATION in self.arrays or not self.arrays:
            sums[_CIRCULATION] = self._circulation.added(self.arrays.get(_CIRCULATION), fields)
        self.arrays = sums | {_TIMES: times}

    def write(self, path: Path, title: str) -> None:
        if not self.arrays:
            path.unlink(missing_ok=True)  # it may be from beyond the checkpoint that we resumed
            return
        sums, times = self.arrays[_SUMS], self.arrays[_TIMES]
        section = list(self._sampler.axes)[:2]
        axes = dict(list(self._sampler.axes.items())[: 2 + self._has_map])
        domain = self._core.grid.domain
        radius = domain.radius if isinstance(domain, Sphere) else None
        title, geometry = f"time and zonal means of {title}", Geometry(self._sampler.edges, radius)
        with replacing(path) as partial:
            size = sum(array.nbytes for array in self.arrays.values()) + sums[0].nbytes
            reserve(partial, size + 2**16)
            with new_dataset(partial, title, axes, geometry) as data:
                data.setncatts(
                    {"samples": len(times), "first_time": times[0], "last_time": times[-1]}
                )
                along = self._add_spans(data)
                links = {"coordinates": f"time {along}"} | (
                    {"grid_mapping": "crs"} if radius else {}
                )
                if radius:  # MetPy gives all with a latitude and a longitude a planet, and only one
                    data["lat_bnds"].grid_mapping = "crs"
                for name, about, values in self._means():
                    variable = add_variable(data, name, tuple(section[about.is_surface :]), about)
                    method = "variance" if name == "temperature_variance" else "mean"
                    variable.cell_methods = f"{along}: {method} time: mean"
                    variable.setncatts(links)
                    variable[:] = values
                self._add_heights(data, section, along, links | {"coordinates": along})
                if self._has_map:
                    variable = add_variable(data, "v_aloft", ("lat", "lon"), variable_of("v"))
                    variable.cell_methods, variable.z = "time: mean", axes["z"][self._map_level]
                    variable.setncatts(links | {"coordinates": "time"})
                    variable[:] = self.arrays[_MAP] / len(times)

    def _means(self) -> Iterator[tuple[str, Variable, np.ndarray]]:
        own, times = _MEANS | self._carried, self.arrays[_TIMES]
        for (name, about), total in zip(own.items(), self.arrays[_SUMS], strict=True):
            yield name, about, (total[0] if about.is_surface else total) / len(times)
        if _CIRCULATION in self.arrays:  # a user's field keeps its name
            more = self._circulation.means(self.arrays[_CIRCULATION], times)
            yield from (mean for mean in more if mean[0] not in own)

    def _add_spans(self, data: netCDF4.Dataset) -> str:
        """The middles of what the means are over. Returns the name of the zonal one."""
        times, (name, edges) = self.arrays[_TIMES], [*self._sampler.edges.items()][-1]
        about, along = COORDINATES[name], COORDINATES[name].standard_name
        if self._has_map:  # whose axis alone may have the standard name
            about = Variable("degrees", "", "middle of the longitudes of the zonal means")
        add_variable(data, along, (), about)[:] = (edges[0] + edges[-1]) / 2
        add_variable(data, "time", (), COORDINATES["time"])[:] = (times[0] + times[-1]) / 2
        data["time"].calendar = "proleptic_gregorian"
        return along

    def _add_heights(
        self, data: netCDF4.Dataset, section: list[str], along: str, links: dict[str, str]
    ) -> None:
        """The height is linear in the ground's, so the hybrid formula holds for their means."""
        if self._heights is None or (decay := self._core.grid.heights.decay) is None:
            return
        for name, values in (
            ("surface_altitude", self._heights[0]),
            ("altitude", self._heights[1:-1]),
        ):
            variable = add_variable(data, name, tuple(section[-values.ndim :]), OVER_TERRAIN[name])
            variable.setncatts(links | {"cell_methods": f"{along}: mean"})
            variable[:] = values
        make_hybrid(data, decay)
