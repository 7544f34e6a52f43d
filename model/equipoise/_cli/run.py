"""`equipoise run`, and the same for a case's own script."""

import dataclasses
import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from equipoise._cli.exits import exit_after
from equipoise._cli.flags import Parser, add_folder_flags, add_model_flags
from equipoise._cli.recording import add_recording_flags, recording_of
from equipoise._cli.scripts import built_in_scripts, run_script
from equipoise._cli.stored import afresh, edited_defaults, resumed, started_from
from equipoise._errors import UsageError
from equipoise._experiment.case import Case
from equipoise._experiment.case_checks import check_is_case
from equipoise._experiment.times import format_time
from equipoise._files.description import case_name, describe
from equipoise._files.folder import RunFolder
from equipoise._model.presets import settings_of
from equipoise._process.startup import start_firedrake


def command(arguments: list[str]) -> None:
    cases = built_in_scripts("testcases")
    if not arguments or arguments[0].startswith("-"):
        if not {"-h", "--help"} & set(arguments):
            raise UsageError(f"name a case first: {', '.join(cases)}, or a script of your own.")
        epilog = f"cases: {', '.join(cases)}\n`equipoise run CASE --help` lists a case's presets."
        _parser("CASE|SCRIPT.py", "Run a case.", epilog).parse(["--help"])
    run_script("case", cases, arguments, "main(MyCase())")


def main(case: Case, arguments: Sequence[str] | None = None) -> NoReturn:
    """Run `case` with the flags on the command line, and exit. A case's script ends with this."""
    exit_after(_run, case, sys.argv[1:] if arguments is None else arguments)


def _run(case: Case, arguments: Sequence[str]) -> None:
    check_is_case(case)
    about = inspect.getdoc(inspect.getmodule(case)) or "Run this case."
    parser = _parser(case_name(case), about, _presets_and_parameters(case))
    flags, petsc_arguments = parser.parse_with_petsc(arguments)
    output = f"results/{case_name(case)}" if flags.output is None else flags.output
    folder = RunFolder(output)
    folder.check(flags.resume, flags.overwrite)

    stored = folder.stored_description() if flags.resume else None
    if stored:
        set_up = resumed(case, flags, folder, stored)
    else:
        set_up = afresh(case, flags) if flags.start_from is None else started_from(case, flags)
    settings_of(*set_up[:3])  # a mistake in them is told before the wait for Firedrake
    recording = recording_of(flags, stored)

    start_firedrake(petsc_arguments, then="equipoise._run.loop")
    from equipoise import Model, run
    from equipoise._model.model import core_of
    from equipoise._restart.advice import COMMANDS
    from equipoise._restart.defaults import SCRIPTED

    model = Model(set_up.case, set_up.preset, **set_up.keywords, **set_up.changes)
    SCRIPTED[model], COMMANDS[model] = case, _command_words()
    source = stored or (flags.start_from and RunFolder(flags.start_from).stored_description())
    used = describe(model.case, set_up.preset, model.settings)
    core_of(model).notes += edited_defaults(case, flags, source, used)
    has_proved_stable = bool(
        stored and folder.checkpoints() and flags.dt in (None, stored["settings"]["dt"])
    )
    run(
        model,
        output,
        resume=flags.resume,
        overwrite=flags.overwrite,
        start_from=flags.start_from or (stored or {}).get("start_from"),
        allow_unstable=flags.allow_unstable or has_proved_stable,
        quiet=flags.quiet,
        **recording,
    )


def _command_words() -> list[str]:
    """Those that run the script which is running now."""
    script = Path(sys.argv[0])
    is_built_in = built_in_scripts("testcases").get(script.stem) == script
    return ["equipoise", "run", script.stem if is_built_in else str(script)]


def _parser(name: str, about: str, epilog: str) -> Parser:
    petsc = "Options with one dash go to PETSc, like -vertical_snes_monitor or -log_view."
    parser = Parser(f"equipoise run {name}", about, f"{epilog}\n\n{petsc}")
    add_model_flags(parser)
    files = parser.add_argument_group("your own files").add_argument
    files("--terrain", metavar="FILE", help="NetCDF, GeoTIFF, ESRI ASCII, or a slice's profile")
    files("--sounding", metavar="FILE", help="the background of a box or slice")
    add = add_folder_flags(parser, "results/CASE", "go on from the newest checkpoint in DIR")
    add("--start-from", metavar="DIR", help="begin at time 0 with the state that DIR has reached")
    add_recording_flags(add)
    add("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def _presets_and_parameters(case: Case) -> str:
    lines = ["presets:"]
    for name, s in case.presets.items():
        lines.append(
            f"  {name:8}{s.cells} cells of degree {s.degree}, {s.levels} levels, "
            f"{s.stepper} steps {'that adapt' if s.dt == 'auto' else f'of {s.dt:g} s'} to "
            f"{format_time(s.end_time)}, "
            f"viscosity {s.viscosity:g}, {s.transport} transport, {s.integrator} integrator"
        )
    if case.step_multiples:
        longer = (
            f"{n:g} times HEVI's with --stepper {name}" for name, n in case.step_multiples.items()
        )
        lines.append(f"  Steps are up to {', and '.join(longer)}.")
    if fastest := vars(type(case)).get("fastest_stepper"):
        lines.append(f"  The stepper is {fastest}, unless you change the physics or the scheme.")
    lines.append("\nparameters, for --set NAME=VALUE:")
    for field in dataclasses.fields(case):
        about = field.metadata
        default = f"{field.name} = {getattr(case, field.name)} {about.get('unit', '')}"
        choices = f" ({', '.join(about['choices'])})" if about.get("choices") else ""
        lines.append(f"  {default:34} {about.get('meaning', '')}{choices}")
    return "\n".join(lines)
