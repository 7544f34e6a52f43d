"""Tell the options that our solvers read from misspelt ones, before any solver is chosen."""

import re
from contextlib import suppress
from functools import cache

from petsc4py import PETSc

_TRIAL = "equipoise_trial_"
# Our own, and those that PETSc reads only once it has a matrix or is solving.
_READ_LATER = re.compile(
    r"snes_test_w|pc_theta_schur_(jacobian|sweeps)|pc_columns|(snes|pc)_python_type|mat_type"
    r"|(snes|ksp|pc|mat)_view(_\w+)?|snes_(test_jacobian|compare)(_\w+)?"
    r"|mat_mffd_(type|err|umin|period|compute_normu|check_positivity)"
)


@cache
def is_known(name: str) -> bool:
    """For an option without its prefix, when no other has changed the solver's types.

    PETSc has no list of them, so we see whether a solver that is made for the purpose asks for it.
    """
    name = name.lower().removeprefix("helmholtz_")
    return bool(_READ_LATER.fullmatch(name)) or any(_is_read(name, k) for k in ("cg", "fgmres"))


def _is_read(name: str, krylov: str) -> bool:
    database, snes = PETSc.Options(), PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setOptionsPrefix(_TRIAL)
    snes.getKSP().setType(krylov)
    snes.getKSP().getPC().setType("none")
    database[_TRIAL + name] = None  # a value might name a file to write
    try:
        with suppress(PETSc.Error):  # at the lack of a value
            snes.setFromOptions()
        return database.used(_TRIAL + name)
    finally:
        database.delValue(_TRIAL + name)
        snes.destroy()
