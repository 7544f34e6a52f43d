"""Draw where each field lives in one cell, for docs/equations.md.

python scripts/draw_staggering.py [PICTURE]
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.polynomial import Legendre

DEGREE, LAYERS = 3, 2
GALLERY = Path(__file__).resolve().parents[1] / "plots" / "gallery"

# Along a cell from 0 to 1, and upward in layers.
GAUSS = (Legendre.basis(DEGREE).roots() + 1) / 2
LOBATTO = np.array([0, *(Legendre.basis(DEGREE).deriv().roots() + 1) / 2, 1])
INTERFACES = np.arange(LAYERS + 1.0)
MIDDLES = INTERFACES[:-1] + 0.5

# By label: the places along x, y and z, a marker and a colour.
FIELDS = {
    "ρ, Θ, Π and tracers": ((GAUSS, GAUSS, MIDDLES), "o", "#222222"),
    "wind along x": ((LOBATTO, GAUSS, MIDDLES), ">", "#0072b2"),
    "wind along y": ((GAUSS, LOBATTO, MIDDLES), "^", "#009e73"),
    "upward wind w": ((GAUSS, GAUSS, INTERFACES), "D", "#d55e00"),
    "vertical vorticity ζ": ((LOBATTO, LOBATTO, MIDDLES), "x", "#cc79a7"),
}


def draw_cut(axes: Axes, normal: int, position: float) -> None:
    """The nodes that lie in the plane where the coordinate `normal` has this value."""
    for label, (places, marker, colour) in FIELDS.items():
        nodes = np.array([*product(*places)])
        shown = np.delete(nodes[np.isclose(nodes[:, normal], position)], normal, axis=1)
        axes.plot(*shown.T, marker, color=colour, label=label, markersize=8, clip_on=False)
    axes.set(xlim=(0, 1), xticks=[], xlabel="x")
    axes.tick_params(length=0, pad=9)
    axes.set_axisbelow(True)
    for spine in axes.spines.values():
        spine.set(color="0.6", zorder=0)
    axes.xaxis.labelpad = 10


def draw(path: Path) -> None:
    figure = Figure(figsize=(8.6, 4.6))
    figure.subplots_adjust(left=0.05, right=0.97, bottom=0.21, top=0.91, wspace=0.35)
    above, side = figure.subplots(1, 2)
    draw_cut(above, 2, MIDDLES[0])
    above.set(ylim=(0, 1), yticks=[], box_aspect=1)
    above.set_ylabel("y", labelpad=10)
    above.set_title("One cell from above, in a layer's middle", pad=12)
    above.axhline(GAUSS[1], color="0.6", linestyle=":", zorder=0)

    draw_cut(side, 1, GAUSS[1])
    side.set(ylim=(0, LAYERS), box_aspect=1)
    side.set_yticks([*INTERFACES, *MIDDLES], ["interface"] * (LAYERS + 1) + ["layer"] * LAYERS)
    side.set_title("Two cells from the side, along the dots", pad=12)
    side.hlines(INTERFACES[1:-1], 0, 1, color="0.6", linewidth=0.8, zorder=0)

    figure.legend(handles=above.lines[: len(FIELDS)], loc="lower center", ncols=3)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default=GALLERY / "staggering.png")
    draw(parser.parse_args().picture)
