"""The budgets of the true energy and of water, process by process."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from equipoise._errors import UsageError
from equipoise._experiment.times import format_time

from ._runs import Run
from ._style import line_style, saved_figure, time_unit
from ._tables import Columns

# By the total: the ending of each process's column, a title, a unit, and its size in SI.
_BUDGETS = {
    "moist_energy": ("_inflow", "energy", "W/m²", 1.0),
    "water": ("_water_inflow", "water", "mm/day", 1 / 86400),
}


def has_moist_budget(table: Columns) -> bool:
    """Over one step at least. A run that began in an earlier release lacks its first rows."""
    names = [name for total in _BUDGETS for name in (total, f"{total}_remainder")]
    return all(name in table for name in names) and bool(_steps(table).any())


def columns_of_moist_budget(table: Columns) -> set[str]:
    if "moist_energy_remainder" not in table:
        return set()
    own = {name + ending for name in _processes(table) for ending, *_ in _BUDGETS.values()}
    return {*own, "ground_inflow", "lid_inflow", "moist_energy"} | {
        f"{total}_remainder" for total in _BUDGETS
    }


def draw_moist_budget(run: Run, path: Path) -> None:
    table, area = run.diagnostics, _area(run)
    steps, time = _steps(table), table["time"]
    lengths = np.diff(time, prepend=time[0])[steps]
    span = f"{format_time(time[steps][0] - lengths[0])} to {format_time(time[steps][-1])}"
    unit_of_time, seconds = time_unit(time[-1])
    with saved_figure(path, run.heading(f"budgets, {span}"), (11, 7.5), 4, 2) as (_, panels):
        for n, (total, (ending, title, unit, size)) in enumerate(_BUDGETS.items()):
            parts = {name: table[name + ending] for name in _processes(table)}
            parts = {name: part for name, part in parts.items() if np.any(part[steps])}
            remainder = table[f"{total}_remainder"]
            own = [("change", np.diff(table[total], prepend=np.nan)), ("remainder", remainder)]
            per_second = area * size * lengths.sum()
            means = [(k, np.nansum(v[steps]) / per_second) for k, v in [*parts.items(), *own]]
            _draw_bars(panels[2 * n], means)
            panels[2 * n].set(title=f"{title}: declared inflows", xlabel=f"mean ({unit})")
            so_far = np.cumsum(remainder[steps]) / (area * size * np.cumsum(lengths))
            axes = panels[2 * n + 1]
            axes.plot(
                time[steps] / seconds, so_far, marker="o" * (len(so_far) < 4), **line_style(0)
            )
            axes.set(title=f"{title}: the change less those", xlabel=f"time ({unit_of_time})")
            axes.set_ylabel(f"mean so far ({unit})")
            axes.grid(True)


def _draw_bars(axes: Axes, means: list[tuple[str, float]]) -> None:
    """The last two are the change and the remainder."""
    names, values = zip(*means, strict=True)
    colours = [line_style(0)["color"]] * (len(means) - 2) + ["0.6", line_style(1)["color"]]
    labels = [name.replace("_", " ") for name in names]
    bars = axes.barh(range(len(means)), values, color=colours, tick_label=labels)
    axes.bar_label(bars, [f"{value:.3g}" for value in values], padding=3)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.invert_yaxis()


def _steps(table: Columns) -> np.ndarray:
    return np.isfinite(np.diff(table["moist_energy"], prepend=np.nan))


def _processes(table: Columns) -> list[str]:
    names = (name.removesuffix("_water_inflow") for name in table if name.endswith("_water_inflow"))
    return [name for name in names if f"{name}_inflow" in table]


def _area(run: Run) -> float:
    """A slice is as wide as it is long."""
    domain = run.description["domain"]
    try:
        if run.is_sphere:
            return 4 * math.pi * float(domain["radius"]) ** 2
        return float(domain["length"]) * float(domain.get("width") or domain["length"])
    except (KeyError, TypeError, ValueError):
        raise UsageError(f"{run.path / 'run.json'} is damaged: the domain has no size.") from None
