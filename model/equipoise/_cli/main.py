"""The `equipoise` command."""

import sys
from collections.abc import Sequence
from importlib import import_module

from equipoise._cli.exits import exit_after
from equipoise._errors import unknown_name
from equipoise._version import VERSION

_COMMANDS = {
    "run": "run a test case, or a script of your own",
    "plot": "draw the figures of a run, or compare several",
    "converge": "carry out a refinement study",
    "bench": "time the model",
    "kernels": "print the C that is generated from a form",
}


def main(arguments: Sequence[str] | None = None) -> None:
    exit_after(_dispatch, list(sys.argv[1:] if arguments is None else arguments))


def _dispatch(arguments: list[str]) -> None:
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help"):
        print("usage: equipoise COMMAND [arguments]\n")
        print("A dynamical core for the non-hydrostatic atmosphere.\n\ncommands:")
        print(*(f"  {name:10}{purpose}" for name, purpose in _COMMANDS.items()), sep="\n")
        print(
            "\n`equipoise COMMAND --help` says more, and `equipoise --version` gives the release."
        )
    elif name == "--version":
        print(f"equipoise {VERSION}")
    elif name in _COMMANDS:
        import_module(f"equipoise._cli.{name}").command(arguments[1:])
    else:
        raise unknown_name("command", name, _COMMANDS)
