"""Remake the pictures in plots/gallery and the figures of docs/validation.md.

    python scripts/gallery.py [--ranks N] [--results DIR] [--list] [ENTRY ...]

Every run is resumable, so the script can be stopped and started again. All of the entries together
take several hours on two cores, and the bubble at the paper's size is the longest.
"""

import argparse
import json
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import gallery_measures as measures
from equipoise.plots._runs import Run
from equipoise.plots._style import add_legend, line_style, saved_figure

GALLERY = Path(__file__).resolve().parents[1] / "plots" / "gallery"
_WIDEST = 1100  # pixels


class Entry(NamedTuple):
    """Runs by folder name, what to measure in each, and the figure of theirs to keep."""

    runs: dict[str, str]
    measure: Callable[[Path], object]
    figure: str


def one(
    name: str, arguments: str, measure: Callable[[Path], object], figure: str
) -> dict[str, Entry]:
    return {name: Entry({name: arguments}, measure, figure)}


def integrators(
    name: str, arguments: str, *names: str, figure: str = "compare_conservation"
) -> dict[str, Entry]:
    runs = {f"{name}-{each}": f"run {arguments} --integrator {each}" for each in names}
    return {name: Entry(runs, measures.energetics, figure)}


ALL_THREE = "crank-nicolson", "balanced", "exact"
COLUMNS = "--vertical-only --tolerance 1e-12 --preset paper"
INVISCID = (
    "run baroclinic_wave --cells 4 --levels 30 --dt 120 --end-time 1d --viscosity 0 --no-damping "
    "--no-balance --tolerance 1e-12"
)
ENERGY_RUNS = {
    "Crank–Nicolson": "--integrator crank-nicolson --predictor paper",
    "the paper's": "--integrator balanced --predictor paper",
    "ours": "",
    "fully implicit": "--stepper implicit",
}
ENTRIES: dict[str, Entry] = {
    **{
        name: entry
        for case, measure, figure in [
            ("baroclinic_wave", measures.lows, "surface_pressure"),
            ("gravity_wave", measures.crests, "theta_section"),
            ("rising_bubble", measures.bubble, "theta_section"),
        ]
        for preset in ("paper", "medium", "quick")
        for name, entry in one(
            f"{case}-{preset}", f"run {case} --preset {preset}", measure, figure
        ).items()
    },
    # At this Δt a second Newton iteration only confirms the first, in the longest of the runs.
    **one(
        "rising_bubble-paper",
        "run rising_bubble --preset paper -vertical_snes_type ksponly",
        measures.bubble,
        "theta_section",
    ),
    **one("rising_bubble-upwind", "run rising_bubble --upwind", measures.bubble, "theta_section"),
    **one("slice_gravity_wave", "run slice_gravity_wave", measures.extremes, "theta_section"),
    **one(
        "density_current", "run density_current --preset medium", measures.front, "theta_section"
    ),
    **one("held_suarez", "run held_suarez --preset medium", measures.jets, "time_means"),
    **one(
        "held_suarez-finer",
        "run held_suarez --preset medium --cells 8 --dt 360",
        measures.jets,
        "time_means",
    ),
    **integrators(
        "columns-baroclinic", f"baroclinic_wave {COLUMNS} --cells 3 --dt 120", *ALL_THREE
    ),
    **integrators(
        "columns-bubble", f"rising_bubble {COLUMNS} --cells 4 --dt 1 --set shape=layer", *ALL_THREE
    ),
    **integrators(
        "full-baroclinic",
        "baroclinic_wave --preset medium --predictor paper --no-balance",
        *ALL_THREE[:2],
    ),
    **integrators(
        "full-gravity",
        "gravity_wave --preset medium --predictor paper",
        *ALL_THREE[:2],
        figure="compare_power",
    ),
    **{
        f"study-{study}": Entry(
            {f"study-{study}": f"converge {study}"}, measures.orders, "convergence"
        )
        for study in ("time", "vertical", "horizontal", "channel", "tolerance")
    },
    **one("study-channel-upwind", "converge channel --upwind", measures.orders, "convergence"),
    "energy": Entry(
        {f"energy-{n}": f"{INVISCID} {flags}" for n, flags in enumerate(ENERGY_RUNS.values())}
        | {
            f"energy-columns-{n}": f"{INVISCID} --vertical-only --integrator {n}" for n in ALL_THREE
        },
        measures.drifts,
        "energy",
    ),
}


def equipoise(*arguments: object, ranks: int = 1) -> None:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    result = subprocess.run([*launcher, sys.executable, "-m", "equipoise", *map(str, arguments)])
    if (arguments[0], result.returncode) != ("run", 1):  # a run that failed is still drawn
        result.check_returncode()


def draw(entry: Entry, folders: list[Path]) -> Path:
    if entry.figure == "convergence":
        return folders[0] / "convergence.png"
    picture = folders[0] / "figures" / f"{entry.figure}.png"
    if entry.figure == "energy":
        draw_energy_errors(folders[: len(ENERGY_RUNS)], folders[len(ENERGY_RUNS) :], picture)
    else:
        equipoise("plot", *folders)
    return picture


def draw_energy_errors(full: list[Path], columns: list[Path], path: Path) -> None:
    title = "The energy error of a baroclinic wave without dissipation"
    with saved_figure(path, title, (9, 4.2), count=2, columns=2) as (figure, panels):
        for axes, folders, name in zip(
            panels, (columns, full), ("vertical only", "in three dimensions"), strict=True
        ):
            lines = []
            for number, (folder, label) in enumerate(zip(folders, ENERGY_RUNS, strict=False)):
                table = Run(folder).diagnostics
                error = np.maximum.accumulate(abs(table["energy"] / table["energy"][0] - 1))
                hours = table["time"][1:] / 3600
                lines += axes.semilogy(
                    hours, np.maximum(error[1:], 1e-16), label=label, **line_style(number)
                )
            axes.set(
                title=name, xlabel="time (h)", ylabel="largest |ΔE/E| so far", ylim=(3e-17, 1e-5)
            )
            axes.grid(True)
        add_legend(figure, lines, loc="outside lower center", ncols=len(lines))


def keep_small(picture: Path, name: str) -> None:
    with Image.open(picture) as image:
        image.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
        # The default method drops rare colours, such as the unused end of a colour bar.
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(GALLERY / f"{name}.png", optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("entries", nargs="*", metavar="ENTRY", help="all by default")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--results", type=Path, default=Path("results/gallery"))
    parser.add_argument("--list", action="store_true", help="show each entry's commands")
    flags = parser.parse_args()
    if unknown := set(flags.entries) - set(ENTRIES):
        parser.error(f"no entry {min(unknown)!r}. Choose from: {', '.join(ENTRIES)}")
    GALLERY.mkdir(exist_ok=True)
    for name in flags.entries or ENTRIES:
        entry = ENTRIES[name]
        if flags.list:
            print(
                name, *(f"  equipoise {arguments}" for arguments in entry.runs.values()), sep="\n"
            )
            continue
        folders = [flags.results / folder for folder in entry.runs]
        for folder, arguments in zip(folders, entry.runs.values(), strict=True):
            equipoise(*shlex.split(arguments), "--output", folder, "--resume", ranks=flags.ranks)
        keep_small(draw(entry, folders), name)
        print(
            name, json.dumps({folder.name: entry.measure(folder) for folder in folders}, indent=1)
        )


if __name__ == "__main__":
    main()
