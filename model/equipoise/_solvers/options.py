"""PETSc options: the command line wins over a model's own, and those over our defaults."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc
from petsctools import OptionsManager

from equipoise._errors import UsageError

PREFIXES = ("vertical_", "mass_")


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


def unused_options() -> list[str]:
    """The options that were given and that nothing has asked for."""
    database = PETSc.Options()
    read_at_exit = ("options_left", "options_view", "log_view", "memory_view", "malloc")
    return [
        name
        for name in database.getAll()
        if not database.used(name) and not name.startswith(read_at_exit)
    ]
