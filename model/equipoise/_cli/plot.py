"""`equipoise plot`: the figures of a run, or a comparison of several."""

import sys
from pathlib import Path

from equipoise._cli.flags import Parser
from equipoise._errors import UsageError, unknown_name


def command(arguments: list[str]) -> None:
    parser = Parser(
        "equipoise plot",
        "Draw all figures of a run, even while it goes on. Given several runs, overlay their time\n"
        "series instead. The last line printed is the path of the main picture.",
    )
    add = parser.add_argument
    add("runs", nargs="+", metavar="DIR", help="the folder of a run")
    add("--output", metavar="DIR", help="where the figures go; by default, the first DIR/figures")
    add("--animate", action="store_true", help="also make a GIF of the main picture")
    flags, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        raise unknown_name("flag", unknown[0].partition("=")[0], ("--output", "--animate"))
    if "" in (*flags.runs, flags.output):
        raise UsageError("the name of a folder is empty.")
    if flags.animate and len(flags.runs) > 1:
        raise UsageError("--animate takes one run, since a comparison has only time series.")

    # Matplotlib is slow to import, and --help has no need of it.
    from equipoise.plots._figures import draw_comparison, draw_run, has_records
    from equipoise.plots._runs import Run

    runs = [Run(path) for path in flags.runs]
    places = [run.path.resolve() for run in runs]
    if repeated := [run for run in runs if places.count(run.path.resolve()) > 1]:
        raise UsageError(f"{repeated[0].path} is given twice.")
    folder = Path(flags.output) if flags.output else runs[0].path / "figures"
    if len(runs) > 1:
        paths = draw_comparison(runs, folder)
    else:
        paths = draw_run(runs[0], folder, flags.animate)
        if not has_records(runs[0]):
            note = f"warning: {runs[0].path} has no fields, so only its time series are drawn."
            print(note, file=sys.stderr)
    print(f"Wrote {len(paths)} figures to {folder}:", *(f"  {p.name}" for p in paths), sep="\n")
    print(f"The main picture is\n{paths[-1]}")
