"""How many ranks the job has. Asking does not start MPI."""

from equipoise._process.world import started_world


def launched_ranks() -> int:
    return world.size if (world := started_world()) else 1
