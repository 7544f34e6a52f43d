"""Reading a sounding, in whichever format it comes."""

import os
import re

import numpy as np

from equipoise._experiment.planet import Planet
from equipoise._inputs.input_sounding import read_input_sounding
from equipoise._inputs.profile import Sounding
from equipoise._inputs.radiosonde import from_observations
from equipoise._inputs.tables import read_table
from equipoise._inputs.text import Line, read_lines, reading

_IGRA_HEADER = re.compile(r"#[A-Z]{2}\w{9} (\d{4} \d\d \d\d \d\d) \d{4} +(\d+) ")
# Each column's first and last character, and what its whole numbers are divided by.
_IGRA = {"p_Pa": (10, 15, 1), "z_m": (17, 21, 1), "T_C": (23, 27, 10), "RH_%": (29, 33, 10)}
_IGRA |= {"dpdp_C": (35, 39, 10), "drct": (41, 45, 1), "speed_m/s": (47, 51, 10)}


def read_sounding(path: str | os.PathLike[str], planet: Planet) -> Sounding:
    """From an `input_sounding`, or from a radiosonde's table."""
    with reading("sounding", path) as file:
        lines, remarks = _from_igra(_from_spc(read_lines(file)))
        if observations := read_table(lines):
            observations.remarks.extend(remarks)
            return from_observations(observations, planet)
        return read_input_sounding(lines, planet)


def _from_spc(lines: list[Line]) -> list[Line]:
    """The rows between %RAW% and %END% get a header. Any other file stays as it is."""
    table, is_inside = [], False
    for line in lines:
        if mark := re.match(r"\s*%(RAW|END)%", line.text):
            is_inside = mark[1] == "RAW"
            table += [Line(line.number, "PRES,HGHT,TEMP,DWPT,DRCT,SKNT")] * is_inside
        elif is_inside and not re.fullmatch(r"(\s*-9999[.0]*\s*,?)+", line.text):  # an empty row
            table.append(line)
    return table or lines


def _from_igra(lines: list[Line]) -> tuple[list[Line], list[str]]:
    """IGRA 2's first ascent as CSV, and which it is. Any other file stays as it is."""
    ascents = [(at, h) for at, line in enumerate(lines) if (h := _IGRA_HEADER.match(line.text))]
    if not ascents:
        return lines, []
    start, (date, count) = ascents[0][0], ascents[0][1].groups()
    body = lines[start + 1 : ascents[1][0] if ascents[1:] else None]
    if len(body) != int(count):
        raise lines[start].error(f"this IGRA ascent has {len(body)} of its {count} levels.")
    table = np.array([_igra_row(line) for line in body]).reshape(-1, len(_IGRA))
    pressure, height = table.T[:2]
    # Winds at set heights come last, with no pressure.
    if (both := (pressure > 0) & ~np.isnan(height)).any():
        between = np.interp(height, height[both], np.log(pressure[both]), np.nan, np.nan)
        pressure[:] = np.where(np.isnan(pressure), np.exp(between), pressure)
    order = [n for n in np.argsort(-pressure, kind="stable") if not np.isnan(pressure[n])]
    rows = [Line(body[n].number, ",".join(map(str, table[n]))) for n in order]
    remark = "it is IGRA's ascent of {}-{}-{}, {} UTC".format(*date.split())
    if (total := len(ascents)) > 1:
        remark = f"warning: {remark}, the first of {total}. For another, delete those above it"
    return [Line(lines[start].number, ",".join(_IGRA)), *rows], [remark]


def _igra_row(line: Line) -> list[float]:
    cells = [(line.text[first - 1 : last], scale) for first, last, scale in _IGRA.values()]
    if len(line.text) < 51 or not all(re.fullmatch(r" *-?[0-9]+", cell) for cell, _ in cells):
        raise line.error("its numbers are not in the columns of IGRA 2's sounding data.")
    return [np.nan if int(cell) in (-9999, -8888) else int(cell) / scale for cell, scale in cells]
