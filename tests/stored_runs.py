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
        found |= {name: np.ma.getdata(variable[:]) for name, variable in data.variables.items()}
    others = {"mean": "means.nc", "isobaric": "pressure_levels.nc", "statistics": "statistics.nc"}
    for label, file in others.items():
        if (folder / file).exists():
            with netCDF4.Dataset(folder / file) as data:
                found |= {f"{label} {n}": np.ma.filled(v[:], 0) for n, v in data.variables.items()}
    with np.load(max((folder / "checkpoints").glob("step-*.npz"))) as archive:
        return found | {f"last {n}": archive[n] for n in ("step", "u", "w", "rho", "rho_theta")}


def bytes_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def differences(folder, reference):
    """The names of what the two runs did not compute alike."""
    actual, expected = contents(folder), contents(reference)
    return [name for name in expected if not np.array_equal(actual[name], expected[name])]
