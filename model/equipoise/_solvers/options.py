"""PETSc options: the command line wins over a model's own, and those over our defaults."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from petsc4py import PETSc
from petsctools import OptionsManager

from equipoise._errors import UsageError
from equipoise._process.petsc_arguments import PREFIXES

_READ_AT_EXIT = ("options_left", "options_view", "log_view", "memory_view", "malloc")
_SETTINGS = ("type", "monitor", "view", "converged_reason", "rtol", "atol", "max_it")
_COMMON_OPTIONS = [
    *(f"{prefix}ksp_{setting}" for prefix in PREFIXES for setting in _SETTINGS),
    *(f"{prefix}pc_type" for prefix in PREFIXES),
    *(f"vertical_snes_{setting}" for setting in (*_SETTINGS, "stol", "test_w")),
    *(f"implicit_{kind}_{setting}" for kind in ("snes", "helmholtz_ksp") for setting in _SETTINGS),
    "vertical_pc_theta_schur_jacobian",
    "vertical_pc_theta_schur_sweeps",
    "log_view",
]


def solver_options(
    prefix: str,
    given: Mapping[str, Any],
    defaults: Mapping[str, Any],
    python_pc: str,
    krylov: str,
) -> OptionsManager:
    """One solver's options, with `python_pc` as its default preconditioner.

    That is applied just once, and so is a direct solver. Any other gets `krylov` around it.
    """
    own = {name.removeprefix(prefix): v for name, v in given.items() if name.startswith(prefix)}
    manager = OptionsManager({"pc_type": "python", **defaults, **own}, prefix)
    pc_type = manager.parameters["pc_type"]
    if pc_type == "python":
        manager.set_default_parameter("pc_python_type", python_pc)
    is_direct = pc_type in ("python", "lu", "cholesky")
    manager.set_default_parameter("ksp_type", "preonly" if is_direct else krylov)
    return manager


def is_tuned(prefix: str, given: Mapping[str, Any]) -> bool:
    """Whether the user has given this solver any option."""
    return any(name.startswith(prefix) for name in [*given, *PETSc.Options().getAll()])


def configure(solver: PETSc.KSP | PETSc.SNES, manager: OptionsManager) -> None:
    try:
        manager.set_from_options(solver)
    except PETSc.Error as error:
        reason = str(error.__cause__ or explain(error))
        raise UsageError(f"PETSc refuses the -{manager.options_prefix} options: {reason}") from None


def explain(error: PETSc.Error) -> str:
    """What a PETSc error says, without its stack."""
    lines = (line.partition("] ")[2] for line in str(error).splitlines()[1:])
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)


def reason_name(reasons: type, reason: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == reason), str(reason))


def iterations_of(snes: PETSc.SNES) -> tuple[int, int]:
    """Newton's, and the linear ones."""
    return snes.getIterationNumber(), snes.getLinearSolveIterations()


def describe_failure(reason: int, iterations: int) -> str:
    name = reason_name(PETSc.SNES.ConvergedReason, reason)
    return f"failed with {name} after {iterations} iterations"


def unused_option_warnings() -> list[str]:
    """One for each option that was given and that nothing has asked for."""
    database, warnings = PETSc.Options(), []
    for name in database.getAll():
        if not database.used(name) and not name.startswith(_READ_AT_EXIT):
            nearest = get_close_matches(name, _COMMON_OPTIONS, n=1, cutoff=0.7)
            hint = f" Did you mean -{nearest[0]}?" if nearest and nearest[0] != name else ""
            warnings.append(f"warning: the PETSc option -{name} was not used.{hint}")
    return warnings
