"""Time and zonal means, gathered during a run, carried by its checkpoints, and kept in means.nc."""

from pathlib import Path

import numpy as np

from equipoise._experiment.fields import FIELDS, Fields, Use, names_for
from equipoise._experiment.planet import Planet
from equipoise._files.folder import replacing
from equipoise._files.netcdf import add_variable, new_dataset, reserve
from equipoise._model.sampling import Sampler

# Checkpoints hold the sums in this order.
_MEANS = {
    **{name: FIELDS[name][:3] for name in names_for(Use.MEAN)},
    "temperature_variance": ("K2", "", "variance of the temperature about its zonal mean"),
}
_SUMS, _TIMES = "mean_sums", "mean_times"  # in a checkpoint


class ZonalMeans:
    """In a box the means are along x. Only rank 0's sums count."""

    def __init__(self, sampler: Sampler, planet: Planet) -> None:
        self._sampler, self._planet = sampler, planet
        self.arrays: dict[str, np.ndarray] = {}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = {name: arrays[name] for name in (_SUMS, _TIMES) if name in arrays}

    def sample(self, time: float) -> None:
        # The temperature follows from what is sampled, so that it obeys the gas law at each point.
        names = [name for name in names_for(Use.MEAN) if name != "temperature"]
        fields = Fields(self._planet, **{n: self._sampler.field(n) for n in (*names, "rho")})
        mean_of = self._sampler.row_means
        means = {name: mean_of(fields[name]) for name in names_for(Use.MEAN)}
        departure = fields["temperature"] - means["temperature"][:, self._sampler.rows]
        self.arrays = {
            _SUMS: self.arrays.get(_SUMS, 0) + np.array([*means.values(), mean_of(departure**2)]),
            _TIMES: np.append(self.arrays.get(_TIMES, []), time),
        }

    def write(self, path: Path, title: str, axes: dict[str, np.ndarray]) -> None:
        """`axes` holds z, and the latitude or y."""
        if not self.arrays:
            path.unlink(missing_ok=True)  # it may be from beyond the checkpoint that we resumed
            return
        sums, times = self.arrays[_SUMS], self.arrays[_TIMES]
        with replacing(path) as partial:
            reserve(partial, sums.nbytes + 2**16)
            with new_dataset(partial, f"time and zonal means of {title}", axes) as data:
                data.setncatts(
                    {"samples": len(times), "first_time": times[0], "last_time": times[-1]}
                )
                for (name, attributes), total in zip(_MEANS.items(), sums, strict=True):
                    add_variable(data, name, tuple(axes), *attributes)[:] = total / len(times)
