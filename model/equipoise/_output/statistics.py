"""`statistics.nc`: profiles and series from the model's own nodes, as a large-eddy study needs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from equipoise._components.mixer import Mixer
from equipoise._experiment.domains import Box
from equipoise._experiment.water import condensed
from equipoise._files.description import case_name
from equipoise._files.netcdf import Geometry
from equipoise._files.variables import OVER_TERRAIN, Variable, variable_of
from equipoise._model.core import Core
from equipoise._output.fluxes import Fluxes
from equipoise._output.series import Contents, NetCDFSeries
from equipoise._output.variables import Source, carried_variables
from equipoise._state.observed import Observed
from equipoise.constants import LATENT_HEAT

_CLOUDY = 1e-6  # kg/kg
_CALM = 1e-16  # m²/s²: a variance of w below this has no skewness
_FLUX_UNITS = {"u": "m2 s-2", "v": "m2 s-2", "water": "m s-1"}

Entry = tuple[str, str, str, np.ndarray]  # name, units, meaning, and a profile or a number


class Statistics(NetCDFSeries):
    """Its means are along the model's levels. Rank 0 writes them."""

    def __init__(self, folder: Path, core: Core) -> None:
        self._core, self._grid, is_on = core, core.grid, bool(core.settings.statistics_interval)
        self.fluxes = Fluxes(core) if is_on else None
        levels, heights = core.grid.levels, core.grid.heights
        area = core.grid.column_area
        self._weights = area / core.comm.allreduce(float(area.sum()))
        variables = {
            name: Variable(units, self._standard_name(name), meaning, not np.ndim(values))
            for name, (units, meaning, values) in (self._entries() if is_on else {}).items()
        }
        true = {"surface_altitude": heights.surface, "altitude": heights.middles}
        static = {
            name: Source(OVER_TERRAIN[name], partial(self._share, self._mean(values)))
            for name, values in (true.items() if heights.has_ground else ())
        }
        contents = Contents(
            title=f"statistics of {case_name(core.case)}",
            axes={"z": levels.middles},
            geometry=Geometry({"z": levels.interfaces}, decay=heights.decay),
            dtype="f8",
            static=static,
            variables=variables,
            samples=lambda: [
                {n: self._share(e[-1]) for n, e in self._entries().items() if n in variables}
            ],
        )
        super().__init__(folder / "statistics.nc", contents, core.comm, 0, is_on)

    def record_step(self, is_first: bool) -> None:
        if not self.fluxes:
            return
        clock = self._core.clock
        if not is_first:
            self.fluxes.add_step()
        if is_first or clock.is_due(self._core.settings.statistics_interval):
            self.add_record(clock.time)
            self.fluxes.restore({})

    def _entries(self) -> dict[str, tuple[str, str, np.ndarray]]:
        air = Observed(self._core)
        with self._core.solver_options():
            groups = self._moments(air), self._of_fluxes(), self._of_mixing(), self._of_clouds(air)
            entries = {entry[0]: entry[1:] for group in groups for entry in group}
        for name, about in carried_variables(self._core).items():
            mean = (self._mass_mean if name in self._core.state.tracers else self._mean)(air[name])
            own = about.units, f"mean {about.long_name}", mean[0] if about.is_surface else mean
            entries[f"{name}_mean" if name in entries else name] = own
        return entries

    def _moments(self, air: Observed) -> Iterator[Entry]:
        for name in ("u", "v", "w", "theta", "rho", "pressure", "temperature"):
            about, values = variable_of(name), air[name]
            mean = self._mass_mean if name in ("u", "v", "theta") else self._mean
            yield name, about.units, f"mean {about.long_name}", mean(values)
            if name in ("u", "v", "theta"):
                units = "K2" if name == "theta" else "m2 s-2"
                variance = (values - self._mean(values)) ** 2
                yield (
                    f"{name}_variance",
                    units,
                    f"resolved variance of {name}",
                    self._mean(variance),
                )
        # The moments are taken on the floors, where w lies, since its mean in a layer varies less.
        w = air.w - self._mean(air.w)
        variance, third = (_in_layers(self._mean(power)) for power in (w * w, w * w * w))
        skewness = third / np.maximum(variance, _CALM) ** 1.5 * (variance > _CALM)
        yield "w_variance", "m2 s-2", "resolved variance of w", variance
        yield "w_third_moment", "m3 s-3", "resolved third moment of w", third
        yield "w_skewness", "1", "resolved skewness of w", skewness
        largest = self._core.comm.allreduce(float(air.w.max()), MPI.MAX)
        yield "w_max", "m s-1", "strongest updraught", np.array(largest)

        heights = self._grid.heights
        steepness = np.diff(air["theta"]) / np.diff(heights.middles)
        # The lowest of those that differ by round-off alone, so that all ranks and machines agree.
        steepest = np.argmax(steepness > steepness.max(axis=1, keepdims=True) - 1e-10, axis=1)
        floors = np.broadcast_to((heights.interfaces - heights.surface)[..., 1:-1], steepness.shape)
        depth = self._mean(floors[np.arange(len(floors)), steepest])
        yield "layer_depth", "m", "mean height of each column's steepest rise of theta", depth

    def _of_fluxes(self) -> Iterator[Entry]:
        assert self.fluxes
        means = dict(zip(self.fluxes.names, self.fluxes.means(), strict=True))
        for name, (resolved, subgrid) in means.items():
            units = _FLUX_UNITS.get(name, "K m s-1")
            what = f"upward flux of {name}, as a mean since the record before"
            total = resolved + subgrid
            yield f"{name}_flux", units, f"total {what}", _in_layers(total)
            yield f"{name}_flux_resolved", units, f"resolved {what}", _in_layers(resolved)
            yield f"{name}_flux_subgrid", units, f"subgrid {what}", _in_layers(subgrid)
            yield f"surface_{name}_flux", units, f"the ground's {what}", total[0]
        stress = np.append(np.hypot(*(means[name].sum(axis=0) for name in "uv")), 0)
        pair = np.argmax(stress <= 0.05 * stress[0]) - np.arange(2)
        z = np.interp(0.05 * stress[0], stress[pair], self._grid.levels.interfaces[pair])
        meaning = "height at which the stress falls to 5 % of the ground's, over 0.95"
        yield "stress_depth", "m", meaning, np.array(z / 0.95 if stress[0] else 0.0)

    def _of_mixing(self) -> Iterator[Entry]:
        if not any(process.mixes for process in self._core.processes):
            return
        applied = self._core.shared(Mixer).applied()
        for name in ("viscosity", "diffusivity"):
            mean = self._mean(applied[name]) if applied else np.zeros(self._grid.levels.count)
            yield f"eddy_{name}", "m2 s-1", f"mean vertical eddy {name}", _in_layers(mean)

    def _of_clouds(self, air: Observed) -> Iterator[Entry]:
        if not (kinds := self._core.state.water):
            return
        condensate, is_cloudy = condensed(air, kinds.values()), air["cloud"] > _CLOUDY
        theta_l = air["theta"] - LATENT_HEAT / air["exner"] * condensate
        yield "theta_l", "K", "mean liquid-water potential temperature", self._mass_mean(theta_l)
        yield (
            "water",
            "kg kg-1",
            "mean of all water per dry air",
            self._mass_mean(air["vapour"] + condensate),
        )
        yield "cloud_fraction", "1", "part of the level that is cloudy", self._mean(is_cloudy)
        yield (
            "cloud_cover",
            "1",
            "part of the ground under cloud",
            self._mean(is_cloudy.any(axis=1)),
        )
        state, levels = self._core.state, self._grid.levels
        for name, kind in (("liquid_water_path", "cloud"), ("rain_water_path", "rain")):
            path = (state.rho * state.tracers[kind])[:, : levels.count] @ levels.thickness
            yield name, "kg m-2", f"mean {kind} above the ground", self._mean(path)

    def _mean(self, values: Any) -> np.ndarray:
        return np.asarray(self._core.comm.allreduce(self._weights @ values))

    def _mass_mean(self, values: np.ndarray) -> np.ndarray:
        """For what the air carries, since that is the mean which the fluxes change."""
        state = self._core.state
        dry = (state.rho * (state.dry_part() if state.water else 1))[:, : self._grid.levels.count]
        return self._mean(dry * values) / self._mean(dry)

    def _share(self, values: np.ndarray) -> np.ndarray:
        """As one plane, which rank 0 alone has."""
        return np.reshape(values, (1, -1))[: self._core.comm.rank == 0]

    def _standard_name(self, name: str) -> str:
        if name in ("u", "v") and isinstance(self._grid.domain, Box):
            return "x_wind" if name == "u" else "y_wind"
        is_field = name in ("u", "v", "w", "theta", "rho", "pressure", "temperature")
        return variable_of(name).standard_name if is_field else ""


def _in_layers(on_floors: np.ndarray) -> np.ndarray:
    """All of these are zero at the lid."""
    return (on_floors + np.append(on_floors[1:], 0)) / 2
