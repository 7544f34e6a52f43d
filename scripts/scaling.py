"""Count what the busiest rank does in a step and in writing, at a fixed load on each rank.

    python scripts/scaling.py [RANKS ...]
    python scripts/scaling.py 1 24 --case rising_bubble --cells 10 --stepper implicit --courant 5,50

The ranks may be more than the cores, since nothing is timed. Each has about 16 columns of cells of
the baroclinic wave, unless the flags say otherwise. PETSc's options are passed on.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from equipoise._cli.flags import with_parameters
from equipoise._cli.scripts import built_in_case, built_in_scripts
from equipoise._experiment.domains import Sphere
from equipoise._process.petsc_arguments import split_arguments

_OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_COLLECTIVES = (
    "Allreduce",
    "allreduce",
    "bcast",
    "scan",
    "gather",
    "allgather",
    "scatter",
    "Alltoallv",
)
_SOUND = 340.0  # m/s, for the Courant number


def count(flags: argparse.Namespace, courant: float | None) -> dict[str, int]:
    """Under mpiexec. The largest of each count over the ranks."""
    from mpi4py import MPI
    from petsc4py import PETSc

    from equipoise import Model, run
    from equipoise._model.model import core_of
    from equipoise._solvers.helmholtz_solver import HelmholtzKSP

    tally: Counter[str] = Counter()

    def counted(name: str) -> Callable[..., Any]:
        def method(comm: MPI.Comm, *arguments: Any, **keywords: Any) -> Any:
            result = getattr(MPI.Intracomm, name)(comm, *arguments, **keywords)
            if name[0].isupper():  # these take arrays, and the second is what is received
                size = (arguments[1][0] if name == "Alltoallv" else arguments[1]).nbytes
            else:
                size = len(MPI.pickle.dumps(result))
            tally.update({"collectives": 1, "bytes in collectives": size})
            return result

        return method

    def solve_and_count(solver: HelmholtzKSP, solve: Callable, *arrays: Any) -> None:
        solve(*arrays)
        tally.update({"Helmholtz solves": 1, "Helmholtz iterations": solver.iterations})

    def during(part: str, action: Callable[[], object]) -> dict[str, int]:
        swap(MPI.COMM_WORLD, comm)  # only now, since PETSc could make nothing on it
        tally.clear()
        tracemalloc.reset_peak()
        with (event := PETSc.Log.Event(f"{part} at {courant}")):
            action()
        log = event.getPerfInfo()
        # PETSc gives each end of a message half of it.
        tally.update({"messages": log["numMessages"], "bytes in messages": log["messageLength"]})
        tally["peak bytes of arrays"] = tracemalloc.get_traced_memory()[1]
        swap(comm, MPI.COMM_WORLD)
        return {f"{part}: {name}": int(value) for name, value in tally.items()}

    PETSc.Log.begin()
    comm = type("Counting", (MPI.Intracomm,), {n: counted(n) for n in _COLLECTIVES})(MPI.COMM_WORLD)
    case, folder = with_parameters(built_in_case(flags.case), flags.set), flags.folder
    panels, power = (
        (6, 2) if isinstance(case.domain(), Sphere) else (1, 2 if case.domain().width else 1)
    )
    cells = flags.cells or max(round((comm.size * flags.load / panels) ** (1 / power)), 2)
    make = partial(Model, case, cells=cells, levels=flags.levels, stepper=flags.stepper, end_time=0)
    if courant:
        make = partial(make, dt=courant * core_of(make()).grid.spacing / _SOUND)
    run(make(), folder, overwrite=True, quiet=True)  # so that all is loaded
    tracemalloc.start()
    model = make()
    grid = core_of(model).grid
    _ = model.diagnostics, model.stable_dt  # which a run would work out first
    counts = {
        "columns": grid.column_count,
        "rows on its seam": grid.vector_rows.count - grid.vector_rows.private_count,
    }
    counts |= during(
        "a record and a checkpoint", lambda: run(model, folder, overwrite=True, quiet=True)
    )
    model.step()
    for part in ours():
        if isinstance(part, HelmholtzKSP):
            vars(part)["solve"] = partial(solve_and_count, part, part.solve)
    counts |= during("a step", model.step)
    tracemalloc.stop()
    everyones = MPI.COMM_WORLD.allgather(counts)
    return {name: max(theirs.get(name, 0) for theirs in everyones) for name in counts}


def ours() -> list[Any]:
    """All instances of the library's classes."""
    return [
        part
        for part in gc.get_objects()
        if str(type(part).__module__).startswith("equipoise")
        and isinstance(getattr(part, "__dict__", None), dict)
    ]


def swap(old: object, new: object) -> None:
    for part in ours():
        vars(part).update({name: new for name, value in vars(part).items() if value is old})


def counts_on(ranks: int) -> list[dict[str, int]]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, *sys.argv[1:]]
        command += ["--folder", f"{folder}/run"]
        if subprocess.call(command, env=os.environ | _OVERSUBSCRIBED):
            sys.exit(f"the run on {ranks} ranks failed.")
        return json.loads(Path(folder, "run", "counts.json").read_text("utf-8"))


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ranks", nargs="*", type=int, default=[6, 12, 24])
    parser.add_argument("--load", type=int, default=16, help="columns of cells for each rank")
    parser.add_argument("--cells", type=int, help="one grid for all counts of ranks")
    parser.add_argument("--levels", type=int, default=30)
    parser.add_argument("--case", default="baroclinic_wave", choices=built_in_scripts("testcases"))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--stepper", default="hevi")
    parser.add_argument("--courant", type=numbers, default=[None], help="of sound, as in 5,50")
    parser.add_argument("--folder", help=argparse.SUPPRESS)
    arguments, options = split_arguments(sys.argv[1:])
    flags = parser.parse_args(arguments)
    if flags.folder:
        from equipoise._process.startup import start_firedrake

        start_firedrake([word for option in options for word in option])
        from mpi4py import MPI

        columns = [count(flags, courant) for courant in flags.courant]
        if MPI.COMM_WORLD.rank == 0:
            Path(flags.folder, "counts.json").write_text(json.dumps(columns), "utf-8")
        return
    columns = [column for ranks in flags.ranks for column in counts_on(ranks)]
    print(f"{'ranks':50}", *(f"{ranks:12}" for ranks in flags.ranks for _ in flags.courant))
    if any(flags.courant):
        print(f"{'Courant number':50}", *(f"{c:12g}" for _ in flags.ranks for c in flags.courant))
    for name in dict.fromkeys(name for column in columns for name in column):
        print(f"{name:50}", *(f"{column.get(name, 0):12,}" for column in columns))


if __name__ == "__main__":
    main()
