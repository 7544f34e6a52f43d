"""Count what the busiest rank does in a step and in writing, at a fixed load on each rank.

    python scripts/scaling.py [RANKS ...]

The ranks may be more than the cores, since nothing is timed. Each has about 16 columns of cells of
the baroclinic wave, unless --load says otherwise.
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
from typing import Any

_OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_pml": "ob1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_COLLECTIVES = ("Allreduce", "allreduce", "bcast", "scan", "gather", "allgather", "scatter")


def count(cells: int, levels: int, stepper: str, folder: str) -> dict[str, int]:
    """Under mpiexec. The largest of each count over the ranks."""
    from equipoise._process.startup import start_firedrake

    start_firedrake([])
    from mpi4py import MPI
    from petsc4py import PETSc

    from equipoise import Model, run
    from equipoise._model.model import core_of
    from equipoise.testcases.baroclinic_wave import BaroclinicWave

    tally: Counter[str] = Counter()

    def counted(name: str) -> Callable[..., Any]:
        def method(comm: MPI.Comm, *arguments: Any, **keywords: Any) -> Any:
            result = getattr(MPI.Intracomm, name)(comm, *arguments, **keywords)
            size = arguments[1].nbytes if name == "Allreduce" else len(MPI.pickle.dumps(result))
            tally.update({"collectives": 1, "bytes in collectives": size})
            return result

        return method

    def during(part: str, action: Callable[[], object]) -> dict[str, int]:
        tally.clear()
        tracemalloc.reset_peak()
        with (event := PETSc.Log.Event(part)):
            action()
        log = event.getPerfInfo()
        # PETSc gives each end of a message half of it.
        tally.update({"messages": log["numMessages"], "bytes in messages": log["messageLength"]})
        tally["peak bytes of arrays"] = tracemalloc.get_traced_memory()[1]
        return {f"{part}: {name}": int(value) for name, value in tally.items()}

    PETSc.Log.begin()
    comm = type("Counting", (MPI.Intracomm,), {n: counted(n) for n in _COLLECTIVES})(MPI.COMM_WORLD)
    make = partial(Model, BaroclinicWave(), cells=cells, levels=levels, stepper=stepper)
    run(make(end_time=0), folder, overwrite=True, quiet=True)  # so that all is loaded
    tracemalloc.start()
    model = make(end_time=0)
    for part in gc.get_objects():  # PETSc would not take this communicator, so it comes late
        if str(type(part).__module__).startswith("equipoise") and hasattr(part, "__dict__"):
            vars(part).update({k: comm for k, v in vars(part).items() if v is MPI.COMM_WORLD})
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
    counts |= during("a step", model.step)
    return {name: MPI.COMM_WORLD.allreduce(value, MPI.MAX) for name, value in counts.items()}


def counts_on(ranks: int, load: int, levels: int, stepper: str) -> dict[str, int]:
    cells = round((ranks * load / 6) ** 0.5)
    with tempfile.TemporaryDirectory() as folder:
        task = json.dumps([cells, levels, stepper, folder])
        command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "--task", task]
        output = subprocess.check_output(command, env=os.environ | _OVERSUBSCRIBED, text=True)
    return json.loads(output.splitlines()[0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ranks", nargs="*", type=int, default=[6, 12, 24])
    parser.add_argument("--load", type=int, default=16)
    parser.add_argument("--levels", type=int, default=30)
    parser.add_argument("--stepper", default="hevi")
    parser.add_argument("--task", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.task:
        counts = count(*json.loads(flags.task))
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(counts))
        return
    columns = [counts_on(ranks, flags.load, flags.levels, flags.stepper) for ranks in flags.ranks]
    print(f"{'ranks':50}", *(f"{ranks:12}" for ranks in flags.ranks))
    for name in columns[0]:
        print(f"{name:50}", *(f"{column[name]:12,}" for column in columns))


if __name__ == "__main__":
    main()
