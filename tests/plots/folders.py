"""Small folders of runs, whose fields and series are known formulas."""

import csv
import json

import netCDF4
import numpy as np

from equipoise._cli.plot import command
from equipoise.plots import _figures, _records, _runs

DAY = 86400
DOMAINS = {
    "sphere": {"kind": "sphere", "height": 8000.0},
    "box": {"kind": "box", "height": 8000.0, "length": 1000.0, "width": 1000.0},
    "slice": {"kind": "box", "height": 8000.0, "length": 1000.0, "width": None},
}
Z = np.array([1000.0, 3000.0, 5000.0, 7000.0])
VARIABLES = ("u", "v", "w", "rho", "theta", "exner", "pressure", "vorticity")
MOIST = {"water": 7.0, "precipitation": 1.0, "physics_energy": 0.5}


def row(step, time):
    return {
        "step": step,
        "time": time,
        "mass": 8.0 + step,
        "rho_theta": 2400.0,
        "kinetic_horizontal": 5.0,
        "kinetic_vertical": 0.0,
        "potential": 30.0 - step,
        "internal": 65.0,
        "energy": 100.0 - step,
        "newton_iterations": 2,
        "potential_to_kinetic": 3.0,
        "internal_to_kinetic_vertical": -2.0,
        "internal_to_kinetic_horizontal": 7.0,
        "viscosity_energy": -0.75,
        "damping_energy": 0.0,
        "forcing_energy": 0.0,
        "energy_remainder": -0.25,
    }


def make_run(folder, domain="slice", times=(0, 10, 20), last=None, columns=None, **description):
    """Record n holds θ′ = n sin(2πx/L), and n (y + z/1000) elsewhere. `last` fills the last."""
    folder.mkdir(parents=True)
    description = {
        "format": 1,
        "case": "mine",
        "figures": "",
        "settings": {"dt": 10.0, "integrator": "exact", "end_time": 20.0},
        "parameters": {},
        "petsc_options": {},
        "domain": DOMAINS[domain],
        "ranks": 1,
        "status": "finished",
        **description,
    }
    (folder / "run.json").write_text(json.dumps(description, indent=2))
    rows = [row(*pair) | (columns or {}) for pair in enumerate(times)]
    updates = [
        {"step": step, "time": time, "iteration": n} | dict.fromkeys(_runs.UNKNOWNS, step / 10**n)
        for step, time in enumerate(times)
        for n in (1, 2)
        if step
    ]
    for name, content in {"diagnostics.csv": rows, "newton.csv": updates}.items():
        if content:
            with (folder / name).open("w", encoding="utf-8", newline="") as file:
                table = csv.DictWriter(file, list(content[0]), lineterminator="\n")
                table.writeheader()
                table.writerows(content)

    def fields(time, x, y, z):
        n = list(times).index(time)
        values = dict.fromkeys(VARIABLES, n * (y + z / 1000))
        values["theta"] = 300 + z / 100 + n * np.sin(np.pi * np.arange(8) / 4)
        values["surface_pressure"] = 1e5 + 100 * n * y[0]
        if last is not None and time == times[-1]:
            values = {name: np.resize(last, field.shape) for name, field in values.items()}
        return values

    write_fields(folder, fields, times, (4, {"sphere": 7, "box": 8, "slice": 1}[domain], 8))
    return folder


def write_fields(folder, fields, times, shape, ground=None, precision="f8", **sizes):
    """`fields(time, x, y, z)` sees true heights. `sizes` change the domain's."""
    description = json.loads((folder / "run.json").read_text())
    domain = description["domain"] = description["domain"] | sizes
    (folder / "run.json").write_text(json.dumps(description, indent=2))
    (nz, ny, nx), lid = shape, domain["height"]
    axes = {"z": lid * (np.arange(nz) + 0.5) / nz}
    if domain["kind"] == "sphere":
        axes |= {"lat": np.linspace(-90, 90, ny), "lon": 360 * np.arange(nx) / nx}
    else:
        axes["y"] = (domain["width"] or 0) * np.arange(ny) / ny
        axes["x"] = domain["length"] * np.arange(nx) / nx
    z, y, x = np.meshgrid(*axes.values(), indexing="ij")
    space = tuple(axes)
    with netCDF4.Dataset(folder / "fields.nc", "w", format="NETCDF3_64BIT_OFFSET") as data:
        for name, values in {"time": np.array(times), **axes}.items():
            data.createDimension(name, None if name == "time" else len(values))
            data.createVariable(name, "f8", (name,))[:] = values
        if ground:
            surface = ground(x[0], y[0])
            z = surface + z * (1 - surface / lid)
            data.createVariable("surface_altitude", "f8", space[1:])[:] = surface
            data.createVariable("altitude", "f8", space)[:] = z
        data.createVariable("theta_background", "f8", space)[:] = 300 + z / 100
        for n, time in enumerate(times):
            for name, values in fields(time, x, y, z).items():
                if not n:
                    data.createVariable(name, precision, ("time", *space[-values.ndim :]))
                data[name][n] = values
    return folder


def bump(*distances):
    return np.exp(-sum(distance**2 for distance in distances))


def plot(*arguments):
    command([str(argument) for argument in arguments])


def pictures(folder):
    records = _records.Records(_runs.Run(folder))
    return _figures.pictures_of(records)


def curve(figure, title, number=0):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return axes.lines[number].get_ydata()
