"""What the measures of all the cases are made of."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from equipoise.plots._records import Records
from equipoise.plots._runs import Run

Measure = Callable[..., float]  # of the folders of an entry's runs
Figures = dict[str, Measure]


def finite(values: np.ndarray) -> np.ndarray:
    """The place of an extreme, or a count, would hide a NaN."""
    if not np.isfinite(values).all():
        raise ValueError("the output holds values that are not finite")
    return values


def record_at(records: Records, time: float) -> int:
    if not (found := np.flatnonzero(np.isclose(records.times, time))).size:
        raise ValueError(f"there is no record at {time:g} s")
    return int(found[0])


def diagnostics(folder: Path) -> dict[str, np.ndarray]:
    """A table that has lost rows would understate a drift."""
    run = Run(folder)
    table, end = run.diagnostics, run.description["time"]
    is_whole = np.array_equal(table["step"], np.arange(len(table["step"])))
    if not (is_whole and np.isclose(table["time"][-1], end, rtol=1e-9, atol=0)):
        raise ValueError("diagnostics.csv lacks some of the run's steps")
    return table


def step_lengths(table: dict[str, np.ndarray]) -> np.ndarray:
    """Of the steps that led to each row but the first. Older runs have no column for them."""
    return table["dt"][1:] if "dt" in table else np.diff(table["time"])


def field_at(folder: Path, name: str, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values as (z, y, x), and the coordinates z and x."""
    with Records(Run(folder)) as records:
        return finite(records.volume(name, record_at(records, time))), records.z, records.x


def crossing(points: np.ndarray, values: np.ndarray, level: float) -> float:
    """The last place where the values fall through `level`."""
    above = np.flatnonzero(values > level)
    if not above.size or (last := above[-1]) == len(values) - 1:
        raise ValueError(f"the values do not end below {level:g}, or never exceed it")
    return float(np.interp(level, values[[last + 1, last]], points[[last + 1, last]]))


def parts(names: list[str], measure: Callable[[Path], tuple[float, ...]]) -> Figures:
    """A figure for each of the numbers that `measure` returns."""

    def part(index: int, folder: Path) -> float:
        return float(measure(folder)[index])

    return {name: partial(part, index) for index, name in enumerate(names)}
