"""A GIF of a picture, with a frame for each record."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ._records import Records
from ._shading import (
    Picture,
    add_colour_bar,
    caption,
    colour_levels,
    heading,
    layout,
    shade,
)
from ._style import new_figure, render, write_picture

MOST_FRAMES = 200
_DPI = 90


def animate(records: Records, picture: Picture, path: Path) -> None:
    """The colour scale is the still picture's, so a strong start does not wash out the rest."""
    view, count = picture.view, len(records.times)
    scaled_by = picture.records[:1] if records.run.status == "failed" else picture.records
    levels = colour_levels([view.read(record) for record in scaled_by], view.quantity)
    frames: list[Image.Image] = []
    with new_figure(heading(records, view), layout(view, 1)[0]) as (figure, (axes,)):
        for record in np.linspace(0, count - 1, min(count, MOST_FRAMES)).round().astype(int):
            plane = view.read(record)
            for contours in list(axes.collections):
                contours.remove()
            filled = shade(axes, view, plane, levels)
            if not frames:
                add_colour_bar(figure, [axes], view, filled)
            axes.set_title(caption(view, records.times[record], plane))
            frame = Image.open(io.BytesIO(render(figure, _DPI))).convert("RGB")
            frames.append(frame.quantize())
            figure.set_layout_engine("none")  # or the panel would shift with its caption

    pause = int(np.clip(6000 / len(frames), 60, 400))  # ms
    film = io.BytesIO()
    durations = [pause] * (len(frames) - 1) + [1500]
    frames[0].save(
        film,
        format="GIF",
        save_all=True,
        append_images=frames[1:],
        duration=durations if len(frames) > 1 else pause,
        loop=0,
    )
    write_picture(path, film.getvalue())
