"""`equipoise kernels`."""

from typing import Any

from equipoise._cli.flags import Parser, add_model_flags, given_settings, with_parameters
from equipoise._cli.scripts import built_in_case
from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.settings import DEFAULT_PRESET
from equipoise._process.startup import start_firedrake

_SMALL: dict[str, Any] = {"cells": 3, "levels": 4}  # the C is the same on every grid


def command(arguments: list[str]) -> None:
    parser = Parser("equipoise kernels", "List the kernels of a case, or print the C of one.")
    parser.add_argument("case", metavar="CASE", help="a built-in case")
    parser.add_argument("name", metavar="KERNEL", nargs="?", help="one from the list")
    add_model_flags(parser)
    flags = parser.parse(arguments)
    if flags.kernels == "ufl":
        raise UsageError("with --kernels ufl, nothing is generated.")
    case = with_parameters(built_in_case(flags.case), flags.set)

    start_firedrake([])
    from equipoise._model.model import Model, core_of

    model = Model(case, flags.preset or DEFAULT_PRESET, **_SMALL | given_settings(flags))
    _ = model.diagnostics  # which uses every term
    sources = core_of(model).generated.sources
    if flags.name is None:
        print(*sorted(sources), sep="\n")
    elif flags.name in sources:
        print(sources[flags.name])
    else:
        raise unknown_name("kernel", flags.name, sources)
