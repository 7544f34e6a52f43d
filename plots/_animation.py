"""A GIF of a picture, with a frame for each record."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ._framing import visible
from ._pictures import Picture, heading, layout
from ._records import Records
from ._shading import add_colour_bar, add_key, caption, colour_levels, draw_lines, shade
from ._style import new_figure, render, write_picture

MOST_FRAMES = 200
_DPI = 90


def animate(records: Records, picture: Picture, path: Path) -> None:
    """The colour scale is the still picture's, so a strong start does not wash out the rest."""
    views, count = picture.views, len(records.times)
    scaled_by = picture.records[:1] if records.run.status == "failed" else picture.records
    scales = [colour_levels([visible(v, v.read(n)) for n in scaled_by], v.quantity) for v in views]
    size, columns, *_ = layout(picture._replace(records=[0]))
    frames: list[Image.Image] = []
    with new_figure(heading(records, picture), size, len(views), columns) as (figure, panels):
        add_key(figure, views)
        for record in np.linspace(0, count - 1, min(count, MOST_FRAMES)).round().astype(int):
            for axes, view, levels in zip(panels, views, scales, strict=True):
                plane = view.read(record)
                for contours in list(axes.collections):
                    contours.remove()
                filled = shade(axes, view, plane, levels)
                draw_lines(axes, view, record)
                if not frames:
                    add_colour_bar(figure, [axes], view, filled)
                axes.set_title(caption(view, records.times[record], plane))
                axes.label_outer()
            frame = Image.open(io.BytesIO(render(figure, "png", _DPI))).convert("RGB")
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
