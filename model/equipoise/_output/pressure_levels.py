"""The fields on surfaces of constant pressure, by interpolation in its logarithm."""

from collections.abc import Iterator, Sequence

import numpy as np
from mpi4py import MPI

from equipoise._experiment.water import condensed, saturation_pressure
from equipoise._files.variables import Variable, variable_of
from equipoise._model.core import Core
from equipoise._output.sampling import Sampler
from equipoise._output.variables import carried_variables
from equipoise.constants import VAPOUR_GAS_CONSTANT

_FIELDS = ("u", "v", "w", "temperature", "vorticity")
ON_PRESSURE_LEVELS = {
    **{name: variable_of(name) for name in _FIELDS},
    "geopotential_height": Variable("m", "geopotential_height", "height of the pressure level"),
}
_HUMIDITIES = {
    "specific_humidity": Variable("kg kg-1", "specific_humidity", "vapour per whole air"),
    "relative_humidity": Variable("1", "relative_humidity", "over liquid water"),
}


class Isobars:
    """`pressure` is (level, point), from the ground to the lid. Beyond them, results are NaN."""

    def __init__(self, wanted: np.ndarray, pressure: np.ndarray) -> None:
        beneath = np.array([np.sum(pressure >= level, axis=0) for level in wanted])
        self._below = np.clip(beneath - 1, 0, len(pressure) - 2)
        floor, ceiling = self._neighbours(pressure)
        with np.errstate(all="ignore"):
            self._share = np.log(floor / wanted[:, None]) / np.log(floor / ceiling)
        self.is_inside = (pressure[0] >= wanted[:, None]) & (wanted[:, None] >= pressure[-1])

    def of(self, values: np.ndarray) -> np.ndarray:
        """From values at the same places as the pressure."""
        floor, ceiling = self._neighbours(values)
        return floor + np.where(self.is_inside, self._share, np.nan) * (ceiling - floor)

    def _neighbours(self, values: np.ndarray) -> list[np.ndarray]:
        return [np.take_along_axis(values, self._below + n, axis=0) for n in (0, 1)]


class PressureLevels:
    """The lowest and highest layers' values hold as far as the ground and the lid."""

    def __init__(self, core: Core, sampler: Sampler, hectopascals: Sequence[float]) -> None:
        self._core, self._sampler = core, sampler
        self.pascals = 100 * np.array(hectopascals, float)
        about = carried_variables(core)
        carried = {n: about[n] for n in core.state.tracers if n not in ON_PRESSURE_LEVELS}
        self.carried = (_HUMIDITIES if core.is_moist else {}) | carried  # since format 6

    def samples(self) -> Iterator[tuple[str, np.ndarray]]:
        isobars = self._isobars()
        for name in (*_FIELDS, *self.carried):
            yield name, isobars.of(np.pad(self._field(name), [(1, 1), (0, 0)], "edge"))
        z, radius = isobars.of(self._sampler.heights()), self._core.grid.heights.radius
        yield "geopotential_height", z / (1 + z / radius) if radius else z

    def warnings(self) -> list[str]:
        is_met = self._isobars().is_inside.any(axis=1)
        self._core.comm.Allreduce(MPI.IN_PLACE, is_met, MPI.LOR)
        return [
            f"warning: the level of {level / 100:g} hPa is now under the ground or above the lid "
            "everywhere, so its values are missing."
            for level in self.pascals[~is_met]
        ]

    def _field(self, name: str) -> np.ndarray:
        sample, state = self._sampler.field, self._core.state
        if name not in _HUMIDITIES or name in state.tracers:
            return sample(name)
        ratios = {kind: sample(kind) for kind in state.water}
        specific = ratios["vapour"] / (
            1 + ratios["vapour"] + condensed(ratios, state.water.values())
        )
        if name == "specific_humidity":
            return specific
        temperature = sample("temperature")
        pressure = sample("rho") * specific * VAPOUR_GAS_CONSTANT * temperature
        return pressure / saturation_pressure(temperature)

    def _isobars(self) -> Isobars:
        sampler, heights = self._sampler, self._sampler.heights()
        pressure, rho = sampler.field("pressure"), sampler.field("rho")
        scale_height = pressure[-1] / (self._core.planet.gravity * rho[-1])
        at_lid = pressure[-1] * np.exp((heights[-2] - heights[-1]) / scale_height)
        column = np.vstack([sampler.field("surface_pressure"), pressure, at_lid])
        return Isobars(self.pascals, column)
