"""The command line that validate.py and gallery.py share."""

import argparse
from pathlib import Path

from validation.entries import ENTRIES


def _entry_name(text: str) -> str:
    if text not in ENTRIES:
        raise argparse.ArgumentTypeError(f"no entry {text!r}. Choose from: {', '.join(ENTRIES)}")
    return text


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def entry_parser(about: str | None, default: str) -> argparse.ArgumentParser:
    """The flags that the scripts share. `default` says what runs if no entry is named."""
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("entries", nargs="*", type=_entry_name, metavar="ENTRY", help=f"{default} by default")
    add("--ranks", type=_count, default=2, metavar="N", help="%(default)s by default")
    add(
        "--jobs",
        type=_count,
        default=1,
        metavar="N",
        help="take so many runs at a time, each with its output in a log beside its folder",
    )
    add(
        "--results",
        type=Path,
        default=Path("results/validation"),
        metavar="DIR",
        help="%(default)s by default",
    )
    add("--list", action="store_true", help="show each entry's commands, and run nothing")
    return parser


def list_commands(names: list[str]) -> None:
    for name in names:
        commands = (f"  equipoise {arguments}" for arguments in ENTRIES[name].runs.values())
        print(name, *commands, sep="\n")
