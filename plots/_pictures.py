"""A figure of one or more views, with a panel for each record."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._framing import visible
from ._records import Records
from ._shading import WIDE, add_colour_bar, add_key, caption, colour_levels, draw_lines, shade
from ._style import saved_figure
from ._views import View

_WIDEST, _TALLEST = 9.5, 8.0  # inches, of all panels together
_NARROW = 3.0  # inches, below which a panel's caption takes two lines


class Picture(NamedTuple):
    """Views that stand `beside` the first have its axes, and colours of their own."""

    view: View
    records: list[int]
    beside: tuple[View, ...] = ()

    @property
    def views(self) -> tuple[View, ...]:
        return self.view, *self.beside


class Layout(NamedTuple):
    size: tuple[float, float]  # inches
    columns: int
    panels: np.ndarray  # their numbers, as (view, record)
    is_narrow: bool


def layout(picture: Picture) -> Layout:
    """Time runs down wide panels, and across others."""
    shape, views, times = picture.view.shape, len(picture.views), len(picture.records)
    numbers = np.arange(views * times)
    if shape >= WIDE:
        columns, panels = views if times > 1 else 1, numbers.reshape(times, views).T
        width, bars = 7.0 if shape < 3 else 9.0, columns
    else:
        columns, panels = times if times > 1 else views, numbers.reshape(views, times)
        width, bars = 4.8 * shape if shape < 1 else 4.2 * shape**0.5, 1 if times > 1 else views
    rows = views * times // columns
    width = min(width, _WIDEST / columns, _TALLEST * shape / rows)
    is_narrow, has_key = width < _NARROW, any(view.lines for view in picture.views)
    size = (
        max(columns * (width + 0.15) + 1.15 * bars + 0.6, 6.5),
        rows * (width / shape + (0.6 if is_narrow else 0.45)) + 1.1 + 0.3 * has_key,
    )
    return Layout(size, columns, panels, is_narrow)


def heading(records: Records, picture: Picture) -> str:
    """Views at one place name it once."""
    *titles, last = (view.title for view in picture.views)
    for word in (" at ", " on "):
        if word in last:
            titles = [title.removesuffix(last[last.index(word) :]) for title in titles]
    return records.run.heading(" and ".join([*titles, last]))


def available(picture: Picture, records: Records) -> Picture | None:
    """Without the views and lines whose variables `fields.nc` lacks."""
    first = picture.records[0]
    views = [
        replace(view, lines=tuple(x for x in view.lines if records.allows(x.read, first)))
        for view in picture.views
        if records.allows(view.read, first)
    ]
    return Picture(views[0], picture.records, tuple(views[1:])) if views else None


def draw_picture(records: Records, picture: Picture, path: Path) -> None:
    size, columns, numbers, is_narrow = layout(picture)
    title, count = heading(records, picture), len(picture.records)
    # The last state of a failed run would wash out the others, so it gets its own scale.
    split = count - 1 if records.run.status == "failed" else count
    with saved_figure(path, title, size, numbers.size, columns) as (figure, panels):
        for view, own in zip(picture.views, numbers, strict=True):
            for group in (slice(split), slice(split, None)):
                if not (shown := picture.records[group]):
                    continue
                planes, places = [view.read(n) for n in shown], [panels[n] for n in own[group]]
                levels = colour_levels([visible(view, plane) for plane in planes], view.quantity)
                for axes, record, plane in zip(places, shown, planes, strict=True):
                    filled = shade(axes, view, plane, levels)
                    draw_lines(axes, view, record)
                    text = caption(view, records.times[record], plane)
                    axes.set_title(text.replace(":  ", "\n", 1) if is_narrow else text)
                    axes.label_outer()
                add_colour_bar(figure, places, view, filled)
        add_key(figure, picture.views)
