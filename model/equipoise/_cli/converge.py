"""`equipoise converge`, and the same for a study's own script."""

import ast
import dataclasses
import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from equipoise._cli.exits import exit_after
from equipoise._cli.flags import (
    Parser,
    add_folder_flags,
    add_model_flags,
    checked,
    given_settings,
    parse_number,
    with_parameters,
)
from equipoise._cli.scripts import built_in_scripts, run_script
from equipoise._errors import UsageError
from equipoise._files.folder import StudyFolder
from equipoise._measure.study import Study, check_runs, has_finer_grid, variants_of
from equipoise._model.presets import override
from equipoise._process.startup import start_firedrake
from equipoise._process.streams import printable
from equipoise._process.world import ranks_on_this_machine


def command(arguments: list[str]) -> None:
    studies = built_in_scripts("studies")
    if not arguments or arguments[0].startswith("-"):
        print("usage: equipoise converge STUDY|SCRIPT.py [flags] [PETSc options]\n\nstudies:")
        for name, script in studies.items():
            about = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or ""
            print(f"  {name:12}{about.splitlines()[0]}")
        print("\n`equipoise converge STUDY --help` lists the flags.")
        return
    run_script("study", studies, arguments, "converge(Study(...))")


def converge(study: Study, arguments: Sequence[str] | None = None) -> NoReturn:
    """Carry out `study` with the flags on the command line, and exit. Its script ends with this."""
    exit_after(_converge, study, sys.argv[1:] if arguments is None else arguments)


def _converge(study: Study, arguments: Sequence[str]) -> None:
    script = Path(sys.argv[0])
    parser = _parser(script.stem, inspect.getdoc(sys.modules["__main__"]) or "A refinement study.")
    flags, petsc_arguments = parser.parse_with_petsc(arguments)
    case = with_parameters(study.case, flags.set)
    names = ("factors", "reference_factor", "terrain", "sounding")
    given = {name: value for name in names if (value := getattr(flags, name)) is not None}
    study = dataclasses.replace(study, case=case, **given)
    presets = case.presets if flags.preset else {"": study.settings}
    coarsest = override(presets, flags.preset or "", given_settings(flags))
    parameters = {
        name: getattr(case, name) for name in (s.partition("=")[0].strip() for s in flags.set)
    }
    variants = variants_of(study, coarsest, given_settings(flags) | parameters)
    runs = [check_runs(study, variant) for variant in variants]
    folder = StudyFolder(
        f"results/converge-{script.stem}" if flags.output is None else flags.output
    )
    folder.check(flags.resume, flags.overwrite)

    start_firedrake(petsc_arguments)
    from mpi4py import MPI

    from equipoise._measure.convergence import Convergence, format_table, write_csv
    from equipoise._model.memory import burdens_of, check_memory
    from equipoise._restart.ranks import on_root
    from equipoise.plots._convergence import draw_convergence

    comm, neighbours = MPI.COMM_WORLD, ranks_on_this_machine(MPI.COMM_WORLD)
    for variant, (*coarser, finest) in zip(variants, runs, strict=True):
        burdens = burdens_of(variant.case)
        burdens["ground"] |= study.terrain is not None
        held = coarser[-3 if has_finer_grid(study) else -1 :] if study.reference_factor else []
        check_memory(variant.case.domain(), finest, comm.size, neighbours, **burdens, beside=held)
    source = script.read_text("utf-8", "surrogateescape") if script.is_file() else ""
    on_root(comm, folder.lock)
    try:
        if flags.overwrite:
            on_root(comm, folder.remove_results)
        convergence = Convergence(study, source, folder.path, flags.allow_unstable)
        rows = [row for variant in variants for row in convergence.rows(variant, study.factors)]
        if not rows:
            raise UsageError("the study's `measure` returned nothing.")
        on_root(comm, write_csv, folder.path / "convergence.csv", rows)
        picture = folder.path / "convergence.png"
        on_root(comm, draw_convergence, rows, study.refined[0], printable(script.stem), picture)
    finally:
        folder.unlock()
    if comm.rank == 0:
        print(f"\n{format_table(rows)}\n\nThe table and its plot are in {folder.path}")


def _parser(name: str, about: str) -> Parser:
    epilog = "The flags set the coarsest run. One that the study varies picks those variants."
    parser = Parser(f"equipoise converge {name}", about, epilog)
    add_model_flags(parser)
    add = add_folder_flags(parser, "results/converge-STUDY", "keep the finished runs in DIR")
    factors = checked(lambda text: [parse_number(part) for part in text.split(",")])
    add("--factors", type=factors, metavar="1,2,4", help="by which the coarsest run is refined")
    add("--reference-factor", type=checked(parse_number), metavar="F", help="of the reference run")
    add("--terrain", metavar="FILE", help="the ground, as the coarsest run resolves it")
    add("--sounding", metavar="FILE", help="the background of a box or slice")
    return parser
