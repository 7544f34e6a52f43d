"""`equipoise plot`: the figures of a run, or a comparison of several."""

import os
import sys

from equipoise._cli.flags import Parser, checked
from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.times import parse_time
from equipoise._process.paths import from_home

_FORMATS = ("png", "pdf", "svg")


def command(arguments: list[str]) -> None:
    parser = Parser(
        "equipoise plot",
        "Draw all figures of a run, even while it goes on. Given several runs, overlay their time\n"
        "series instead. The last line printed is the path of the main picture.",
    )
    add = parser.add_argument
    add("runs", nargs="+", metavar="DIR", help="the folder of a run")
    add("--output", metavar="DIR", help="where the figures go; by default, the first DIR/figures")
    add("--format", default="png", metavar="|".join(_FORMATS), help="png by default")
    add("--animate", action="store_true", help="also make a GIF of the main picture")
    add("--reference", action="append", metavar="CSV", help="profiles to draw beside the run's")
    add(
        "--means-start",
        type=checked(parse_time),
        metavar="T",
        help="of the profiles and spectra; by default, about halfway",
    )
    flags, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        known = "--output", "--format", "--animate", "--reference", "--means-start"
        raise unknown_name("flag", unknown[0].partition("=")[0], known)
    if (suffix := flags.format.lower().removeprefix(".")) not in _FORMATS:
        raise unknown_name("format", flags.format, _FORMATS)
    if "" in (*flags.runs, flags.output):
        raise UsageError("the name of a folder is empty.")
    if flags.animate and len(flags.runs) > 1:
        raise UsageError("--animate takes one run, since a comparison has only time series.")

    # Matplotlib is slow to import, and --help has no need of it.
    from equipoise.plots._figures import draw_comparison, draw_run, statistics_of
    from equipoise.plots._references import read_reference
    from equipoise.plots._runs import Run
    from equipoise.plots._style import Album

    runs = [Run(from_home(path)) for path in flags.runs]
    places = [run.path.resolve() for run in runs]
    if repeated := [run for run in runs if places.count(run.path.resolve()) > 1]:
        raise UsageError(f"{repeated[0].path} is given twice.")
    references = []
    if flags.reference or flags.means_start is not None:
        found = filter(None, map(statistics_of, runs))
        if not (profiles := [name for each in found for name in each.profiles]):
            raise UsageError(
                "--reference and --means-start are for statistics.nc, which a run writes with "
                "--statistics-interval."
            )
        for path in flags.reference or ():
            reference, unused = read_reference(from_home(path), profiles)
            references.append(reference)
            if unused:
                fault = "are not the names of profiles in SI units, so they are not drawn"
                print(
                    f"warning: in {path}, {', '.join(map(repr, unused))} {fault}.", file=sys.stderr
                )
    album = Album(from_home(flags.output) if flags.output else runs[0].path / "figures", suffix)
    if len(runs) > 1:
        paths = draw_comparison(runs, album, references, flags.means_start)
    else:
        paths, warning = draw_run(runs[0], album, flags.animate, references, flags.means_start)
        if warning:
            print(f"warning: {warning}", file=sys.stderr)
    names = "".join(f"  {path.name}\n" for path in paths)
    _print_paths(f"Wrote {len(paths)} figures to {album.folder}:\n{names}")
    _print_paths(f"The main picture is\n{paths[-1]}\n")


def _print_paths(text: str) -> None:
    """With the file system's own bytes, so that a script can open what it reads here."""
    if buffer := getattr(sys.stdout, "buffer", None):
        sys.stdout.flush()
        buffer.write(os.fsencode(text))
        buffer.flush()
    else:
        sys.stdout.write(text)
