"""What an MPI launcher has told this process. Asking does not start MPI."""

import os


def launched_ranks() -> int:
    return _first_of("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks_here() -> int:
    """Those on this machine."""
    return _first_of("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


def _first_of(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if name in os.environ), 1)
