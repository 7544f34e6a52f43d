"""The means that tell of a climate's circulation and of its cycle of water."""

from collections.abc import Iterator

import numpy as np

from equipoise._experiment.domains import Sphere
from equipoise._experiment.fields import Fields
from equipoise._files.variables import Variable, variable_of
from equipoise._model.core import Core
from equipoise._output.sampling import Sampler

_EDDIES = {  # what v carries, and the flux
    "temperature": ("eddy_heat_flux", "K m s-1"),
    "u": ("eddy_momentum_flux", "m2 s-2"),
    "vapour": ("eddy_vapour_flux", "m s-1"),
}
_STREAMFUNCTION = Variable("kg s-1", "", "northward flow of mass above the middle of the layer")
_RATES = {
    "precipitation": Variable("kg m-2 s-1", "precipitation_flux", "rain", is_surface=True),
    "evaporation": Variable(
        "kg m-2 s-1", "water_evapotranspiration_flux", "evaporation", is_surface=True
    ),
}


class Circulation:
    """Its sums are (row, level, y). The last rows are the first and the last of each amount."""

    def __init__(self, sampler: Sampler, core: Core) -> None:
        self._sampler, self._core = sampler, core
        self._carried = [name for name in _EDDIES if name != "vapour" or core.is_moist]
        stored = core.state.stored.get("evaporation")
        amounts = ["precipitation", *["evaporation"] * bool(stored and stored.surface)]
        self._amounts = amounts * core.is_moist
        self._summed = len(self._carried) + 2
        self.row_count = self._summed + 2 * len(self._amounts)

    def added(self, sums: np.ndarray | None, fields: Fields) -> np.ndarray:
        sampler, mean_of = self._sampler, self._sampler.row_means

        def eddies(name: str) -> np.ndarray:
            values = sampler.field(name) if name == "vapour" else fields[name]
            return values - mean_of(values)[:, sampler.rows]

        northward = eddies("v")
        rows = [northward * eddies(name) for name in self._carried]
        rows += [fields["rho"] * fields["v"] * self._sections(), sampler.field("surface_pressure")]
        rows += [sampler.field(name) for name in self._amounts] * 2
        sample = np.array(np.broadcast_arrays(*map(mean_of, rows)))
        if sums is not None:
            first = np.s_[self._summed : self._summed + len(self._amounts)]
            sample[: self._summed] += sums[: self._summed]
            sample[first] = sums[first]
        return sample

    def means(
        self, sums: np.ndarray, times: np.ndarray
    ) -> Iterator[tuple[str, Variable, np.ndarray]]:
        """A rate needs two samples, and is the mean over all the time between them."""
        *eddies, flow, pressure = sums[: self._summed] / len(times)
        for carried, values in zip(self._carried, eddies, strict=True):
            name, units = _EDDIES[carried]
            meaning = f"covariance of v and {carried} about their zonal means"
            yield name, Variable(units, "", meaning), values
        yield "streamfunction", _STREAMFUNCTION, np.cumsum(flow[::-1], axis=0)[::-1] - flow / 2
        yield "surface_pressure", variable_of("surface_pressure"), pressure[0]
        ends = np.split(sums[self._summed :, 0], 2)
        for name, first, last in zip(self._amounts, *ends, strict=True) if len(times) > 1 else ():
            yield f"{name}_rate", _RATES[name], (last - first) / (times[-1] - times[0])

    def _sections(self) -> np.ndarray:
        """The area of each layer's section, if it were all along the circle as it is here."""
        grid, sampler = self._core.grid, self._sampler
        heights, z = grid.heights, sampler.heights()
        area = grid.levels.thickness[:, None]
        if heights.has_ground:
            area = area * (1 + heights.db_dzeta[:, None] * z[:1])
        if not isinstance(grid.domain, Sphere):
            return area * grid.domain.length
        radius = grid.domain.radius + (z[1:-1] if heights.radius else 0)
        return area * 2 * np.pi * radius * np.cos(np.radians(sampler.y))[sampler.rows]
