"""Figures of the diagnostics against time, for one run or for several overlaid."""

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from equipoise._experiment.times import format_time

from ._diagnostics import BUDGET, ITERATIONS, RELATIVE, TOTAL, Series, series_figures
from ._runs import UNKNOWNS, Run
from ._style import Album, add_legend, line_style, saved_figure, time_unit
from ._tables import Columns

Runs = Mapping[str, Run]  # by label

_ROUND_OFF = 2e-15
_FEWEST_FOR_CLOSE_UP = 100  # steps
_SYMBOLS = dict(zip(UNKNOWNS, ("w", "ρ", "ρθ", "Π"), strict=True))


def draw_series(runs: Runs, album: Album, prefix: str = "") -> Iterator[Path]:
    """Write each figure that the runs have the columns for, and yield its path."""
    for name, (title, present) in series_figures(runs.values()).items():
        path = album.path(prefix + name)
        if len(runs) == 1 and name == "budget" and BUDGET[-1] in present:
            _draw_budget(runs, title, present, path)
        else:
            with _figure(runs, title, path, len(present)) as panels:
                for axes, series in zip(panels, present, strict=True):
                    _overlay(axes, runs, series)
        yield path
    if any(run.newton or ITERATIONS.is_in(run.diagnostics) for run in runs.values()):
        _draw_newton(runs, path := album.path(f"{prefix}newton"))
        yield path


def draw_close_up(run: Run, name: str, fraction: float, album: Album) -> Iterator[Path]:
    """One figure again, from this fraction of the run onwards, if it has enough steps for that."""
    time, figures = run.diagnostics["time"], series_figures([run])
    if name in figures and len(time) >= _FEWEST_FOR_CLOSE_UP:
        (title, present), runs, start = figures[name], {"": run}, fraction * time[-1]
        path = album.path(f"{name}_late")
        with _figure(runs, f"{title} from t = {format_time(start)}", path, len(present)) as panels:
            for axes, series in zip(panels, present, strict=True):
                _plot(axes, runs, run, series, start, **line_style(0))
                axes.set_title(series.title)
        yield path


@contextmanager
def _figure(runs: Runs, title: str, path: Path, count: int) -> Iterator[list[Axes]]:
    """Panels, with a key to the runs below them if there are several."""
    owners = {run.title if len(runs) == 1 else run.description["case"] for run in runs.values()}
    title = f"{owners.pop()}: {title}" if len(owners) == 1 else title
    grids = {run.grid for run in runs.values()}
    title = f"{title}\n{grids.pop()}".rstrip() if len(grids) == 1 else title  # or the key has them
    labels = [textwrap.fill(label, 110) for label in runs] if len(runs) > 1 else []
    is_one_row = sum(len(label) + 10 for label in labels) < 120
    key_rows = bool(labels) if is_one_row else sum(label.count("\n") + 1 for label in labels)
    columns = 3 if count > 4 or count == 3 else min(count, 2)
    size = (3.5 + 3.5 * columns, 3.1 * -(-count // columns) + 0.9 + 0.25 * key_rows)
    with saved_figure(path, title, size, count, columns) as (figure, panels):
        yield panels
        if labels:
            lines = [Line2D([], [], label=text, **line_style(n)) for n, text in enumerate(labels)]
            ncols = len(labels) if is_one_row else 1
            add_legend(figure, lines, loc="outside lower center", ncols=ncols)


def _overlay(axes: Axes, runs: Runs, series: Series) -> None:
    for number, run in enumerate(runs.values()):
        if series.is_in(run.diagnostics):
            _plot(axes, runs, run, series, **line_style(number))
    axes.set_title(series.title)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.text(0.5, 0.5, "no values", ha="center", color="0.4", transform=axes.transAxes)
    if series.is_logarithmic:
        _make_logarithmic(axes)
    elif series.axis_label == RELATIVE and not np.abs(axes.dataLim.intervaly).max() > _ROUND_OFF:
        axes.set_ylim(-_ROUND_OFF, _ROUND_OFF)  # or the last bit would fill the panel


def _plot(
    axes: Axes, runs: Runs, run: Run, series: Series, start: float = 0, **style: Any
) -> Line2D:
    end = max(other.diagnostics["time"][-1] for other in runs.values())
    unit, seconds = time_unit(end)
    shown = run.diagnostics["time"] >= start
    time, values = run.diagnostics["time"][shown] / seconds, series.values(run.diagnostics)[shown]
    (line,) = axes.plot(time, values, marker="o" if len(time) < 4 else "", linewidth=1.1, **style)
    axes.set(xlabel=f"time ({unit})", ylabel=series.axis_label)
    axes.set_xlim(start / seconds, end / seconds or 1)
    axes.grid(True)
    return line


def _make_logarithmic(axes: Axes) -> None:
    """Zeros leave gaps. With nothing else to show, the axis stays linear."""
    if any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")


def _draw_budget(runs: Runs, title: str, parts: list[Series], path: Path) -> None:
    (run,) = runs.values()
    with _figure(runs, title, path, 2) as (sources, remainder):
        lines = [
            _plot(sources, runs, run, series, label=series.title.split(":")[0], **line_style(n))
            for n, series in enumerate([TOTAL, *parts])
        ]
        lines[0].set(color="0.75", linewidth=4)  # one part often lies right on top of it
        sources.set_title("the change of energy, and its parts")
        add_legend(sources, lines, loc="best", fontsize=9)
        _overlay(remainder, runs, BUDGET[-1])
        remainder.lines[0].set(color=lines[-1].get_color())


def _draw_newton(runs: Runs, path: Path) -> None:
    """One run has its unknowns in one panel. Several have a panel for each unknown."""
    recorded = {number: run.newton for number, run in enumerate(runs.values()) if run.newton}
    times = dict.fromkeys(format_time(table["time"][0]) for table in recorded.values())
    when = f"at t = {next(iter(times))}" if len(times) == 1 else "at the last record"
    count = 0 if not recorded else 1 if len(runs) == 1 else len(UNKNOWNS)
    with _figure(runs, "Newton's method", path, count + 1) as (*panels, iterations):
        if count == 1:
            lines = [
                _plot_updates(panels[0], recorded[0], name, number)
                for number, name in enumerate(UNKNOWNS)
            ]
            add_legend(panels[0], lines, loc="best", fontsize=9)
            panels[0].set_title(f"the worst column {when}")
        elif count:
            for axes, name in zip(panels, UNKNOWNS, strict=True):
                for number, table in recorded.items():
                    _plot_updates(axes, table, name, number)
                axes.set_title(f"{_SYMBOLS[name]} in the worst column {when}")
        for axes in panels:
            _make_logarithmic(axes)
        _overlay(iterations, runs, ITERATIONS)
        for line in iterations.lines:
            line.set_drawstyle("steps-pre")
        iterations.set_ylim(0, max(1, iterations.dataLim.y1) + 0.5)
        iterations.yaxis.set_major_locator(MaxNLocator(integer=True))


def _plot_updates(axes: Axes, table: Columns, name: str, number: int) -> Line2D:
    marker = "osD^v"[number % 5]
    (line,) = axes.plot(
        table["iteration"], table[name], marker=marker, label=_SYMBOLS[name], **line_style(number)
    )
    axes.set(xlabel="iteration", ylabel="relative update")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(True)
    return line
