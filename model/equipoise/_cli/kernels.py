"""`equipoise kernels`."""

from typing import Any

from equipoise._cli.flags import Parser, add_model_flags, given_settings, with_parameters
from equipoise._cli.scripts import built_in_case
from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.settings import DEFAULT_PRESET
from equipoise._process.startup import start_firedrake

_SMALL: dict[str, Any] = {"cells": 3, "levels": 4}  # the C is the same on every grid
_PASSES = {
    "form": "as it is written, in UFL",
    "polynomial": "the integrand at a point. s(+1) is s one level up, and d_alpha s is ds/d(alpha)",
    "rows": "what multiplies each test function of one level",
    "tables": "the same, with {braces} around what is worked out once",
    "c": "the kernel",
}


def command(arguments: list[str]) -> None:
    parser = Parser("equipoise kernels", "List the kernels of a case, or print how one is made.")
    parser.add_argument("case", metavar="CASE", help="a built-in case")
    parser.add_argument("name", metavar="KERNEL", nargs="?", help="one from the list")
    about = "print what this pass of the generator makes of the kernel's form (default: c)"
    parser.add_argument("--pass", dest="shown", choices=[*_PASSES, "all"], help=about)
    add_model_flags(parser)
    flags = parser.parse(arguments)
    if flags.kernels == "ufl":
        raise UsageError("with --kernels ufl, nothing is generated.")
    if flags.shown and flags.name is None:
        raise UsageError(f"--pass needs a kernel. `equipoise kernels {flags.case}` lists them.")
    case = with_parameters(built_in_case(flags.case), flags.set)

    start_firedrake([])
    from equipoise._model.model import Model, core_of

    model = Model(case, flags.preset or DEFAULT_PRESET, **_SMALL | given_settings(flags))
    _ = model.diagnostics  # which uses every term
    terms = core_of(model).generated
    if flags.name is None:
        print(*sorted(terms.sources), sep="\n")
        return
    if flags.name not in terms.sources:
        raise unknown_name("kernel", flags.name, terms.sources)
    texts = terms.passes[flags.name]() | {"c": terms.sources[flags.name]}
    if flags.shown == "all":
        for name, text in texts.items():
            print(f"== {name}: {_PASSES[name]} ==\n{text.rstrip()}\n")
    elif (shown := flags.shown or "c") in texts:
        print(texts[shown])
    else:
        raise UsageError(f"{flags.name} has only the passes {', '.join(texts)}.")
