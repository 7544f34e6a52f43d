"""The look that all figures share, and how one is made and saved."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from equipoise._errors import UsageError

SIGNED_COLOURS = "RdBu_r"
ORDERED_COLOURS = "viridis"
# Okabe and Ito's palette for the colour-blind, without its pale yellow.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_TITLE_LETTERS_PER_INCH = 10.5
_SETTINGS = {
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10.5,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "figure.dpi": 130,
    "figure.titlesize": 11.5,
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.handlelength": 3.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


class Album(NamedTuple):
    """Where figures go, and as what."""

    folder: Path
    format: str = "png"

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.{self.format}"


def line_style(number: int) -> dict[str, Any]:
    """Keywords for `plot`. Neighbours differ in colour and dash, and no pair recurs before 42."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def time_unit(duration: float) -> tuple[str, float]:
    """The unit that suits a time axis, and the seconds in it."""
    if duration >= 2 * 86400:
        return "days", 86400
    return ("h", 3600) if duration > 7200 else ("s", 1)


def add_legend(owner: Axes | Figure, lines: Sequence[Artist], **options: Any) -> None:
    """Unlike matplotlib's own, this legend keeps labels that start with an underscore."""
    legend = owner.legend(lines, ["-"] * len(lines), **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))


@contextmanager
def new_figure(
    title: str, size: tuple[float, float], count: int = 1, columns: int = 1
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure, `size` inches, with `count` panels. Draw and render it inside the block."""
    with matplotlib.style.context(["default", _SETTINGS]), np.errstate(all="ignore"):
        figure = Figure(figsize=size, layout="constrained")
        FigureCanvasAgg(figure)
        letters = int(_TITLE_LETTERS_PER_INCH * size[0])
        figure.suptitle("\n".join(textwrap.fill(line, letters) for line in title.split("\n")))
        rows = -(-count // columns)
        yield figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


@contextmanager
def saved_figure(
    path: Path, title: str, size: tuple[float, float], count: int = 1, columns: int = 1
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Like `new_figure`, and written to `path` when the block ends, as its suffix says."""
    with new_figure(title, size, count, columns) as (figure, panels):
        yield figure, panels
        write_picture(path, render(figure, path.suffix[1:]))


def render(figure: Figure, format: str, dpi: float | None = None) -> bytes:
    """Titles, labels and legends are taken literally, never as mathtext."""
    _make_literal(figure)
    if format != "png":
        _close_seams(figure)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # Very long names or numbers make a cramped picture, which is still worth having.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure.savefig(picture, format=format, dpi=dpi or "figure")
    return picture.getvalue()


def write_picture(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        is_blocked = isinstance(error, FileExistsError | NotADirectoryError)
        reason = f"{path.parent} is not a folder" if is_blocked else error.strerror
        raise UsageError(f"cannot write {path}: {reason}. Choose another --output.") from None


def _close_seams(figure: Figure) -> None:
    """Viewers smooth the edge of each filled shape, and the background would show between two."""
    for axes in figure.axes:
        for shapes in axes.collections:
            if isinstance(shapes, QuadMesh) or (isinstance(shapes, ContourSet) and shapes.filled):
                shapes.set(edgecolor="face", linewidth=0.5, joinstyle="round")


def _make_literal(figure: Figure) -> None:
    texts = list(figure.texts)
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    for legend in itertools.chain(figure.legends, (axes.get_legend() for axes in figure.axes)):
        texts += legend.get_texts() if legend else []
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))

    def legible(letter: str) -> str:
        # Letters that the font lacks would all be the same empty box.
        is_known = letter == "\n" or font.get_char_index(ord(letter))
        return letter if is_known else ascii(letter)[1:-1]

    for text in texts:
        text.set(parse_math=False, text="".join(map(legible, text.get_text())))
