"""Read back what a run has stored."""

import netCDF4
import numpy as np

from support import read_table


def contents(folder):
    """Everything that a run computed, by name."""
    found = {}
    for name in ("diagnostics.csv", "newton.csv"):
        table = read_table(folder / name)
        found |= {f"{name} {c}": table[c] for c in table.dtype.names if c != "wall_time"}
    with netCDF4.Dataset(folder / "fields.nc") as data:
        found |= {name: variable[:].data for name, variable in data.variables.items()}
    if (folder / "means.nc").exists():
        with netCDF4.Dataset(folder / "means.nc") as data:
            found |= {f"mean {name}": variable[:].data for name, variable in data.variables.items()}
    with np.load(max((folder / "checkpoints").glob("step-*.npz"))) as archive:
        return found | {f"last {n}": archive[n] for n in ("step", "u", "w", "rho", "rho_theta")}
