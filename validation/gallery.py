"""Remake the pictures in plots/gallery, and print all that is measured in their runs.

Every run is resumable, so the script can be stopped and started again. All of the entries together
take several hours on two cores, and the bubble at the paper's size is the longest.
"""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image

from equipoise.plots._records import THETA_PERTURBATION, Records
from equipoise.plots._runs import Run
from equipoise.plots._shading import add_colour_bar, caption, colour_levels, shade
from equipoise.plots._style import add_legend, line_style, saved_figure
from equipoise.plots._views import section_view
from validation.entries import ENERGY_RUNS, ENTRIES, Entry
from validation.flags import entry_parser, list_commands
from validation.runner import Runner, equipoise

GALLERY = Path(__file__).resolve().parents[1] / "plots" / "gallery"
_WIDEST = 1100  # pixels


def draw(entry: Entry, folders: list[Path]) -> Path:
    if entry.picture == "convergence":
        return folders[0] / "convergence.png"
    picture = folders[0] / "figures" / f"{entry.picture}.png"
    if entry.picture == "energy":
        draw_energy_errors(folders[: len(ENERGY_RUNS)], folders[len(ENERGY_RUNS) :], picture)
    elif entry.picture == "transports":
        draw_transports(folders, picture)
    elif status := equipoise("plot", *folders):
        sys.exit(status)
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


def draw_transports(folders: list[Path], path: Path) -> None:
    title = "The gravity wave on 6 cells per edge, with next to no viscosity"
    with saved_figure(path, title, (10.8, 7.2), count=2) as (figure, panels):
        for axes, folder, name in zip(panels, folders, ("the paper's flux", "upwind"), strict=True):
            with Records(Run(folder)) as records:
                view = section_view(records, THETA_PERTURBATION, 0)
                plane = view.read(len(records.times) - 1)
            filled = shade(axes, view, plane, colour_levels([plane], view.quantity))
            add_colour_bar(figure, [axes], view, filled)
            axes.set_title(f"{name}, {caption(view, records.times[-1], plane)}")


def keep_small(picture: Path, name: str) -> None:
    with Image.open(picture) as image:
        image.thumbnail((_WIDEST, _WIDEST), Image.Resampling.LANCZOS)
        # The default method drops rare colours, such as the unused end of a colour bar.
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(GALLERY / f"{name}.png", optimize=True)


def main() -> None:
    flags = entry_parser(__doc__, "all").parse_intermixed_args()
    names = flags.entries or list(ENTRIES)
    if flags.list:
        list_commands(names)
        return
    GALLERY.mkdir(exist_ok=True)
    runner = Runner(flags.results, flags.ranks, flags.jobs)
    failures = runner.complete([ENTRIES[name] for name in names])
    for name in names:
        entry = ENTRIES[name]
        if failures.keys() & entry.runs:
            continue
        folders = runner.folders(entry)
        if entry.picture:
            keep_small(draw(entry, folders), name)
        print(name)
        for figure, measure in entry.figures.items():
            with suppress(ValueError, LookupError, OSError):  # it is of another kind of run
                print(f"  {figure}: {measure(*folders):.4g}")
    if failures:
        sys.exit(f"gallery: {'; '.join(failures.values())}.")


if __name__ == "__main__":
    main()
