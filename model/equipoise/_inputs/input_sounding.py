"""The `input_sounding` of WRF, CM1 and ERF."""

from itertools import takewhile

import numpy as np

from equipoise._errors import UsageError
from equipoise._experiment.planet import Planet
from equipoise._inputs.profile import Sounding
from equipoise._inputs.text import Line, is_number, read_columns, refuse, split_table

_SURFACE = ("pressure (hPa)", "θ (K)", "vapour (g/kg)")
_LIMITS = {
    "height (m)": (0, 200_000, "Heights count from the ground."),
    "θ (K)": (150, 100_000, "Is it in Celsius, or are the columns in another order?"),
    "vapour (g/kg)": (0, 50, "Is it a relative humidity, or a mark for a missing value?"),
    "u (m/s)": (-200, 200, "Is it a direction, or a mark for a missing value?"),
    "v (m/s)": (-200, 200, "Is it a direction, or a mark for a missing value?"),
}
_LEVEL = tuple(_LIMITS)


def read_input_sounding(lines: list[Line], planet: Planet) -> Sounding:
    _, rows = split_table(lines)
    if len(rows) < 2:
        raise UsageError(
            "it holds no sounding: neither an input_sounding's surface line and levels, nor a "
            "radiosonde's table, whose header names the pressure, height and temperature."
        )
    # Fortran ignores any text after the numbers.
    counts = [len(list(takewhile(is_number, row.cells))) for row in rows]
    if counts[:2] == [6, 5]:
        raise rows[0].error(
            "six numbers start the input_sounding of WRF's single-column model, which is another "
            f"format. Give {', '.join(_SURFACE)}, and then lines of {', '.join(_LEVEL)}."
        )
    for row, count in zip(rows, counts, strict=True):
        what, names = ("the surface line", _SURFACE) if row is rows[0] else ("a level", _LEVEL)
        if count != len(names):
            then = f", and then {row.cells[count][:40]!r}" if count < len(row.cells) else ""
            raise row.error(
                f"{what} of an input_sounding needs {len(names)} numbers: {', '.join(names)}. "
                f"This has {count}{then}."
            )
    # The surface line has its θ and vapour in the levels' columns.
    rows[0] = rows[0]._replace(cells=rows[0].cells[:3])
    columns = read_columns(rows, {name: at for at, name in enumerate(_LEVEL)})
    table = np.column_stack(list(columns.values()))
    (pressure, *surface), table = table[0, :3], table[1:]
    if not 0.3 < 100 * pressure / planet.reference_pressure < 1.2:
        raise rows[0].error(f"its pressure, {pressure:g}, must be in hPa, not in Pa, kPa or bar.")
    for name, (least, most, hint) in _LIMITS.items():
        wrong = (columns[name] < least) | (columns[name] > most)
        refuse(rows, wrong, f"{name} is {{:g}}, outside {least} to {most}. {hint}", columns[name])
    _check_levels(table, surface[0], rows[1:])
    remarks = [f"read an input_sounding with {len(table)} levels, up to {table[-1, 0]:.0f} m"]
    if table[0, 0] > 0:
        table = np.vstack([[0, *surface, *_surface_wind(table)], table])
    elif not np.allclose(table[0, 1:3], surface, atol=0.01):
        remarks.append("the level at 0 m replaces the surface line's θ and vapour, which differ")
    z, theta, vapour, u, v = table.T
    levels = {"z": z, "theta": theta, "vapour": vapour / 1000, "u": u, "v": v}
    return Sounding(100 * pressure, levels, planet, remarks)


def _check_levels(table: np.ndarray, surface_theta: float, rows: list[Line]) -> None:
    z, theta, vapour = table.T[:3]
    refuse(rows[1:], np.diff(z) <= 0, "the height, {:g} m, is not above the last, {:g}.", z[1:], z)
    if z[-1] < 100:
        raise rows[-1].error(f"the top is at {z[-1]:g}. Heights must be in m, not in km.")
    fall = np.maximum.accumulate(np.maximum(theta, surface_theta)) - theta
    hint = "It must be the potential temperature, not the temperature."
    refuse(rows, fall > 20, "θ is {:g} K, far less than below it. " + hint, theta)
    # Air this dry is found only in polar winter. Less still is a way to say that there is none.
    if 1e-4 < vapour.max() < 0.04 and z[0] < 5000 and surface_theta > 240:
        raise rows[vapour.argmax()].error(
            f"the most vapour is {vapour.max():g}, which looks like kg/kg. "
            "Give it in g/kg, or 0 for dry air."
        )


def _surface_wind(table: np.ndarray) -> np.ndarray:
    """Extrapolated, as in CM1, but by no more than the change between the first two levels."""
    if len(table) == 1:
        return table[0, 3:]
    first, second = table[:2]
    return first[3:] - (second[3:] - first[3:]) * min(1, first[0] / (second[0] - first[0]))
