"""The ranks of this job, as MPI has them. A launcher's variables may be those of a parent."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


def has_petsc_started() -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and petsc.Sys.isInitialized()


def started_world() -> MPI.Intracomm | None:
    """All ranks, or None if MPI is not running. Asking does not start it."""
    if not (sys.modules.get("mpi4py.MPI") or has_petsc_started()):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.Is_initialized() and not MPI.Is_finalized() else None


def ranks_on_this_machine(comm: MPI.Comm) -> int:
    """Collective."""
    from mpi4py import MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = machine.size
    machine.Free()
    return count
