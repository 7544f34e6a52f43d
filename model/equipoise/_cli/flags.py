"""The flags that set up a model, shared by the commands that run one."""

import argparse
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from equipoise._errors import UsageError, unknown_name
from equipoise._experiment.case import Case
from equipoise._experiment.settings import CHOICES, TRUTHS, Settings
from equipoise._experiment.times import parse_time
from equipoise._process.petsc_arguments import expand_files, split_arguments


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=prog,
            description=description,
            epilog=epilog,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(message if message.endswith((".", "?")) else f"{message}.")

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        flags, rest = self.parse_known_args(arguments)
        if rest and rest[0].startswith("-"):
            raise unknown_name("flag", rest[0].partition("=")[0], self._flags())
        if rest:
            raise UsageError(f"unexpected argument {rest[0]!r}. See `{self.prog} --help`.")
        return flags

    def parse_with_petsc(self, arguments: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
        """Our flags, and the words that go to PETSc."""
        ours, options = split_arguments(arguments)
        for name, *_ in options:
            if (meant := f"-{name}".partition("=")[0]) in self._flags():
                raise UsageError(f"{name} would go to PETSc. Did you mean {meant!r}?")
        return self.parse(ours), [word for option in expand_files(options) for word in option]

    def _flags(self) -> list[str]:
        return [flag for flag in self._option_string_actions if flag.startswith("--")]


def checked(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argparse type that keeps the message of our own converter."""

    def converted(text: str) -> Any:
        try:
            return convert(text)
        except UsageError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return converted


def add_model_flags(parser: Parser) -> None:
    """A flag that is not given is None. The names are those of `Settings`."""
    add, time = parser.add_argument_group("the model").add_argument, checked(parse_time)
    whole, number = checked(parse_whole_number), checked(parse_number)
    switch = argparse.BooleanOptionalAction

    def choice(name: str, purpose: str) -> None:
        add(f"--{name.replace('_', '-')}", metavar="|".join(CHOICES[name]), help=purpose)

    add("--preset", metavar="NAME", help="the settings that the other flags override")
    add("--cells", type=whole, metavar="N", help="cells per edge of a panel or of the box")
    add("--levels", type=whole, metavar="L", help="layers")
    add("--degree", type=whole, metavar="P", help="horizontal degree")
    step = checked(lambda text: "auto" if text.strip().lower() == "auto" else parse_time(text))
    add("--dt", type=step, metavar="T|auto", help="the time step; auto follows the flow")
    add("--courant", type=number, metavar="X", help="scales the steps of --dt auto")
    add("--end-time", type=time, metavar="T", help="seconds, or like 90s, 30min, 6h, 10d")
    add("--output-interval", type=time, metavar="T", help="between records of fields.nc")
    choice("stepper", "horizontally explicit; with substeps or a solve for sound; or all implicit")
    add(
        "--substeps",
        type=whole,
        metavar="N",
        help="of the split stepper; by default what sound needs",
    )
    choice("dissipation", "split and semi-implicit: work it out once a step, or in each stage")
    choice("vertical_advection", "split and semi-implicit: blended is implicit in fast updraughts")
    choice("off_centring", "what the split stepper's substeps damp at first order")
    choice("integrator", "the vertical step")
    choice("predictor", "the first stage of the time step")
    add("--vertical-only", action=switch, help="no horizontal dynamics and no dissipation")
    add("--viscosity", type=number, metavar="C", help="the factor of dx^3.2; 0 turns it off")
    add("--diffusivity", type=number, metavar="NU", help="Laplacian viscosity in m^2/s")
    add("--scalar-diffusivity", type=number, metavar="NU", help="of heat and tracers, if another")
    add("--diffuse-departures", action=switch, help="diffuse only what departs from the background")
    add("--smagorinsky", type=number, metavar="C", help="mixing by shear and stability; try 0.2")
    choice("transport", "across cells: upwind, or the paper's flux, which needs much viscosity")
    add("--upwind", action=switch, help="upwinding in the vertical")
    add("--damping", action=switch, help="the case's Rayleigh damping under the lid")
    add("--sponge-depth", type=number, metavar="M", help="under the lid, in which w is damped")
    add("--sponge-rate", type=number, metavar="R", help="that damping at the lid, in 1/s")
    add("--relaxation-width", type=number, metavar="M", help="of a box's open sides; 0 is periodic")
    add("--deep", action=switch, help="the deep atmosphere, with the whole Coriolis force")
    add("--limiter", action=switch, help="keep tracers from making new extrema")
    choice("microphysics", "of a moist case: cloud and rain, cloud alone, or no change of phase")
    choice("coupling", "whether the dynamics feel the latent heat of the step before")
    choice("physics_grid", "whether components adjust the columns of 2 x 2 sub-cells, or of nodes")
    choice("water_heat", "carried keeps the moist energy in transport and in falling rain")
    add("--dissipative-heating", action=switch, help="return the work of friction as heat")
    add("--balance", action=switch, help="start from columns in discrete hydrostatic balance")
    add("--tolerance", type=number, metavar="X", help="Newton's; 1e-8 by default")
    choice("kernels", "evaluate the forms by generated kernels, or by Firedrake's assembly")
    add("--means-interval", type=time, metavar="T", help="between samples for means.nc; 0 is none")
    add("--means-start", type=time, metavar="T", help="when the samples begin")
    add("--statistics-interval", type=time, metavar="T", help="between records of statistics.nc")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter of the case")


def add_folder_flags(parser: Parser, default: str, resuming: str) -> Callable[..., Any]:
    """Returns the function that adds more flags to the same group."""
    add = parser.add_argument_group("the run").add_argument
    add("--output", metavar="DIR", help=f"{default} by default")
    add("--resume", action="store_true", help=resuming)
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--allow-unstable", action="store_true", help="accept a step beyond the stable limit")
    return add


def given_settings(flags: argparse.Namespace) -> dict[str, Any]:
    values = {field.name: getattr(flags, field.name) for field in dataclasses.fields(Settings)}
    return {name: value for name, value in values.items() if value is not None}


def with_parameters(case: Case, assignments: Sequence[str]) -> Case:
    """The case with each NAME=VALUE applied. A value takes the type of the parameter's default."""
    fields, changes = {field.name: field for field in dataclasses.fields(case)}, {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise UsageError(f"--set takes NAME=VALUE, not {assignment!r}.")
        if name not in fields:
            raise unknown_name("parameter", name, fields)
        try:
            changes[name] = _parse_like(fields[name], getattr(case, name), text)
        except UsageError as error:
            raise UsageError(f"--set {name}: {error}") from None
    return dataclasses.replace(case, **changes)


def parse_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UsageError(f"{text!r} is not a number.")
    return value


def parse_whole_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a whole number.") from None


def _parse_like(field: dataclasses.Field, present: Any, text: str) -> Any:
    if isinstance(present, bool):
        if text.lower() not in TRUTHS:
            raise unknown_name("value", text, ("true", "false"))
        return TRUTHS[text.lower()]
    if isinstance(present, str):
        if (choices := field.metadata.get("choices")) and text not in choices:
            raise unknown_name("value", text, choices)
        return text
    if isinstance(present, tuple):
        if len(parts := text.split(",")) != len(present):
            raise UsageError(f"{text!r} should be {len(present)} numbers with commas between.")
        return tuple(map(parse_number, parts))
    return parse_whole_number(text) if field.type in (int, "int") else parse_number(text)
