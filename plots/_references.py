"""Profiles from elsewhere, to draw beside a run's."""

import csv
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from equipoise._errors import UsageError

from ._tables import Columns, drawable, read_text

# SI units, which may follow a name as in theta_K, w_variance_m2_s2 or "u (m/s)".
_SI = re.compile(r"(?:(?:k|m|s|kg|pa|1)(?:-?\d)?(?:[_ /*.^]+|$))*")
_SYNONYMS = {"height": "z", "heat_flux": "theta_flux", "total_heat_flux": "theta_flux"}
_GAPS = ("", "na", "n/a", "-")


class Reference(NamedTuple):
    label: str
    columns: Columns  # z, and some of the profiles of statistics.nc


def read_reference(path: Path, names: Collection[str]) -> tuple[Reference, list[str]]:
    """A table with a header, in SI units. Also returns the columns that are none of `names`."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    rows = {n: line for n, line in lines if line.strip(",; \t") and line.lstrip('" \t')[:1] != "#"}
    header = rows.pop(min(rows)) if rows else ""
    delimiter = next((sign for sign in "\t;," if sign in header), None)
    titles = _cells(header, delimiter)
    meant = [_meaning(title, ["z", *names]) for title in titles]
    if "z" not in meant or len(set(filter(None, meant))) < 2 or not rows:
        raise UsageError(
            f"{path} needs a header and rows, with z in m and a profile of statistics.nc in SI "
            f"units, as in z,theta,w_variance. Its header is {header[:60]!r}."
        )
    if repeated := [name for name in meant if name and meant.count(name) > 1]:
        raise UsageError(f"{path} has two columns for {repeated[0]}.")
    columns: dict[str, list[float]] = {name: [] for name in meant if name}
    for number, line in rows.items():
        if len(cells := _cells(line, delimiter)) != len(titles):
            fault = f"there are {len(cells)} values for {len(titles)} columns"
            raise UsageError(f"{path}, line {number}: {fault}.")
        for name, cell in zip(meant, cells, strict=True):
            try:
                if name:
                    text = cell.replace(",", ".") if delimiter == ";" else cell
                    columns[name].append(np.nan if text.lower() in _GAPS else float(text))
            except ValueError:
                raise UsageError(f"{path}, line {number}: {cell[:40]!r} is no number.") from None
    order = np.argsort(columns["z"])
    arrays = {name: drawable(np.array(values)[order]) for name, values in columns.items()}
    unknown = [title for title, name in zip(titles, meant, strict=True) if title and not name]
    return Reference(path.stem, arrays), unknown


def _cells(line: str, delimiter: str | None) -> list[str]:
    if not delimiter:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _meaning(title: str, names: list[str]) -> str:
    """The longest of the names that the title begins with, if only SI units follow."""
    words = re.sub(r"[\s()\[\]]+", "_", title.lower()).strip("_")
    for name in sorted([*names, *_SYNONYMS], key=len, reverse=True):
        if f"{words}_".startswith(f"{name.lower()}_") and _SI.fullmatch(words[len(name) + 1 :]):
            return name if name in names else _SYNONYMS[name]
    return ""
