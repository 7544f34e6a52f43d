"""The plot of a refinement study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter

from ._style import add_legend, line_style, saved_figure

_AXES = {"dt": "time step (s)", "cells": "cells per edge", "tolerance": "Newton's tolerance"}
_MARKERS = "osD^vP*"


def draw_convergence(rows: Sequence[dict[str, Any]], axis: str, title: str, path: Path) -> None:
    """A panel for each quantity and a line for each variant, with the expected slopes in grey."""
    quantities, variants = (
        list(dict.fromkeys(r[k] for r in rows)) for k in ("quantity", "variant")
    )
    columns = min(len(quantities), 3)
    size = max(4.4 * columns, 7), 4.0 * -(-len(quantities) // columns) + 0.3 * len(variants) ** 0.9
    with saved_figure(path, f"convergence: {title}", size, len(quantities), columns) as drawn:
        figure, panels = drawn
        lines = {}
        for axes, quantity in zip(panels, quantities, strict=True):
            slopes: dict[float, tuple[np.ndarray, float]] = {}
            shown = [row for row in rows if row["quantity"] == quantity]
            for number, variant in enumerate(variants):
                own = [row for row in shown if row["variant"] == variant]
                x, y = (np.array([row[name] for row in own]) for name in (axis, "value"))
                marker = _MARKERS[number % len(_MARKERS)]
                (lines[variant],) = axes.plot(
                    x, y, label=variant, marker=marker, **line_style(number)
                )
                if own and (order := own[-1]["expected_order"]):
                    slopes[order] = x, min(y[-1], slopes.get(order, (x, np.inf))[1])
            for order, (x, finest) in slopes.items():
                ratio = x[-1] / x if axis in ("cells", "levels") else x / x[-1]
                guide = 0.6 * finest * ratio**order
                axes.plot(x, guide, color="0.55", linewidth=0.9)
                middle = np.sqrt(x[0] * x[-1]), np.sqrt(guide[0] * guide[-1])
                axes.annotate(
                    f"order {order:g}",
                    middle,
                    (0, -16),
                    textcoords="offset points",
                    ha="right" if axis in ("cells", "levels") else "left",
                    color="0.4",
                )
            values = np.array([row["value"] for row in shown])
            spans_decades = values.max() > 0 and (slopes or values.max() > 100 * values.min())
            axes.set(xscale="log", xlabel=_AXES.get(axis, axis), title=quantity)
            if spans_decades:
                axes.set_yscale("log", nonpositive="mask")
            if axis != "tolerance":
                ticks = sorted({row[axis] for row in shown})
                axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
                axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(True)
        if any(variants):
            add_legend(
                figure, list(lines.values()), loc="outside lower center", ncols=min(columns + 1, 3)
            )
