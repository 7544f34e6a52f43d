"""Refuse a grid that cannot fit, before anything is allocated."""

import math
import resource
from functools import cache

import psutil

from equipoise._errors import UsageError
from equipoise._experiment.domains import Domain
from equipoise._experiment.settings import Settings
from equipoise._geometry.charts import chart_of
from equipoise._geometry.levels import LANES
from equipoise._process.limits import memory_limit, soft_limit

# Fitted to the peaks that `equipoise bench` reports.
_BYTES_PER_RANK = 300_000_000
_BYTES_PER_NODE = {"hevi": 750, "split": 850, "implicit": 2400}  # for each Gauss point and level
_BYTES_PER_COLUMN = 6000  # mostly the factor of the mass matrix, while it is being made
_BYTES_PER_TRACER = 100  # at each node
_BYTES_PER_LEVEL_PAIR = {"implicit": 28}  # its vertical modes
# The column kernels keep so many vectors of LANES doubles on the stack, for each level.
_STACKED_VECTORS = {"hevi": 32, "split": 11, "implicit": 18}
_STACK_IN_USE = 64 * 1024  # by Python and PETSc, around a kernel
_PROCESS_LIMITS = {"-v": (resource.RLIMIT_AS, "vms"), "-d": (resource.RLIMIT_DATA, "data")}


def check_memory(
    domain: Domain,
    settings: Settings,
    ranks: int,
    local_ranks: int,
    *,
    vtk: bool = False,
    tracers: int = 0,
) -> None:
    """`local_ranks` of the `ranks` share this machine."""
    arrays = _bytes_of_arrays(domain, settings, ranks, tracers) * (2 if vtk else 1)
    grid = (
        f"{settings.cells} cells per edge at degree {settings.degree} with {settings.levels} levels"
        + f", {tracers} tracer{'s' * (tracers > 1)}" * bool(tracers)
        + " and VTK output" * vtk
    )
    needed = local_ranks * (_BYTES_PER_RANK + arrays)
    if needed > (limit := memory_limit()):
        raise UsageError(
            f"{grid} need about {_gigabytes(needed)}, and this machine's limit is "
            f"{_gigabytes(limit)}. Use fewer cells or levels, or more machines."
        )
    for flag, (kind, name) in _PROCESS_LIMITS.items():
        if (needed := _held_at_first(name) + arrays) > (allowed := soft_limit(kind)):
            raise UsageError(
                f"{grid} need about {_gigabytes(needed)} of address space on each rank, and "
                f"`ulimit {flag}` allows {_gigabytes(allowed)}. Raise it, or use fewer cells or "
                "levels, or more ranks."
            )
    _check_stack(settings)


def _bytes_of_arrays(domain: Domain, settings: Settings, ranks: int, tracers: int) -> int:
    """On one rank."""
    columns = chart_of(domain, settings.cells).column_count(settings.degree)
    levels = settings.levels + -settings.levels % LANES
    per_node = _BYTES_PER_NODE[settings.stepper] + _BYTES_PER_TRACER * tracers
    modes = _BYTES_PER_LEVEL_PAIR.get(settings.stepper, 0) * levels**2
    return (_BYTES_PER_COLUMN + per_node * levels) * columns // ranks + modes


def _check_stack(settings: Settings) -> None:
    if settings.kernels == "ufl" and settings.stepper != "hevi":
        return  # only the Θ-Schur solve is then a column kernel
    per_level = _STACKED_VECTORS[settings.stepper] * LANES * 8
    needed, limit = _STACK_IN_USE + per_level * settings.levels, soft_limit(resource.RLIMIT_STACK)
    if needed > limit:
        raise UsageError(
            f"{settings.levels} levels would overflow the stack, which has room for "
            f"{int(limit - _STACK_IN_USE) // per_level}. Use fewer, or first raise its limit with "
            f"`ulimit -s {1024 * math.ceil(needed / 2**20)}`."
        )


@cache
def _held_at_first(name: str) -> int:
    """Mostly by libraries. Later it would include the arrays of the model that is being checked."""
    return getattr(psutil.Process().memory_info(), name, 0)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.2f} GB" if size < 1e15 else f"{size / 1e9:.1e} GB"
