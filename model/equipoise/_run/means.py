"""Time and zonal means, gathered during a run, carried by its checkpoints, and kept in means.nc."""

from pathlib import Path

import numpy as np

from equipoise._geometry.state import State
from equipoise._run.folder import replacing
from equipoise._run.netcdf import VARIABLES, add_variable, new_dataset, reserve
from equipoise._run.sampling import Sampler
from equipoise.constants import GAS_CONSTANT

_MEANS = {
    **{name: VARIABLES[name] for name in ("u", "v", "w", "theta", "pressure")},
    "temperature": ("K", "air_temperature", "temperature"),
    "temperature_variance": ("K2", "", "variance of the temperature about its zonal mean"),
}
_SUMS, _TIMES = "mean_sums", "mean_times"  # in a checkpoint


class ZonalMeans:
    """In a box the means are along x. Only rank 0 holds the sums."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self.arrays: dict[str, np.ndarray] = {}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.arrays = {name: arrays[name] for name in (_SUMS, _TIMES) if name in arrays}

    def sample(self, state: State, time: float) -> None:
        sampled = (
            self._sampler.field(name, state) for name in ("u", "v", "w", "theta", "pressure", "rho")
        )
        fields = [field for field in sampled if field is not None]
        if fields:
            *fields, rho = fields
            temperature = fields[-1] / (GAS_CONSTANT * rho)
            means = [field.mean(axis=-1) for field in (*fields, temperature)]
            self.arrays = {
                _SUMS: self.arrays.get(_SUMS, 0) + np.array([*means, temperature.var(axis=-1)]),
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
